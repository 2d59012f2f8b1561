package route

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
)

// Rule is a route together with all that it inherits.
type Rule struct {
	// Index is the rule's place in Table.Rules.
	Index int
	// Path is the route's, and Route its place in the configuration: -1 for the app's default.
	Path  string
	Route int

	// deniedBy is the path of the route that denies this one to everyone, if any.
	deniedBy                                  string
	public, passive                           bool
	appCache, accessTokens, keepAuthorization bool
	// conditions are also kept in a public rule, for the routes below it.
	conditions []heldCondition

	// These are the conditions in force, by kind.
	required []*condition
	contexts [][]string
	maxAge   time.Duration

	unscoped string
	// alone is a list of just this rule, which spares most requests an allocation.
	alone []*Rule
}

type conditionKind int

const (
	requireSource  conditionKind = iota // one source of require
	requireContext                      // authn_context
	requireRecent                       // max_auth_age
)

// condition is one thing that a route demands.
type condition struct {
	kind   conditionKind
	source string
	values []string
	from   *entry
}

// finish works out the fields that follow from the conditions.
func (r *Rule) finish() {
	r.alone = []*Rule{r}
	if r.public {
		return
	}
	for _, c := range r.conditions {
		switch c.kind {
		case requireSource:
			r.required = append(r.required, c.condition)
		case requireContext:
			r.contexts = append(r.contexts, c.values)
		case requireRecent:
			if r.maxAge == 0 || c.from.MaxAuthAge < r.maxAge {
				r.maxAge = c.from.MaxAuthAge
			}
		}
	}
	slices.SortStableFunc(r.required, func(a, b *condition) int { return strings.Compare(a.source, b.source) })
	if r.NamesIdP() {
		return
	}
	if i := slices.IndexFunc(r.required, func(c *condition) bool { return !isScoped(c.source) }); i >= 0 {
		r.unscoped = r.required[i].source
	}
}

// isScoped reports whether one IdP is kept from asserting another's values of the source.
func isScoped(source string) bool {
	return source == identity.SourceUser || identity.ScopedSource(source)
}

// Unscoped returns a source that any of several IdPs could assert at will, unless the rule names an IdP too.
func (r *Rule) Unscoped() string { return r.unscoped }

// Public reports whether the rule lets in visitors who have no session.
func (r *Rule) Public() bool { return r.public }

// NamesIdP reports whether the rule requires idp.
func (r *Rule) NamesIdP() bool {
	return slices.ContainsFunc(r.required, func(c *condition) bool { return c.source == identity.SourceIdP })
}

// OnlyIdP returns the entity ID of the one IdP whose users the rule lets in, or "".
func (r *Rule) OnlyIdP() string {
	for _, c := range r.required {
		if c.source == identity.SourceIdP && len(c.values) == 1 {
			return c.values[0]
		}
	}
	return ""
}

// Check returns nil if id meets the rule's require, and otherwise the refusal.
// The answer holds for a whole session, unlike that of Match.CheckAuthentication.
func (r *Rule) Check(id *identity.Identity) error {
	if r.deniedBy != "" {
		return r.denial()
	}
	user := newSubject(id)
	for _, c := range r.required {
		if user.meets(c) {
			continue
		}
		expected := fmt.Sprintf("%s to hold one of %q, for %s", c.source, c.values, r.Path)
		if user.lacksGroups(c.source) {
			return refusal.GroupsOverage.With(expected, "a groups.link claim in place of the groups")
		}
		values := id.Values(c.source)
		return refusal.AccessDenied.With(expected, strings.Join(values[:min(len(values), 20)], ", "))
	}
	return nil
}

func (r *Rule) denial() error {
	return refusal.PathDenied.With("a path that no route denies", "one that touches "+r.deniedBy)
}

// Grants records which rules of a table an identity meets, in one bit for each.
type Grants string

// Grants checks id against every rule at once, reading each source only once.
func (t *Table) Grants(id *identity.Identity) Grants {
	user := newSubject(id)
	bits := make([]byte, (len(t.rules)+7)/8)
	for _, r := range t.rules {
		if r.deniedBy == "" && !slices.ContainsFunc(r.required, func(c *condition) bool { return !user.meets(c) }) {
			bits[r.Index/8] |= 1 << (r.Index % 8)
		}
	}
	return Grants(bits)
}

// Has reports whether the rule's Check would return nil.
func (g Grants) Has(r *Rule) bool { return r.Index/8 < len(g) && g[r.Index/8]&(1<<(r.Index%8)) != 0 }

// subject is an identity, with the values of the sources that have been asked for.
type subject struct {
	id      *identity.Identity
	sources map[string]valueSet
}

func newSubject(id *identity.Identity) subject {
	return subject{id: id, sources: map[string]valueSet{}}
}

func (s subject) meets(c *condition) bool {
	held, known := s.sources[c.source]
	if !known {
		held = s.valuesOf(c.source)
		s.sources[c.source] = held
	}
	return slices.ContainsFunc(c.values, held.has)
}

func (s subject) valuesOf(source string) valueSet {
	set := valueSet{ignoresCase: s.id.IgnoresCase(source)}
	if s.lacksGroups(source) {
		return set
	}
	set.sorted = s.id.Values(source) // a new list each time
	for i, value := range set.sorted {
		set.sorted[i] = set.key(value)
	}
	slices.Sort(set.sorted)
	return set
}

// valueSet holds a user's values of one source. Every session that is loaded needs one, and a list is cheaper to make than a map.
type valueSet struct {
	sorted      []string
	ignoresCase bool
}

func (v valueSet) has(value string) bool {
	_, found := slices.BinarySearch(v.sorted, v.key(value))
	return found
}

func (v valueSet) key(value string) string {
	if v.ignoresCase {
		return identity.LowerASCII(value)
	}
	return value
}

// lacksGroups reports whether source holds groups, and the IdP has left them out for being too many.
func (s subject) lacksGroups(source string) bool {
	return (source == s.id.GroupsFrom || slices.Contains(identity.GroupNames, source)) && s.id.GroupsOverage()
}

// AsksAboutAuthentication reports whether the rule has authn_context or max_auth_age.
func (r *Rule) AsksAboutAuthentication() bool { return r.contexts != nil || r.maxAge != 0 }

// checkAuthentication returns nil if, for each list of contexts, one authentication is both in it and recent enough.
func (r *Rule) checkAuthentication(done []identity.Authentication, now time.Time) error {
	if r.contexts == nil {
		return r.checkLatest(done, nil, now)
	}
	for _, contexts := range r.contexts {
		if err := r.checkLatest(done, contexts, now); err != nil {
			return err
		}
	}
	return nil
}

// checkLatest checks the latest authentication with one of the contexts. Nil stands for any.
func (r *Rule) checkLatest(done []identity.Authentication, contexts []string, now time.Time) error {
	var latest *identity.Authentication
	for i, a := range done {
		if (contexts == nil || slices.Contains(contexts, a.Context)) && (latest == nil || a.At.After(latest.At)) {
			latest = &done[i]
		}
	}
	if latest == nil {
		var received []string
		for _, a := range done {
			received = append(received, a.Context)
		}
		return refusal.AuthnContextMismatch.With(strings.Join(contexts, " or "), strings.Join(received, ", "))
	}
	if age := now.Sub(latest.At); r.maxAge != 0 && age > r.maxAge {
		return refusal.AuthenticationTooOld.With("an AuthnInstant within "+r.maxAge.String(), "one "+age.Round(time.Second).String()+" old")
	}
	return nil
}
