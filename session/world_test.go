package session

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/session/internal/store"
)

func TestMain(m *testing.M) {
	logging.Disable() // go-redis would print each failed dial
	m.Run()
}

const (
	app      = "https://app.example.com"
	otherApp = "https://other.example.com"
	idp      = "https://idp.example.com"

	oldSecret = "the secret that seals at the start"
	newSecret = "the secret that takes its place later"
)

// A world is one store, a clock, and the replicas that share them.
type world struct {
	*testing.T
	config   Config
	clock    *testenv.Clock
	keys     *keyring.Ring
	journal  string
	log      testenv.Output
	servers  []*testenv.Redis // the primaries; none for the memory store
	replicas []*Manager
}

func newWorld(t *testing.T, redis RedisConfig, servers ...*testenv.Redis) *world {
	w := &world{T: t, config: DefaultConfig(), clock: testenv.NewClock(), servers: servers, keys: ring(t, oldSecret)}
	w.journal = filepath.Join(t.TempDir(), "used-ids")
	if redis.Enabled() {
		w.config.Redis = redis
		w.config.Redis.Prefix = "samlward:" + rand.Text() + ":"
	}
	return w
}

func inMemory(t *testing.T) *world { return newWorld(t, RedisConfig{}) }

func onRedis(t *testing.T) (*world, *testenv.Redis) {
	server := testenv.StartRedis(t)
	return newWorld(t, RedisConfig{URL: server.URL()}, server), server
}

func ring(t testing.TB, secrets ...string) *keyring.Ring {
	t.Helper()
	keys, err := keyring.New(secrets)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// open starts a Manager and does not wait for it.
func (w *world) open() *Manager {
	w.Helper()
	m, err := Open(w.config, Options{Keys: w.keys, Journal: w.journal, Now: w.clock.Now, Log: slog.New(slog.NewTextHandler(&w.log, nil))})
	w.must(err)
	w.Cleanup(func() { _ = m.Close() })
	w.replicas = append(w.replicas, m)
	return m
}

// replica returns one more Manager that is listening. The memory store has only the one.
func (w *world) replica() *Manager {
	w.Helper()
	if w.servers == nil && w.replicas != nil {
		return w.replicas[0]
	}
	m := w.open()
	w.await("the store", func() bool { return m.Stats().StoreUp && (w.servers == nil || m.epoch.Load() > 0) })
	return m
}

// pass lets time go by for the replicas and for Redis, after the check that would have come first.
func (w *world) pass(d time.Duration) {
	w.Helper()
	for _, m := range w.replicas {
		m.checkSessionsInUse(w.Context())
	}
	w.age(d)
}

// age is pass without the check.
func (w *world) age(d time.Duration) {
	w.Helper()
	const age = `for _, key in ipairs(redis.call("keys", ARGV[1])) do
		redis.call("pexpire", key, redis.call("pttl", key) - ARGV[2])
	end return 0`
	for _, server := range w.servers {
		server.Do("eval", age, 0, w.config.Redis.Prefix+"*", d.Milliseconds())
	}
	w.clock.Advance(d)
}

// lose deletes a key behind the gateway's back, as eviction does.
func (w *world) markLost(key string) { w.servers[0].Do("del", w.config.Redis.Prefix+key) }

func (w *world) has(key string) bool {
	return w.servers[0].Client.Exists(w.Context(), w.config.Redis.Prefix+key).Val() == 1
}

func (w *world) awaitSweep(m *Manager) {
	w.Helper()
	w.await("the sweep", func() bool {
		m.idps.mu.Lock()
		defer m.idps.mu.Unlock()
		return len(m.idps.unswept) == 0
	})
}

func (w *world) rotate(secrets ...string) {
	w.keys.Adopt(ring(w, secrets...))
	for _, m := range w.replicas {
		m.SecretsChanged()
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) await(what string, done func() bool) { w.Helper(); testenv.Eventually(w, what, done) }

func user(name string, sessionIndexes ...string) identity.Identity {
	return identity.Identity{User: name, IdP: idp, NameIDs: []identity.NameID{{Value: "id-of-" + name}}, SessionIndexes: sessionIndexes}
}

func logoutOf(name string, sessionIndexes ...string) identity.Logout {
	return identity.Logout{IdP: idp, NameID: user(name).NameIDs[0], SessionIndexes: sessionIndexes}
}

func (w *world) start(m *Manager, id identity.Identity) (Ticket, *Session) {
	w.Helper()
	ticket, s, err := m.Start(w.Context(), app, id, nil)
	w.must(err)
	return ticket, s
}

func (w *world) find(m *Manager, ticket Ticket) *Session {
	w.Helper()
	s, err := m.Find(w.Context(), app, ticket)
	w.must(err)
	return s
}

func (w *world) wantLive(m *Manager, ticket Ticket) *Session {
	w.Helper()
	s := w.find(m, ticket)
	if s == nil {
		w.Fatal("got no session, want one")
	}
	return s
}

func (w *world) wantEnded(m *Manager, ticket Ticket) {
	w.Helper()
	if s := w.find(m, ticket); s != nil {
		w.Fatalf("got %s's session, want none", s.Identity().User)
	}
}

// awaitEnded never moves the clock, so the cache's own deadline cannot be the cause.
func (w *world) awaitEnded(m *Manager, ticket Ticket) {
	w.Helper()
	w.await("the session to end", func() bool { return w.find(m, ticket) == nil })
}

func (w *world) wantUnavailable(err error, cause string) {
	w.Helper()
	if !errors.Is(err, refusal.StoreUnavailable) || !strings.Contains(err.Error(), cause) {
		w.Fatalf("got %v, want %v because of %q", err, refusal.StoreUnavailable, cause)
	}
}

func (w *world) wantFindUnavailable(m *Manager, ticket Ticket, cause string) {
	w.Helper()
	s, err := m.Find(w.Context(), app, ticket)
	w.wantUnavailable(err, cause)
	if s != nil {
		w.Fatal("got a session beside the error")
	}
}

func (w *world) logOut(m *Manager, s *Session) *identity.Identity {
	w.Helper()
	id, err := m.End(w.Context(), s)
	w.must(err)
	return id
}

func (w *world) claim(m *Manager, id string) bool {
	w.Helper()
	fresh, err := m.Claim(w.Context(), id, w.clock.Now().Add(10*time.Minute), true)
	w.must(err)
	return fresh
}

// ttl asks the store how long it will keep a key.
func (w *world) ttl(m *Manager, key string) time.Duration {
	w.Helper()
	leases := []store.Lease{{Key: key}}
	w.must(m.store.Check(w.Context(), store.Batch{Leases: leases}))
	return leases[0].TTL
}

// hold returns whether the stream has been cut.
func hold(m *Manager, s *Session) (isCut func() bool) {
	var cut atomic.Bool
	m.Hold(s, func(error) { cut.Store(true) })
	return func() bool {
		m.cutEndedStreams(context.Background())
		return cut.Load()
	}
}
