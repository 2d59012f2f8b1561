package session

import (
	"testing"
	"time"
)

// restoreInRedis puts a snapshot's records and indexes in w's Redis, and returns the ticket of its cookie.
func (w *world) restoreInRedis(path string) (*Manager, Ticket) {
	w.Helper()
	s := w.readSnapshot(path)
	m := w.replica()
	w.putSnapshot(m, s, time.Hour)
	b := newBrowser()
	b.pairs = s.Cookies
	ticket, _ := m.Jar(app).Ticket(b.request())
	return m, ticket
}

// At a public logout_path, a request whose session could not be read goes on as if it had
// none, and is signed out by its cookie alone. No browser's set lists a session of version 1.
func TestAVersion1SessionThatCouldNotBeReadIsEndedByItsCookie(t *testing.T) {
	w, server := onRedis(t)
	m, ticket := w.restoreInRedis("testdata/version1.json")

	server.Do("acl", "setuser", "default", "-@read", "-@scripting")
	w.wantFindUnavailable(m, ticket, "NOPERM")
	w.wantUnavailable(m.EndBrowser(t.Context(), ticket), "NOPERM")

	server.Do("acl", "setuser", "default", "+@all")
	if listed, err := m.List(t.Context(), "alice"); len(listed) != 2 {
		t.Fatalf("before the logout: got %v, %v; want the session and its sibling", listed, err)
	}
	w.must(m.EndBrowser(t.Context(), ticket))
	w.wantEnded(m, ticket)
	if listed, err := m.List(t.Context(), "alice"); len(listed) != 0 || err != nil {
		t.Errorf("after the logout: got %v, %v; want no session", listed, err)
	}
}
