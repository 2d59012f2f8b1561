package session

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/testenv"
)

// The clock stands still here, so only the logout itself can have ended the session.
func TestLogoutEndsTheSessionWhicheverKeyIsLost(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	for name, end := range map[string]func(*world, *Manager, Ticket) error{
		"revocation": func(w *world, m *Manager, _ Ticket) error {
			_, err := m.Revoke(w.Context(), "alice")
			return err
		},
		"the IdP's logout": func(w *world, m *Manager, _ Ticket) error {
			_, err := m.Logout(w.Context(), app, logoutOf("alice", "s1"), w.clock.Now())
			return err
		},
		"logout in another tab": func(w *world, m *Manager, other Ticket) error { return m.EndBrowser(w.Context(), other) },
	} {
		for _, kind := range []string{sessionKeys, userKeys, nameIDKeys, browserKeys} {
			t.Run(name+" without "+kind, func(t *testing.T) {
				w := newWorld(t, RedisConfig{URL: server.URL()}, server)
				serving := w.replica()
				ending := w.replica()
				tabs := w.withLogins(serving, "_login")
				ticket, s := w.startIn(serving, tabs, user("alice", "s1"))
				other, _ := w.startIn(serving, tabs, user("alice", "s2"))
				bob, _ := w.start(serving, user("bob"))
				isCut := hold(serving, s)
				l := s.links.Load()
				for _, key := range append([]string{ticket.key, l.browser}, l.indexes...) {
					if strings.HasPrefix(key, kind) {
						w.markLost(key)
					}
				}

				w.must(end(w, ending, other))
				w.wantEnded(ending, ticket)
				w.wantEnded(ending, other)
				w.awaitEnded(serving, ticket)
				w.awaitEnded(serving, other)
				w.await("the stream's end", isCut)
				w.wantLive(serving, bob)
			})
		}
	}
}

func TestLostIndexOfAnUnusedSessionEndsItsBrowser(t *testing.T) {
	w, _ := onRedis(t)
	m := w.replica()
	tabs := w.withLogins(m, "_login")
	transient := user("alice")
	transient.NameIDs[0].Value = "id-of-first-tab"
	w.startIn(m, tabs, transient)
	current, _ := w.startIn(m, tabs, user("alice"))
	m.cache.purge()
	w.wantLive(m, current)

	w.must(m.Rename(t.Context(), app, logoutOf("first-tab"), "id-of-renamed"))
	w.age(staleBound)
	w.wantLive(m, current)

	w.markLost(m.nameIDIndex(app, idp, "id-of-renamed")[0])
	_, err := m.Logout(t.Context(), app, logoutOf("renamed"), w.clock.Now())
	w.must(err)
	w.age(staleBound)
	w.wantEnded(m, current)
}

func TestRevocationWorksOnARedisThatHasEvicted(t *testing.T) {
	t.Parallel()
	w, m := onEvictingRedis(t)
	if !strings.Contains(w.log.String(), "volatile-lru") {
		t.Errorf("want a warning of the policy, got %s", w.log.String())
	}
	for name, ticket := range w.startUntilIndexesAreEvicted(m, m.userIndex) {
		_, err := m.Revoke(t.Context(), name)
		w.must(err)
		w.wantEnded(m, ticket)
	}
}

func TestTheIdPsLogoutWorksOnARedisThatHasEvicted(t *testing.T) {
	t.Parallel()
	w, m := onEvictingRedis(t)
	nameIDIndex := func(name string) []string { return m.keyed(nameIDKeys, app, idp, logoutOf(name).NameID.Value) }
	for name, ticket := range w.startUntilIndexesAreEvicted(m, nameIDIndex) {
		_, err := m.Logout(t.Context(), app, logoutOf(name), w.clock.Now())
		w.must(err)
		w.wantEnded(m, ticket)
	}
}

// onEvictingRedis opens a Manager on a small Redis with the default policy of managed services.
func onEvictingRedis(t *testing.T) (*world, *Manager) {
	server := testenv.StartRedis(t, "--maxmemory-policy", "volatile-lru", "--maxmemory", "3mb")
	w := newWorld(t, RedisConfig{URL: server.URL()}, server)
	return w, w.replica()
}

// startUntilIndexesAreEvicted signs users in, and fills Redis until some of their sessions
// have outlived the index that indexOf names. It returns each user's ticket.
func (w *world) startUntilIndexesAreEvicted(m *Manager, indexOf func(user string) []string) map[string]Ticket {
	w.Helper()
	tickets := map[string]Ticket{}
	for i := range 200 {
		name := fmt.Sprint("user", i)
		tickets[name], _ = w.start(m, user(name))
	}
	if !w.has(indexOf("user199")[0]) {
		w.Fatal("the latest session has no such index")
	}
	server := w.servers[0]
	orphans := 0
	for i := 0; orphans < 5; i++ {
		if i == 1000 {
			w.Fatal("Redis evicted no index ahead of its session")
		}
		server.Do("set", fmt.Sprint("filler", i), make([]byte, 8<<10), "ex", 3600)
		if server.Evicted() == 0 {
			continue
		}
		orphans = 0
		for name, ticket := range tickets {
			if w.has(ticket.key) && !w.has(indexOf(name)[0]) {
				orphans++
			}
		}
	}
	return tickets
}

