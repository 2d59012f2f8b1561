package throttle

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/samlward/samlward/internal/refusal"
)

// Time in these tests is synctest's: sleeping stands for work, and takes none.

func TestQueueIsBoundedInLengthAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, results := New(2), make(chan error, 2+maxWaiting+1)
		for range cap(results) {
			go func() {
				results <- g.Do(t.Context(), func(context.Context) error { time.Sleep(time.Minute); return nil })
			}()
			synctest.Wait()
		}
		var ran, full, late int
		for range cap(results) {
			switch err := <-results; {
			case err == nil:
				ran++
			case errors.Is(err, refusal.Busy) && strings.Contains(err.Error(), "full"):
				full++
			case errors.Is(err, refusal.Busy):
				late++
			}
		}
		if ran != 2 || full != 1 || late != maxWaiting {
			t.Errorf("got %d turns, %d refused at once and %d after waiting", ran, full, late)
		}
	})
}

func TestFloodIsSlowedOnlyWhileOthersWantTheCPU(t *testing.T) {
	const turns, each, slowed = 20_000, time.Millisecond, 1.0 / (1 + restFactor)
	for name, c := range map[string]struct {
		contendsIn func(turn int) bool
		want       float64
	}{
		"never":              {func(int) bool { return false }, 1},
		"once":               {func(turn int) bool { return turn == 0 }, 1},
		"in every turn":      {func(int) bool { return true }, slowed},
		"held up by a dozen": {func(turn int) bool { return turn%12 == 0 }, slowed},
	} {
		synctest.Test(t, func(t *testing.T) {
			g, began := New(1), time.Now()
			for turn := range turns {
				_ = g.Do(t.Context(), func(context.Context) error { // a refusal would show in the share
					if time.Sleep(each); c.contendsIn(turn) {
						g.Contend()
					}
					return nil
				})
			}
			if got := float64(turns*each) / float64(time.Since(began)); got < c.want || got > c.want*1.05 {
				t.Errorf("contended %s: got %.3f of the time, want %.3f", name, got, c.want)
			}
		})
	}
}

func TestAsideLendsTheTurnOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, began := New(1), time.Now()
		var turns sync.WaitGroup
		for range 3 {
			turns.Go(func() {
				err := g.Do(t.Context(), func(ctx context.Context) error {
					Aside(ctx, func() { Aside(ctx, func() { time.Sleep(time.Second) }) })
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		if turns.Wait(); time.Since(began) != time.Second || len(g.slots) != 1 {
			t.Errorf("three waits took %s and left %d slots, want 1s and 1", time.Since(began), len(g.slots))
		}
	})
}
