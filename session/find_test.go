package session

import (
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/samlward/samlward/internal/test/testenv"
)

// Requests that come together share round trips to Redis, so each must still get its own answer.
func TestColdInstanceGivesEachRequestItsOwnSession(t *testing.T) {
	w, _ := onRedis(t)
	warm := w.replica()
	var tickets []Ticket
	for i := range 150 {
		ticket, s := w.start(warm, user(fmt.Sprint("user", i)))
		tickets = append(tickets, ticket)
		if i%3 == 0 {
			w.markLost(s.links.Load().indexes[i%2])
		}
	}
	cold := w.replica()
	var requests sync.WaitGroup
	for i, ticket := range tickets {
		requests.Go(func() {
			s, err := cold.Find(t.Context(), app, ticket)
			if err != nil || (s == nil) != (i%3 == 0) || s != nil && s.User() != fmt.Sprint("user", i) {
				t.Errorf("user%d: got a session = %t, %v", i, s != nil, err)
			}
		})
	}
	requests.Wait()
}

// BenchmarkFindUncached is the cost of a session that must be fetched from Redis, with 32 requests at once for each core.
func BenchmarkFindUncached(b *testing.B) {
	config := DefaultConfig()
	config.Redis.URL = testenv.StartRedis(b).URL()
	config.CacheSize = 1
	m, err := Open(config, Options{Keys: ring(b, oldSecret)})
	must(b, err)
	defer m.Close()
	tickets := make([]Ticket, 1000)
	for i := range tickets {
		tickets[i], _, err = m.Start(b.Context(), app, user(fmt.Sprint("user", i)), nil)
		must(b, err)
	}
	var next atomic.Int64
	b.SetParallelism(32)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if s, err := m.Find(b.Context(), app, tickets[int(next.Add(1))%len(tickets)]); s == nil {
				b.Errorf("got no session: %v", err)
			}
		}
	})
}

func TestEachCallerGetsItsOwnCopyOfALoadedIdentity(t *testing.T) {
	w, _ := onRedis(t)
	ticket, _ := w.start(w.replica(), user("alice", "first"))
	s := w.wantLive(w.replica(), ticket)
	first := s.Identity()
	if second := s.Identity(); !reflect.DeepEqual(first, second) {
		t.Errorf("got %+v and then %+v", first, second)
	}
	first.SessionIndexes[0] = "changed"
	if got := s.Identity().SessionIndexes[0]; got != "first" {
		t.Errorf("got the SessionIndex %q", got)
	}
}

func TestLoadedIdentityThatNobodyTakesIsDropped(t *testing.T) {
	w, _ := onRedis(t)
	ticket, _ := w.start(w.replica(), user("alice"))
	cold := w.replica()
	s := w.find(cold, ticket)
	cold.checkSessionsInUse(t.Context())
	if s.decoded.Load() != nil {
		t.Error("the session still holds its decoded identity")
	}
}
