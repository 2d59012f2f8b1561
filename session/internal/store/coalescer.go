package store

import (
	"context"
	"runtime"
	"sync"
)

// maxCoalesced bounds the questions of one round trip.
const maxCoalesced = 500

// coalescer turns questions that are asked at the same time into one round trip. That is how
// a gateway instance that starts under load fetches its sessions in batches.
//
// It sets no timer to fill a batch: a lone question is sent right away, and those that come while
// it is under way go together next. So no answer is older than its question.
type coalescer[Q, A any] struct {
	// ask answers questions, in their order.
	ask func(context.Context, []Q) ([]A, error)

	mu sync.Mutex
	// busy is set while a round trip is under way.
	busy    bool
	waiting []*roundTrip[Q, A]
}

// roundTrip is a batch of questions. answers and err may be read once done is closed.
type roundTrip[Q, A any] struct {
	questions []Q
	answers   []A
	err       error
	done      chan struct{}
}

// do answers one question.
func (c *coalescer[Q, A]) do(ctx context.Context, question Q) (answer A, _ error) {
	trip, place := c.enqueue(question)
	if trip == nil {
		defer c.handOver()
		// Requests that are ready to run get to ask too. On one core, a Redis nearby
		// would often have answered before any of them ran, and each would go alone.
		runtime.Gosched()
		answers, err := c.ask(ctx, []Q{question})
		if err != nil {
			return answer, err
		}
		return answers[0], nil
	}
	select {
	case <-ctx.Done():
		return answer, ctx.Err()
	case <-trip.done:
	}
	if trip.err != nil {
		return answer, trip.err
	}
	return trip.answers[place], nil
}

// enqueue adds a question to a later round trip. If none is under way it returns nil, and the caller is to ask.
func (c *coalescer[Q, A]) enqueue(question Q) (trip *roundTrip[Q, A], place int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.busy {
		c.busy = true
		return nil, 0
	}
	if len(c.waiting) == 0 || len(c.waiting[len(c.waiting)-1].questions) == maxCoalesced {
		c.waiting = append(c.waiting, &roundTrip[Q, A]{done: make(chan struct{})})
	}
	trip = c.waiting[len(c.waiting)-1]
	trip.questions = append(trip.questions, question)
	return trip, len(trip.questions) - 1
}

// next returns the oldest waiting round trip. If there is none, the coalescer is no longer busy.
func (c *coalescer[Q, A]) next() *roundTrip[Q, A] {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) == 0 {
		c.busy = false
		c.waiting = nil
		return nil
	}
	trip := c.waiting[0]
	c.waiting = c.waiting[1:]
	return trip
}

// handOver makes the waiting round trips in the background, so that no caller works for the others.
func (c *coalescer[Q, A]) handOver() {
	first := c.next()
	if first == nil {
		return
	}
	go func() {
		for trip := first; trip != nil; trip = c.next() {
			ctx, cancel := context.WithTimeout(context.Background(), 2*Timeout) // go-redis tries twice
			trip.answers, trip.err = c.ask(ctx, trip.questions)
			cancel()
			close(trip.done)
		}
	}()
}
