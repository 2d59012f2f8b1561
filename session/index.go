package session

import (
	"context"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/compact"
	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/session/internal/store"
)

// An index is a set in the store that finds sessions without their cookie: by
// user, for revocation, or by NameID, for an IdP's logout.
//
// Redis can lose any key, by eviction or in a failover. So a session is valid
// only while each of its indexes lists it, and revalidate checks that along
// with the record. A session that a logout cannot find has thereby ended.

// links names the sets that must list a session.
type links struct {
	// indexes has the keys of one index after another, each under every secret.
	// The session is listed under the secret that was first when it was stored.
	indexes []string
	// secrets is how many keys each index has.
	secrets int
	// browser is the key of its browser's set. It is empty for a record without a Browser.
	browser string
}

func (l *links) has(set string) bool {
	return set == l.browser || slices.Contains(l.indexes, set)
}

// underFirstSecret returns the key of each index under the first secret.
func (l *links) underFirstSecret() (sets []string) {
	for index := range slices.Chunk(l.indexes, l.secrets) {
		sets = append(sets, index[0])
	}
	return sets
}

// memberships asks whether the indexes list the session under key.
func (l *links) memberships(key string) []store.Membership {
	questions := make([]store.Membership, len(l.indexes))
	for i, set := range l.indexes {
		questions[i] = store.Membership{Set: set, Name: memberName(key)}
	}
	return questions
}

// isInEveryIndex takes the answers to memberships from the start of answers, and returns the
// rest. It reports whether each index lists the session under one of the secrets.
func (l *links) isInEveryIndex(answers []store.Membership) (listed bool, rest []store.Membership) {
	rest = answers[len(l.indexes):]
	for index := range slices.Chunk(answers[:len(l.indexes)], l.secrets) {
		if !slices.ContainsFunc(index, func(m store.Membership) bool { return m.Listed }) {
			return false, rest
		}
	}
	return true, rest
}

func (m *Manager) userIndex(user string) []string { return m.keyed(userKeys, user) }

func (m *Manager) nameIDIndex(app, idp, nameID string) []string {
	return m.keyed(nameIDKeys, app, idp, nameID)
}

// indexesOf returns the indexes of a record, each as its key under every secret. The user's comes first.
func (m *Manager) indexesOf(r *record) [][]string {
	var nameIDs []string
	for _, l := range r.logins() {
		for _, nameID := range l.NameIDs {
			nameIDs = append(nameIDs, nameID.Value)
		}
	}
	indexes := [][]string{m.userIndex(r.Identity.User)}
	for _, nameID := range identity.Distinct(nameIDs) {
		indexes = append(indexes, m.nameIDIndex(r.App, r.Identity.IdP, nameID))
	}
	return indexes
}

func (m *Manager) linksOf(r *record) *links {
	indexes := m.indexesOf(r)
	keys := compact.Strings(append(slices.Concat(indexes...), browserKey(r.Browser))...)
	last := len(keys) - 1
	return &links{indexes: keys[:last], secrets: len(indexes[0]), browser: keys[last]}
}

// memberName is how a set names a session. Without the prefix it is short enough for Redis to pack the set tightly.
func memberName(key string) string { return strings.TrimPrefix(key, sessionKeys) }

// member is how a set lists the session.
func (s stored) member() store.Member {
	return store.Member{Name: memberName(s.key), Until: s.Identity.Ends}
}

func (m *Manager) enlist(ctx context.Context, set string, s stored) error {
	return m.use(ctx, func(ctx context.Context) error { return m.store.Enlist(ctx, set, s.member()) })
}

func (m *Manager) delist(ctx context.Context, set string, names ...string) error {
	return m.use(ctx, func(ctx context.Context) error { return m.store.Delist(ctx, set, names...) })
}

func (m *Manager) members(ctx context.Context, set string) (members []store.Member, err error) {
	err = m.use(ctx, func(ctx context.Context) error {
		members, err = m.store.Members(ctx, set)
		return err
	})
	return members, err
}

