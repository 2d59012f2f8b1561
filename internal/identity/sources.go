package identity

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"
)

// A source is the name by which a header or a rule asks for a user's values.
// These are the built-in sources that other packages treat specially.
const (
	SourceUser        = "user"
	SourceEmail       = "email"
	SourceEmailDomain = "email_domain"
	SourceGroups      = "groups"
	SourceIdP         = "idp"
)

var singleValued = map[string]func(*Identity) string{
	SourceUser:        func(id *Identity) string { return id.User },
	SourceEmail:       func(id *Identity) string { return id.Email },
	SourceEmailDomain: emailDomain,
	"name":            func(id *Identity) string { return id.Name },
	SourceIdP:         func(id *Identity) string { return id.IdP },
	"name_id":         func(id *Identity) string { return first(id.NameIDs).Value },
	"authn_context":   func(id *Identity) string { return first(id.Authentications).Context },
	"authn_instant":   func(id *Identity) string { return formatTime(first(id.Authentications).At) },
	"login_id":        loginID,
	"session_ends":    func(id *Identity) string { return formatTime(id.Ends) },
}

// emailDomain returns what follows the last @ of the email address, in ASCII lower case.
func emailDomain(id *Identity) string {
	at := strings.LastIndexByte(id.Email, '@')
	if at < 0 {
		return ""
	}
	return LowerASCII(id.Email[at+1:])
}

// LowerASCII lowers A to Z and nothing else. Unicode's rules would turn the
// Kelvin sign into a k, and so one domain into another.
func LowerASCII(text string) string {
	lowered := []byte(text)
	for i, c := range lowered {
		if 'A' <= c && c <= 'Z' {
			lowered[i] = c + ('a' - 'A')
		}
	}
	return string(lowered)
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// loginID lets an app tell one login from the next. It gives no access to a session.
func loginID(id *Identity) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d %d", id.IdP, id.User, id.SessionIndexes, first(id.Authentications).At.UnixNano(), id.Ends.UnixNano()))
	return fmt.Sprintf("_%x", sum[:16])
}

// first returns the zero value for an empty list.
func first[T any](list []T) (item T) {
	if len(list) > 0 {
		item = list[0]
	}
	return item
}

// SingleValued reports whether source is a built-in with one value at most.
func SingleValued(source string) bool { return singleValued[source] != nil }

// Values returns the values of a source: a built-in, else an attribute.
// Built-ins come first so that no attribute can pose as one.
func (id *Identity) Values(source string) []string {
	if get := singleValued[source]; get != nil {
		if value := get(id); value != "" {
			return []string{value}
		}
		return nil
	}
	if source == SourceGroups {
		source = id.GroupsFrom
	}
	return id.AttributeValues(source, "")
}

// AttributeValues returns the values of the attributes that name stands for.
// An empty nameFormat matches any.
func (id *Identity) AttributeValues(name, nameFormat string) []string {
	var values []string
	for _, i := range id.AttributesNamed(name) {
		if a := id.Attributes[i]; nameFormat == "" || a.NameFormat == nameFormat {
			values = append(values, a.Values...)
		}
	}
	return Distinct(values)
}

// AttributesNamed returns the positions in Attributes that name stands for.
//
// A FriendlyName is only a label, which two attributes may share, so it is the
// last resort. It never counts beside an attribute that has name as its Name,
// even one without values, and never when name is a URI.
func (id *Identity) AttributesNamed(name string) []int {
	if name == "" {
		return nil
	}
	byName := id.attributesWhere(func(a Attribute) bool { return a.Name == name })
	if len(byName) > 0 || isURI(name) {
		return byName
	}
	// The label "mail" on the standard attribute for mail outranks that label on any other.
	standard := id.attributesWhere(func(a Attribute) bool { return a.FriendlyName == name && areSynonyms(name, a.Name) })
	if len(standard) > 0 {
		return standard
	}
	return id.attributesWhere(func(a Attribute) bool { return a.FriendlyName == name })
}

func (id *Identity) attributesWhere(matches func(Attribute) bool) (positions []int) {
	for i, a := range id.Attributes {
		if matches(a) {
			positions = append(positions, i)
		}
	}
	return positions
}

// isURI reports whether name begins with a scheme, as "urn:" and "http:" do.
func isURI(name string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyz"
	scheme, _, found := strings.Cut(name, ":")
	if !found || scheme == "" {
		return false
	}
	scheme = LowerASCII(scheme)
	return strings.IndexByte(letters, scheme[0]) >= 0 && strings.Trim(scheme, letters+"0123456789+-.") == ""
}

// FirstAttribute returns the first of names that has a value, and that value.
// If any of them arrived as a Name, FriendlyNames do not count.
func (id *Identity) FirstAttribute(names []string) (name, value string) {
	byName := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !id.HasName(name) })
	if len(byName) > 0 {
		names = byName
	}
	for _, name := range names {
		if values := id.AttributeValues(name, ""); len(values) > 0 {
			return name, values[0]
		}
	}
	return "", ""
}

// HasName reports whether an attribute arrived with this as its Name.
func (id *Identity) HasName(name string) bool {
	return slices.ContainsFunc(id.Attributes, func(a Attribute) bool { return a.Name == name })
}

// IgnoresCase reports whether a rule must compare the values of source without
// regard to ASCII case. That holds for email_domain, and for subject-id and
// pairwise-id, whose definition says so, under any name and as the user.
func (id *Identity) IgnoresCase(source string) bool {
	switch {
	case source == SourceEmailDomain:
		return true
	case source == SourceUser:
		source = id.UserFrom
	case source == SourceGroups || SingleValued(source):
		return false
	}
	positions := id.AttributesNamed(source)
	isOther := func(i int) bool { return !slices.Contains(SubjectIDNames, id.Attributes[i].Name) }
	return len(positions) > 0 && !slices.ContainsFunc(positions, isOther)
}

// Distinct drops repeated values in place and keeps the order.
func Distinct(values []string) []string {
	const few = 16 // up to here, comparing each pair is quicker than a map
	if len(values) <= few {
		kept := values[:0]
		for _, value := range values {
			if !slices.Contains(kept, value) {
				kept = append(kept, value)
			}
		}
		return kept
	}
	seen := make(map[string]bool, len(values))
	return slices.DeleteFunc(values, func(value string) bool {
		repeated := seen[value]
		seen[value] = true
		return repeated
	})
}

// GroupsOverage reports whether Entra ID left out the groups because there are
// too many, and sent a link in their place.
func (id *Identity) GroupsOverage() bool { return id.HasName(microsoft + "claims/groups.link") }
