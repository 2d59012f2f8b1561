package cancelpool

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// The tests that sleep run on synctest's clock.

var errCause = errors.New("the cause")

func TestCancelReachesChildrenWithItsCause(t *testing.T) {
	var pool Pool
	borrowed := pool.Borrow(t.Context())
	defer borrowed.Return()
	child, stop := context.WithCancel(borrowed)
	defer stop()

	borrowed.Cancel(errCause)
	for name, ctx := range map[string]context.Context{"the context": borrowed, "its child": child} {
		if cause := context.Cause(ctx); !errors.Is(cause, errCause) {
			t.Errorf("%s has the cause %v", name, cause)
		}
	}
}

func TestEndsWithinDelayOfItsParent(t *testing.T) {
	for _, parentLife := range []time.Duration{0, Delay / 2, Delay, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			var pool Pool
			pool.Borrow(t.Context()).Return()
			parent, end := context.WithCancelCause(t.Context())
			borrowed := pool.Borrow(parent)
			defer borrowed.Return()

			time.Sleep(parentLife)
			if borrowed.Err() != nil {
				t.Fatalf("it ended before a parent that lives for %v", parentLife)
			}
			end(errCause)
			time.Sleep(max(Delay-parentLife, 0))
			synctest.Wait()
			if cause := context.Cause(borrowed); !errors.Is(cause, errCause) {
				t.Errorf("after a parent that lived for %v, the cause is %v", parentLife, cause)
			}
		})
	}
}

func TestNothingOfOneBorrowerReachesTheNext(t *testing.T) {
	type key struct{}
	for name, use := range map[string]func(*Context){
		"quick":     func(*Context) {},
		"slow":      func(*Context) { time.Sleep(2 * Delay) },
		"cancelled": func(c *Context) { c.Cancel(errCause) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var pool Pool
				parent, end := context.WithCancel(context.WithValue(t.Context(), key{}, "first"))
				first := pool.Borrow(parent)
				use(first)
				first.Return()
				second := pool.Borrow(context.WithValue(t.Context(), key{}, "second"))
				defer second.Return()

				first.Cancel(errCause)
				end()
				time.Sleep(2 * Delay)
				if cause := context.Cause(second); cause != nil {
					t.Errorf("the next borrower's context ended: %v", cause)
				}
				if first.Value(key{}) != "first" || second.Value(key{}) != "second" {
					t.Errorf("the values are %v and %v", first.Value(key{}), second.Value(key{}))
				}
			})
		})
	}
}

func TestQuickWorkSharesAContext(t *testing.T) {
	var pool Pool
	const borrowers = 100
	distinct := map[<-chan struct{}]bool{}
	for range borrowers {
		borrowed := pool.Borrow(t.Context())
		distinct[borrowed.Done()] = true
		borrowed.Return()
	}
	// Under the race detector, sync.Pool drops a quarter of what it is given.
	if len(distinct) > borrowers*3/4 {
		t.Errorf("%d borrowers had %d contexts", borrowers, len(distinct))
	}
}
