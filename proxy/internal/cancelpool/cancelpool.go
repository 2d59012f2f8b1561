// Package cancelpool lends contexts that can be cancelled, to work that is usually quick.
//
// context.WithCancelCause makes channels and maps that tie the new context to its
// parent and to its children. For a small proxied request they take 4% of the CPU.
// A borrowed context keeps its own from one borrower to the next, and is tied to
// its parent only if the work is still going on when a timer fires.
package cancelpool

import (
	"context"
	"sync"
	"time"
)

// Delay is how long a borrowed context may outlive its parent.
const Delay = 250 * time.Millisecond

// Pool holds what nobody has borrowed. The zero value is empty, and ready for use.
type Pool struct{ idle sync.Pool }

// canceller serves one borrower after another, until it is cancelled or tied to a parent.
type canceller struct {
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu sync.Mutex
	// borrower is nil while the canceller is idle.
	borrower *Context
	// isCheckDue is set while a timer is to call tieToParent. Borrowers share that timer.
	isCheckDue bool
	isTied     bool
}

// Context is a borrowed context. It has its parent's values, but reports no deadline.
type Context struct {
	context.Context
	parent context.Context
	pool   *Pool
	lent   *canceller
}

// Borrow returns a context that ends when it is cancelled, or within Delay of parent's end.
func (p *Pool) Borrow(parent context.Context) *Context {
	lent, isReused := p.idle.Get().(*canceller)
	if !isReused {
		lent = new(canceller)
		lent.ctx, lent.cancel = context.WithCancelCause(context.Background())
	}
	lent.mu.Lock()
	defer lent.mu.Unlock()
	lent.borrower = &Context{Context: lent.ctx, parent: parent, pool: p, lent: lent}
	if !lent.isCheckDue {
		lent.isCheckDue = true
		time.AfterFunc(Delay, lent.tieToParent)
	}
	return lent.borrower
}

// tieToParent has the context end with the parent of its present borrower, if it has one.
func (c *canceller) tieToParent() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isCheckDue = false
	if c.borrower == nil {
		return
	}
	c.isTied = true
	parent := c.borrower.parent
	untie := context.AfterFunc(parent, func() { c.cancel(context.Cause(parent)) })
	context.AfterFunc(c.ctx, func() { untie() })
}

// Value implements context.Context.
func (c *Context) Value(key any) any {
	// This is how package context finds the cause, and where to enter a child.
	if own := c.Context.Value(key); own != nil {
		return own
	}
	return c.parent.Value(key)
}

// Cancel is a context.CancelCauseFunc. After Return it does nothing, so it cannot reach a later borrower.
func (c *Context) Cancel(cause error) {
	c.lent.mu.Lock()
	defer c.lent.mu.Unlock()
	if c.lent.borrower == c {
		c.lent.cancel(cause)
	}
}

// Return gives the context back. It must be called once, when all work under the context
// is over: the context may never end, or may end because a later borrower cancels it.
func (c *Context) Return() {
	lent := c.lent
	lent.mu.Lock()
	defer lent.mu.Unlock()
	lent.borrower = nil
	if lent.isTied || lent.ctx.Err() != nil {
		lent.cancel(nil)
		return
	}
	c.pool.idle.Put(lent)
}