func TestRenamedSessionFollowsItsNewIndexWithoutTheChannel(t *testing.T) {
	w, server := onRedis(t)
	server.Do("acl", "setuser", "default", "resetchannels")
	a := w.open()
	b := w.open()
	ticket, s := w.start(a, user("alice"))
	isCut := hold(a, s)
	w.must(b.Rename(t.Context(), app, logoutOf("alice"), "id-of-renamed"))
	w.pass(staleBound)
	if got := w.wantLive(a, ticket).Identity().NameIDs[0].Value; got != "id-of-renamed" || isCut() {
		t.Fatalf("got the NameID %q, want the new one and the stream open", got)
	}
	w.markLost(b.nameIDIndex(app, idp, "id-of-renamed")[0])
	w.pass(staleBound)
	w.wantEnded(a, ticket)
	w.await("the stream's end", isCut)
}

func TestTransientNameIDIsNotRenamed(t *testing.T) {
	w := inMemory(t)
	m := w.open()
	id := user("alice")
	id.NameIDs[0].Format = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
	ticket, _ := w.start(m, id)
	if err := m.Rename(t.Context(), app, logoutOf("alice"), "stable"); !errors.Is(err, refusal.NameIDInvalid) {
		t.Errorf("got %v, want %v", err, refusal.NameIDInvalid)
	}
	if got := w.wantLive(m, ticket).Identity().NameIDs[0].Value; got != "id-of-alice" {
		t.Errorf("got the NameID %q", got)
	}
}

// The functions that take a world are cases of the suite in stores_test.go.

func listingPages(w *world) {
	const sessions = pageSize + 300
	m := w.replica()
	for i := range sessions {
		s := stored{key: sessionKey(randomBytes(tokenSize)), record: record{App: app, Identity: user(fmt.Sprint("user", i))}}
		s.Identity.Ends = w.clock.Now().Add(time.Hour)
		w.must(m.save(w.Context(), s.key, s.record, time.Minute))
	}
	users := map[string]bool{}
	for cursor, more := "", true; more; more = cursor != "" {
		page, next, err := m.ListPage(w.Context(), cursor)
		w.must(err)
		for _, info := range page {
			users[info.User] = true
		}
		cursor = next
	}
	if first, err := m.List(w.Context(), ""); len(users) != sessions || len(first) != pageSize {
		w.Errorf("got %d sessions in pages and %d in List (%v), want %d and %d", len(users), len(first), err, sessions, pageSize)
	}
	if _, _, err := m.ListPage(w.Context(), "made up"); !errors.Is(err, refusal.BadRequest) {
		w.Errorf("got %v for a cursor that was made up, want %v", err, refusal.BadRequest)
	}
}

func removedIdPEndsItsSessions(w *world) {
	m := w.replica()
	lacksNone := func(string) bool { return false }
	guest := user("guest")
	guest.IdP = partnerIdP
	m.SetIdPs(lacksNone)
	ticket, s := w.start(m, guest)
	alice, bystander := w.start(m, user("alice"))
	isCut := hold(m, s)
	bystanderIsCut := hold(m, bystander)

	m.SetIdPs(func(entityID string) bool { return entityID == partnerIdP })
	w.wantEnded(m, ticket)
	if !isCut() || bystanderIsCut() {
		w.Error("want only the guest's stream cut")
	}
	w.awaitSweep(m)

	// This session is as if made by an instance that already has the IdP again.
	added, _ := w.start(m, guest)
	m.SetIdPs(func(entityID string) bool { return entityID == partnerIdP })
	w.awaitSweep(m)
	m.SetIdPs(lacksNone)
	w.wantEnded(m, ticket)
	w.wantLive(m, added)
	w.wantLive(m, alice)
}

func logoutMarkOutlastsItsAssertions(w *world) {
	m := w.replica()
	issued := w.clock.Now()
	began := issued.Add(-time.Second)
	for _, at := range []time.Time{issued, issued.Add(-time.Minute)} { // the older one must not take the newer one's place
		_, err := m.Logout(w.Context(), app, logoutOf("alice"), at)
		w.must(err)
	}
	for range 8 {
		if overtaken, err := m.OvertakenSince(w.Context(), app, new(user("alice", "s1")), issued, began); !overtaken {
			w.Fatalf("the assertion can be used after %s: %v", w.clock.Now().Sub(issued), err)
		}
		w.pass(25 * time.Minute)
	}
}

func TestANameChangeRevivesNoSessionThatARevocationMissed(t *testing.T) {
	w, _ := onRedis(t)
	first := w.replica()
	ticket, _ := w.start(first, user("alice"))
	first.cache.purge()
	w.markLost(first.userIndex("alice")[0])
	m := w.replica()
	_, err := m.Revoke(w.Context(), "alice")
	w.must(err)
	w.must(m.Rename(w.Context(), app, logoutOf("alice"), "id-of-renamed"))
	w.wantEnded(m, ticket)
}

func TestTheLogoutOfADeadCookieTellsNoOtherInstance(t *testing.T) {
	w, server := onRedis(t)
	m := w.replica()
	ticket, s := w.start(m, user("alice"))
	w.logOut(m, s)
	server.Do("config", "resetstat")
	w.must(m.EndBrowser(w.Context(), ticket))
	if calls := fmt.Sprint(server.Do("info", "commandstats")); strings.Contains(calls, "cmdstat_publish") || !strings.Contains(calls, "cmdstat_z") {
		t.Errorf("want the browser's set read and nothing published, but Redis got:\n%s", calls)
	}
}
