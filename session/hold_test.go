package session

import (
	"math/rand/v2"
	"testing"
)

func TestEveryHoldIsCutOnceUnlessItWasReleased(t *testing.T) {
	type request struct {
		hold           *Hold
		isOver         bool
		cuts, wantCuts int
	}
	random := rand.New(rand.NewPCG(1, 0))
	sessions := []*Session{{}, {}, {}, {}}
	var active activeRequests
	var requests []*request
	for step := range 2000 {
		s := sessions[random.IntN(len(sessions))]
		switch choice := random.IntN(10); {
		case choice < 6 || requests == nil:
			r := new(request)
			r.hold = active.add(s, func(error) { r.cuts++ })
			requests = append(requests, r)
		case choice < 9:
			// It may have been cut or released before.
			r := requests[len(requests)-1-random.IntN(min(len(requests), 30))]
			active.remove(r.hold)
			r.isOver = true
		default:
			active.cut(map[*Session]error{s: nil})
			for i, r := range requests {
				if r.hold.session == s && !r.isOver {
					r.isOver = true
					r.wantCuts = 1
				}
				if r.cuts != r.wantCuts {
					t.Fatalf("at step %d, request %d has been cut %d times, want %d", step, i, r.cuts, r.wantCuts)
				}
			}
		}
	}
}