// index lists a session in all its indexes.
func (m *Manager) index(ctx context.Context, s stored) error {
	for _, set := range m.linksOf(&s.record).underFirstSecret() {
		if err := m.enlist(ctx, set, s); err != nil {
			return err
		}
	}
	return nil
}

// unindex takes sessions that have ended out of their sets. It only frees
// space, which their expiry would free too, so it stops at the first failure.
func (m *Manager) unindex(ctx context.Context, sessions []stored) {
	browsers := map[string][]string{}
	indexes := map[string][]string{}
	for _, s := range sessions {
		l := m.linksOf(&s.record)
		for _, set := range l.indexes {
			indexes[set] = append(indexes[set], memberName(s.key))
		}
		if l.browser != "" {
			browsers[l.browser] = append(browsers[l.browser], memberName(s.key), replacedMark(s.key))
		}
	}
	// The browsers come first, because a member that its indexes lack ends the browser's other sessions.
	for _, sets := range []map[string][]string{browsers, indexes} {
		for set, names := range sets {
			if m.delist(ctx, set, names...) != nil {
				return
			}
		}
	}
}

// keysIn returns the keys of the sessions that the sets list.
func (m *Manager) keysIn(ctx context.Context, sets []string) ([]string, error) {
	var keys []string
	for _, set := range sets {
		members, err := m.members(ctx, set)
		if err != nil {
			return nil, err
		}
		for _, member := range withoutMarks(members) {
			keys = append(keys, sessionKeys+member.Name)
		}
	}
	return identity.Distinct(keys), nil
}

// listed loads the sessions that the sets list.
func (m *Manager) listed(ctx context.Context, sets []string) ([]stored, error) {
	keys, err := m.keysIn(ctx, sets)
	if err != nil {
		return nil, err
	}
	return m.loadAll(ctx, keys)
}

// sessionsOfUser loads a user's sessions, in every app.
func (m *Manager) sessionsOfUser(ctx context.Context, user string) ([]stored, error) {
	return m.listed(ctx, m.userIndex(user))
}

// search loads the sessions that the sets list, and those that this gateway instance knows to belong in them. It is for
// a caller that will end or change what it finds.
func (m *Manager) search(ctx context.Context, sets []string) ([]stored, error) {
	keys, err := m.keysIn(ctx, sets)
	if err != nil {
		return nil, err
	}
	for _, s := range m.linkedTo(sets...) {
		keys = append(keys, s.key)
	}
	return m.loadAll(ctx, identity.Distinct(keys))
}

// announceSearch makes every gateway instance revalidate the sessions that belong in the sets.
// If the store has lost one's record or its listing, that ends it now, and not at the next check.
func (m *Manager) announceSearch(ctx context.Context, sets []string) {
	for _, set := range sets {
		event := store.Event{Kind: store.Searched, Key: set}
		m.apply(event)
		_ = m.use(ctx, func(ctx context.Context) error { // the periodic check makes up for a failure
			m.store.Publish(ctx, event)
			return nil
		})
	}
}

// linkedTo returns the sessions, cached or with a request in flight, that belong in one of the sets.
func (m *Manager) linkedTo(sets ...string) []*Session {
	known := m.cache.all()
	for s := range m.active.sessions() {
		known = append(known, s)
	}
	return slices.DeleteFunc(known, func(s *Session) bool {
		l := s.links.Load()
		return l == nil || !slices.ContainsFunc(sets, l.has)
	})
}

// loadBatchSize is how many records are read in one round trip.
const loadBatchSize = 100

// loadAll loads those of the sessions that are stored and have not ended.
// Each round trip has a time limit of its own, since there may be many.
func (m *Manager) loadAll(ctx context.Context, keys []string) ([]stored, error) {
	var all []stored
	for batch := range slices.Chunk(keys, loadBatchSize) {
		if err := m.use(ctx, func(ctx context.Context) error {
			values, err := m.store.GetAll(ctx, batch)
			for i, sealed := range values {
				s := stored{key: batch[i]}
				packed, err := m.open(s.key, sealed, &s.record)
				if err != nil {
					return err
				}
				if packed != nil && m.now().Before(s.Identity.Ends) {
					all = append(all, s)
				}
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return all, nil
}
