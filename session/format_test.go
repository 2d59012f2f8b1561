package session

import (
	"encoding/json"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/session/internal/store"
)

// A snapshot is all that one version left in a store, a browser and data_dir.
// The files in testdata must never change: they stand for what is already deployed.
type snapshot struct {
	Secret  string              `json:"secret"`
	Taken   time.Time           `json:"taken"`
	Values  map[string][]byte   `json:"values"`
	Sets    map[string][]string `json:"sets"`
	Cookies []string            `json:"cookies"`
	Journal string              `json:"journal"`
}

func snapshotIdentity(taken time.Time) identity.Identity {
	return identity.Identity{
		User: "alice", Email: "alice@example.com", Name: "Alice Müller", GroupsFrom: "memberOf", IdP: idp,
		Attributes:      []identity.Attribute{{Name: "memberOf", NameFormat: "urn:example:basic", FriendlyName: "member", Values: []string{"staff", "admins"}}},
		NameIDs:         []identity.NameID{{Value: "id-of-alice", Format: "urn:example:persistent", NameQualifier: idp, SPNameQualifier: app, SPProvidedID: "a1"}},
		SessionIndexes:  []string{"s1"},
		Authentications: []identity.Authentication{{Context: "urn:example:password", At: taken}},
		Ends:            taken.Add(time.Hour),
	}
}

const snapshotLongLogin = "/a/link/that/is/long/enough/to/be/deflated?" + app + app + app + app + app + app + app + app

// readSnapshot also gives w the snapshot's secret and time.
func (w *world) readSnapshot(path string) snapshot {
	w.Helper()
	var s snapshot
	text, err := os.ReadFile(path)
	w.must(err)
	w.must(json.Unmarshal(text, &s))
	w.keys = ring(w, s.Secret)
	w.clock.Set(s.Taken)
	return s
}

// putSnapshot puts a snapshot's records and indexes in m's store, for that long.
func (w *world) putSnapshot(m *Manager, s snapshot, ttl time.Duration) {
	w.Helper()
	for key, value := range s.Values {
		w.must(m.store.Put(w.Context(), key, value, ttl))
	}
	for set, members := range s.Sets {
		for _, member := range members {
			w.must(m.store.Enlist(w.Context(), set, store.Member{Name: member, Until: s.Taken.Add(ttl)}))
		}
	}
}

func restore(t *testing.T, path string) (*world, *Manager, snapshot) {
	w := inMemory(t)
	s := w.readSnapshot(path)
	w.must(os.WriteFile(w.journal, []byte(s.Journal), 0o600))
	m := w.open()
	w.putSnapshot(m, s, time.Minute)
	return w, m, s
}

func TestVersion1IsStillRead(t *testing.T) {
	w, m, s := restore(t, "testdata/version1.json")
	jar, b := m.Jar(app), newBrowser()
	b.pairs = s.Cookies

	ticket, ok := jar.Ticket(b.request())
	if !ok || !ticket.Issued().Equal(s.Taken) || !m.Owns("alice", ticket.Owner()) {
		t.Fatal("the session cookie was not read")
	}
	found := w.wantLive(m, ticket)
	if want := snapshotIdentity(s.Taken); !reflect.DeepEqual(*found.Identity(), want) || len(found.unpack().Siblings) != 1 {
		t.Errorf("got %+v, want %+v and one sibling", found.unpack(), want)
	}
	if got := jar.Hint(b.request(), "idp"); got != idp {
		t.Errorf("got the hint %q", got)
	}
	wantPending(t, jar, b, "_short", []byte("/deep/link"))
	wantPending(t, jar, b, "_long", []byte(snapshotLongLogin))

	if w.claim(m, "_stored") || w.claim(m, "_journalled") {
		t.Error("a used ID was not recognised")
	}
	if got, err := (Locker[[]string]{m, "locker"}).Take(t.Context(), "name"); got == nil || !reflect.DeepEqual(*got, []string{"any", "JSON"}) {
		t.Errorf("got %v, %v from the locker", got, err)
	}
	if overtaken, err := m.Overtaken(t.Context(), app, new(user("bob", "s2")), s.Taken.Add(-time.Second)); !overtaken {
		t.Errorf("the logout mark was not read: %v", err)
	}
	if listed, err := m.List(t.Context(), "alice"); len(listed) != 2 || !listed[0].Created.Equal(s.Taken) {
		t.Errorf("got %v, %v by user", listed, err)
	}
	if ended, err := m.Logout(t.Context(), app, logoutOf("alice"), s.Taken); len(ended) != 2 {
		t.Errorf("got %v, %v by NameID", ended, err)
	}
}
