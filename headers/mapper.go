package headers

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
)

const defaultMaxSize = 16 << 10

// Header is a name, in net/http's canonical form, and its value.
type Header struct{ Name, Value string }

// Mapper is one app's headers, ready for use.
type Mapper struct {
	fields  []field
	maxSize int
	guard
}

type field struct {
	Field
	name  string
	match *regexp.Regexp
	// template is Replace as package regexp reads it.
	template string
}

// NewMapper checks and compiles a configuration.
func NewMapper(config Config) (*Mapper, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	m := &Mapper{maxSize: config.maxSize(), guard: newGuard(config)}
	fields := config.AllFields()
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		f := fields[name]
		m.fields = append(m.fields, field{
			Field:    f,
			name:     http.CanonicalHeaderKey(name),
			match:    regexp.MustCompile(f.Match), // Validate has compiled it
			template: expansionTemplate(f.Replace),
		})
	}
	return m, nil
}

func (c Config) maxSize() int { return cmp.Or(int(c.MaxSize), defaultMaxSize) }

// Names returns every header that the app may be sent, the token's included.
func (m *Mapper) Names() []string { return m.names }

// For returns the headers for id, without those that have no value. A nil id gets none.
func (m *Mapper) For(id *identity.Identity) ([]Header, error) {
	if id == nil {
		return nil, nil
	}
	var all []Header
	for _, f := range m.fields {
		value := f.value(id)
		if err := checkSize(f.name, value, m.maxSize); err != nil {
			return nil, err
		}
		if value != "" {
			all = append(all, Header{Name: f.name, Value: value})
		}
	}
	return all, nil
}

func checkSize(name, value string, limit int) error {
	if len(value) > limit {
		return refusal.HeaderTooLarge.With(fmt.Sprintf("at most %d bytes in %s", limit, name), fmt.Sprint(len(value)))
	}
	return nil
}

func (f field) value(id *identity.Identity) string {
	if f.Basic != nil {
		// A colon in the name would move the rest of it into the password.
		name := cmp.Or(f.Basic.Username, escapeUTF8(id.User, ":"))
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+f.Basic.Password))
	}
	if f.Value != "" {
		return f.Value
	}
	values := id.Values(f.From)
	if f.NameFormat != "" {
		values = id.AttributeValues(f.From, f.NameFormat)
	}
	values = f.transform(values)
	// The separator is escaped within a value, unless there can be only one.
	separator := cmp.Or(f.Separator, ",")
	special := cmp.Or(strings.TrimSpace(separator), separator)
	if f.First || f.NameFormat == "" && identity.SingleValued(f.From) {
		values = values[:min(len(values), 1)]
		special = ""
	}
	encode := encoders[f.Encoding]
	for i, value := range values {
		values[i] = encode(value, special)
	}
	return strings.Join(values, separator)
}
