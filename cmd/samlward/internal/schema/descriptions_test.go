package schema

import (
	"bytes"
	"encoding/json"
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/configfile"
	"github.com/samlward/samlward/internal/test/testenv"
)

var update = flag.Bool("update", false, "write descriptions.json from the fields' comments")

func TestDescriptionsAreUpToDate(t *testing.T) {
	var want bytes.Buffer
	encoder := json.NewEncoder(&want)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(describeAll(t)); err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile("descriptions.json", want.Bytes(), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if !bytes.Equal(bytes.ReplaceAll(descriptionsJSON, []byte("\r"), nil), want.Bytes()) {
		t.Error("a key or its comment has changed; run `go generate ./...`")
	}
}

func TestEveryKeyHasADescription(t *testing.T) {
	descriptions := describeAll(t)
	for _, name := range slices.Sorted(maps.Keys(descriptions)) {
		if descriptions[name] == "" {
			t.Errorf("%s needs a comment that tells an operator what the key does", name)
		}
	}
}

func TestCommentsNameKeysInThePlaceOfFields(t *testing.T) {
	fields := []configfile.Field{{Name: "Cert", Key: "cert"}, {Name: "URL", Key: "url"}, {Name: "CARoot", Key: "ca_root"}}
	got := withKeys("Cert and URL go with\nCARoot. A URL is needed. Nil means none.", fields)
	if want := "`cert` and `url` go with `ca_root`. A URL is needed. Leaving it out means none."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestACommentKeepsTheSAMLTermThatItsFieldIsNamedAfter(t *testing.T) {
	got := withKeys("NameID is the path for changes of a NameID.", []configfile.Field{{Name: "NameID", Key: "name_id"}})
	if want := "`name_id` is the path for changes of a NameID."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

// describeAll returns a description for each field that the configuration reaches.
func describeAll(t *testing.T) map[string]string {
	descriptions := map[string]string{}
	commentsByPackage := map[string]map[string]string{}
	var visit func(reflect.Type)
	visit = func(typ reflect.Type) {
		switch typ.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Map:
			visit(typ.Elem())
		case reflect.Struct:
			for _, f := range configfile.Fields(typ) {
				path := f.Owner.PkgPath()
				if commentsByPackage[path] == nil {
					commentsByPackage[path] = readComments(t, path)
				}
				comment := commentsByPackage[path][f.Owner.Name()+"."+f.Name]
				descriptions[fieldName(f)] = withKeys(comment, configfile.Fields(f.Owner))
				visit(typeOf(f))
			}
		}
	}
	visit(reflect.TypeFor[config.Config]())
	return descriptions
}

// readComments returns the comments of a package's struct fields, by TYPE.FIELD.
// A field with none shares the comment above it, if that names the field.
func readComments(t *testing.T, importPath string) map[string]string {
	folder := filepath.Join(testenv.Root(), strings.TrimPrefix(importPath, "github.com/samlward/samlward/"))
	paths, _ := filepath.Glob(filepath.Join(folder, "*.go"))
	comments := map[string]string{}
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			spec, isType := node.(*ast.TypeSpec)
			if !isType {
				continue
			}
			structure, isStruct := spec.Type.(*ast.StructType)
			if !isStruct {
				continue
			}
			above := ""
			for _, field := range structure.Fields.List {
				own := field.Doc.Text() + field.Comment.Text()
				if own != "" {
					above = own
				}
				for _, name := range field.Names {
					if own != "" || slices.Contains(word.FindAllString(above, -1), name.Name) {
						comments[spec.Name.Name+"."+name.Name] = above
					}
				}
			}
		}
	}
	return comments
}

var (
	word = regexp.MustCompile(`\w+`)
	// subject matches the names with which a comment starts, as in "Cert and Key are".
	subject = regexp.MustCompile(`^\w+((, | and )[A-Z]\w*)*`)
	goWords = strings.NewReplacer("Nil means", "Leaving it out means", "is nil for", "is left out for")
)

// withKeys puts keys in the place of the fields' Go names. After the subject it
// does so only for names of several words, since URL or Redis may be plain words there.
// The subject's own name stays there too: it then means SAML's term, such as NameID.
func withKeys(comment string, fields []configfile.Field) string {
	comment = strings.Join(strings.Fields(comment), " ")
	start := subject.FindString(comment)
	replaceNames := func(text string, afterSubject bool) string {
		return word.ReplaceAllStringFunc(text, func(name string) string {
			for _, f := range fields {
				if f.Name == name && (!afterSubject || strings.Contains(f.Key, "_") && name != start) {
					return "`" + f.Key + "`"
				}
			}
			return name
		})
	}
	return replaceNames(start, false) + goWords.Replace(replaceNames(comment[len(start):], true))
}
