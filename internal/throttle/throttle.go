// Package throttle bounds the CPU that anonymous clients can spend. It counts
// work, not addresses: a whole office may share one.
package throttle

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/refusal"
)

const (
	maxWaiting = 512
	maxWait    = 10 * time.Second
	// restFactor is how long a slot rests after a turn, as a multiple of the
	// turn, while signed-in requests want the CPU too.
	restFactor = 4
	// burst is the work that never causes a rest, so that only a flood is slowed.
	burst = 250 * time.Millisecond
	// leastTurn is charged for a shorter one: reading a request and refusing it cost CPU outside the turn.
	leastTurn = 500 * time.Microsecond
	// memory is how long contention counts once it is noticed. On one core
	// hundreds of turns can run between two of the requests that they hold up.
	memory = 100 * time.Millisecond
)

// Gate lets a few turns run at once and queues the rest.
type Gate struct {
	slots     chan *slot
	waiting   atomic.Int32
	contended atomic.Bool
	// noticed is when a turn last found contended set.
	noticed atomic.Pointer[time.Time]
}

// A slot earns credit as time passes and spends it on turns.
type slot struct {
	credit time.Duration
	asOf   time.Time
}

// New returns a gate with that many slots.
func New(slots int) *Gate {
	g := &Gate{slots: make(chan *slot, slots)}
	for range slots {
		g.slots <- &slot{}
	}
	return g
}

// Contend tells the gate that more deserving work is running.
func (g *Gate) Contend() {
	if !g.contended.Load() {
		g.contended.Store(true)
	}
}

func (g *Gate) contendedLately(now time.Time) bool {
	if g.contended.Swap(false) {
		g.noticed.Store(&now)
	}
	noticed := g.noticed.Load()
	return noticed != nil && now.Sub(*noticed) < memory
}

type turn struct {
	gate  *Gate
	slot  *slot // nil while the turn is set aside, and once it is over
	began time.Time
}

type turnKey struct{}

// Do runs work in its turn, or refuses as busy.
func (g *Gate) Do(ctx context.Context, work func(context.Context) error) error {
	s, err := g.await(ctx)
	if err != nil {
		return err
	}
	t := &turn{g, s, time.Now()}
	defer t.leave()
	return work(context.WithValue(ctx, turnKey{}, t))
}

func (g *Gate) await(ctx context.Context) (*slot, error) {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > maxWaiting {
		return nil, refusal.Busy.With("room in the queue", "a full queue")
	}
	select {
	case s := <-g.slots:
		return s, nil
	case <-ctx.Done():
	case <-time.After(maxWait):
	}
	return nil, refusal.Busy.With("a turn within "+maxWait.String(), "")
}

func (t *turn) leave() {
	s, slots, now := t.slot, t.gate.slots, time.Now()
	t.slot = nil
	s.credit = min(s.credit+min(t.began.Sub(s.asOf), time.Hour)/restFactor, burst)
	s.asOf = now
	if t.gate.contendedLately(now) {
		s.credit -= max(now.Sub(t.began), leastTurn)
	}
	if s.credit >= 0 {
		slots <- s
		return
	}
	time.AfterFunc(-s.credit*restFactor, func() { slots <- s })
}

// Aside gives up the turn in ctx, if there is one, while wait blocks on the network.
func Aside(ctx context.Context, wait func()) {
	if t, ok := ctx.Value(turnKey{}).(*turn); ok && t.slot != nil {
		t.leave()
		defer func() { t.slot, t.began = <-t.gate.slots, time.Now() }()
	}
	wait()
}
