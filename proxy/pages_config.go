package proxy

import (
	"cmp"
	"log/slog"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/setting"
)

// Pages changes the look of the pages that the gateway itself shows. The zero value gives the built-in look.
type Pages struct {
	// Title is the app's name, shown at the top of every page.
	Title string `yaml:"title"`
	// Logo is an SVG, PNG, JPEG, GIF or WebP file of at most 128 KB, shown beside the title.
	Logo string `yaml:"logo" config:"file"`
	// Help is a link to the help desk, shown below every page.
	Help string `yaml:"help"`
	// Templates is a folder of files that replace the built-in templates of the same names.
	Templates string `yaml:"templates" config:"file"`
}

// withDefaults takes what p leaves unset from defaults.
func (p Pages) withDefaults(defaults Pages) Pages {
	return Pages{
		Title:     cmp.Or(p.Title, defaults.Title),
		Logo:      cmp.Or(p.Logo, defaults.Logo),
		Help:      cmp.Or(p.Help, defaults.Help),
		Templates: cmp.Or(p.Templates, defaults.Templates),
	}
}

// validate reports every bad setting without reading a file.
func (p Pages) validate() error { return pages.Config(p).Validate() }

// load reads the logo and the templates. Its errors name keys of an app, such as pages.logo.
func (p Pages) load(log *slog.Logger) (*pages.Set, error) {
	var problems setting.Problems
	set, err := pages.Load(pages.Config(p), log)
	problems.Include("pages", err)
	return set, problems.Err()
}
