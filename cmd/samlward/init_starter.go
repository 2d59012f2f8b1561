package main

import (
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"text/template"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/configfile"
	"github.com/samlward/samlward/internal/pemfile"
)

//go:embed samlward.yaml.tmpl
var starterText string

const defaultMetadata = "idp.xml"

// starter holds the values of a new configuration.
type starter struct {
	URL, Upstream string
	// The IdP is given by Metadata, or else by the other four.
	Metadata                       string
	EntityID, SSOURL, SLOURL, Cert string
}

// SchemaFile is for the template.
func (starter) SchemaFile() string { return schemaFile }

// BasePath returns the path of the app's URL with no slash at its end, so "" for an app at the root.
func (s starter) BasePath() string {
	address, err := url.Parse(s.URL)
	if err != nil {
		return "" // complete reports it
	}
	return strings.TrimRight(address.Path, "/")
}

// lacksMetadata reports whether the IdP is described by hand.
func (s starter) lacksMetadata() bool { return s.EntityID+s.SSOURL+s.SLOURL+s.Cert != "" }

// complete checks the given values for a file in dir, and puts examples in the
// place of missing ones. It also returns the configuration that they make.
func (s starter) complete(dir string) (starter, *config.Config, error) {
	s.URL = cmp.Or(s.URL, "http://localhost:8080")
	s.Upstream = cmp.Or(s.Upstream, "http://127.0.0.1:3000")
	var idp string
	switch {
	case !s.lacksMetadata():
		s.Metadata = cmp.Or(relativeTo(dir, s.Metadata), defaultMetadata)
		idp = "{metadata: " + strconv.Quote(escapeVariables(s.Metadata)) + "}"
	case s.Metadata != "":
		return s, nil, usageError("--idp-metadata has all that the other --idp flags say; give one or the other")
	case s.EntityID == "" || s.SSOURL == "" || s.Cert == "":
		return s, nil, usageError("an IdP without metadata needs all of --idp-entity-id, --idp-sso-url and --idp-cert")
	default:
		if _, err := configfile.ResolvePath(".", s.Cert); err != nil {
			return s, nil, fmt.Errorf("--idp-cert: %w", err)
		}
		if _, err := pemfile.CertificatesDER(s.Cert); err != nil {
			return s, nil, fmt.Errorf("--idp-cert: %w", err)
		}
		s.Cert = relativeTo(dir, s.Cert)
		idp = fmt.Sprintf("{entity_id: %q, sso_url: %q, certs: %q", escapeVariables(s.EntityID), escapeVariables(s.SSOURL), escapeVariables(s.Cert))
		if s.SLOURL != "" {
			idp += fmt.Sprintf(", slo_url: %q", escapeVariables(s.SLOURL))
		}
		idp += "}"
	}
	cfg, err := config.Parse("", fmt.Appendf(nil, "url: %s\nupstream: %s\nidps: [%s]", yamlValue(s.URL), yamlValue(s.Upstream), idp))
	return s, cfg, s.blameFlags(err)
}

// relativeTo takes a flag's path, which starts from the working directory, and
// makes it start from dir, as the file's paths do. A path outside dir becomes absolute.
func relativeTo(dir, path string) string {
	if resolved, err := configfile.ResolvePath(".", path); path == "" || err != nil || filepath.IsAbs(resolved) || strings.HasPrefix(path, "<") {
		return path // also a URL, or the document itself
	}
	from, _ := filepath.Abs(dir)
	absolute, _ := filepath.Abs(path)
	if inside, err := filepath.Rel(from, absolute); err == nil && filepath.IsLocal(inside) {
		return inside
	}
	return absolute
}

// blameFlags names the flag behind each bad setting, since there is no file yet.
func (s starter) blameFlags(err error) error {
	problems, isList := errors.AsType[configfile.Errors](err)
	if !isList {
		return err
	}
	var byFlag []error
	for _, problem := range problems {
		name := problem.Key
		switch key, isOfIdP := strings.CutPrefix(problem.Key, "idps[0]"); {
		case !isOfIdP:
		case !s.lacksMetadata():
			name = "idp-metadata"
		case strings.HasPrefix(key, ".certs"):
			name = "idp-cert"
		default:
			name = "idp" + strings.NewReplacer(".", "-", "_", "-").Replace(cmp.Or(key, ".entity_id"))
		}
		byFlag = append(byFlag, fmt.Errorf("--%s: %s", name, problem.Text))
	}
	return errors.Join(byFlag...)
}

// render returns the text of the configuration file.
func (s starter) render() ([]byte, error) {
	form, err := template.New("").Funcs(template.FuncMap{"value": yamlValue}).Parse(starterText)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = form.Execute(&text, s)
	return text.Bytes(), err
}

// plainInYAML matches the paths and URLs that need no quotes.
var plainInYAML = regexp.MustCompile(`^[\w/][\w:/-]*[./][\w.:/-]*[\w/]$`)

// yamlValue writes text so that it reads back the same.
func yamlValue(text string) string {
	if plainInYAML.MatchString(text) {
		return text
	}
	return strconv.Quote(escapeVariables(text))
}

func escapeVariables(text string) string { return strings.ReplaceAll(text, "${", "$${") }
