// Package bufferpool lends out large buffers, but only so many at a time.
//
// It is for buffers that make work cheaper and that the work can do without.
// A client that stalls keeps the one that it has, so without a limit many such
// clients would use up the memory. With it they can only take the saving away.
package bufferpool

import (
	"sync"
	"sync/atomic"
)

// A Pool lends buffers of one size. Make one with New.
type Pool struct {
	size  int
	limit int32
	lent  atomic.Int32
	spare sync.Pool
}

// A Buffer is on loan from a Pool.
type Buffer struct {
	// Bytes may hold what an earlier borrower left there.
	Bytes []byte
}

// New returns a pool of buffers of that size, of which at most limit are lent at a time.
func New(size int, limit int32) *Pool { return &Pool{size: size, limit: limit} }

// Borrow returns a buffer, or nil if all are lent.
func (p *Pool) Borrow() *Buffer {
	if p.lent.Add(1) > p.limit {
		p.lent.Add(-1)
		return nil
	}
	if buffer, ok := p.spare.Get().(*Buffer); ok {
		return buffer
	}
	return &Buffer{Bytes: make([]byte, p.size)}
}

// Return takes back a buffer that Borrow gave.
func (p *Pool) Return(buffer *Buffer) {
	p.spare.Put(buffer)
	p.lent.Add(-1)
}
