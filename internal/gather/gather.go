// Package gather joins the writes to an HTTP/2 connection into fewer system calls.
//
// net/http writes an answer's header and body apart, and each 16 KB of a long
// body in two parts. Every part costs a system call and a packet, which
// together take more CPU than encrypting the bytes does.
package gather

import (
	"errors"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/bufferpool"
)

const (
	bufferSize = 64 << 10
	// maxBuffers bounds the memory of all connections together, at 8 MiB. A connection
	// holds a buffer only while bytes wait in it, and writes directly if it gets none.
	maxBuffers = 128
	// closeTimeout is how long Close waits for a peer to take the last bytes. crypto/tls allows as long.
	closeTimeout = 5 * time.Second
)

var buffers = bufferpool.New(bufferSize, maxBuffers)

// Conn is a connection that, after Start, holds each write back until the
// goroutines that are ready to run have added theirs. It never waits for a timer.
//
// The failure of a write that was held back closes the connection, and later writes return it.
// A write deadline applies to the writes that come after it, not to one that is under way.
type Conn struct {
	net.Conn
	buffers *bufferpool.Pool
	started atomic.Bool
	// writers counts the calls of Write that are under way.
	writers atomic.Int32

	deadlineMu sync.Mutex
	deadline   time.Time

	// mu guards the rest, and is held while writing to the connection.
	mu sync.Mutex
	// held has heldSize bytes that are to be sent by heldDeadline. It is nil when none wait.
	held         *bufferpool.Buffer
	heldSize     int
	heldDeadline time.Time
	// isSendDue is set from when sendSoon is started until it sends.
	isSendDue bool
	failure   error
}

// New returns a connection that behaves as conn does until Start is called.
func New(conn net.Conn) *Conn { return &Conn{Conn: conn, buffers: buffers} }

// NetConn returns the connection that was given to New.
func (c *Conn) NetConn() net.Conn { return c.Conn }

// Start begins to gather writes. It may be called again, and from any goroutine.
func (c *Conn) Start() {
	if !c.started.Load() {
		c.started.Store(true)
	}
}

// Write blocks only while the bytes that are held leave no room for p.
func (c *Conn) Write(p []byte) (int, error) {
	if !c.started.Load() {
		return c.Conn.Write(p)
	}
	c.writers.Add(1)
	defer c.writers.Add(-1)
	deadline := c.writeDeadline()
	c.lockBy(deadline)
	defer c.mu.Unlock()

	if c.heldSize+len(p) > bufferSize {
		c.heldDeadline = deadline
		c.sendHeld()
	}
	if c.failure != nil {
		return 0, c.failure
	}
	if c.held == nil && len(p) <= bufferSize {
		c.held = c.buffers.Borrow()
	}
	if c.held == nil {
		return c.send(p, deadline)
	}
	c.heldSize += copy(c.held.Bytes[c.heldSize:], p)
	c.heldDeadline = deadline
	if !c.isSendDue {
		c.isSendDue = true
		go c.sendSoon()
	}
	return len(p), nil
}

// lockBy takes mu. Whoever has it may be stuck in a write, which is given that deadline.
func (c *Conn) lockBy(deadline time.Time) {
	if c.mu.TryLock() {
		return
	}
	if !deadline.IsZero() {
		_ = c.Conn.SetWriteDeadline(deadline) // it fails only if the write has failed too
	}
	c.mu.Lock()
}

// sendSoon lets the goroutines that are ready run first, and then sends all that is held.
func (c *Conn) sendSoon() {
	runtime.Gosched()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isSendDue = false
	c.sendHeld()
}

// sendHeld writes the bytes that are held, if any, and gives their buffer back.
func (c *Conn) sendHeld() {
	if c.held == nil {
		return
	}
	_, err := c.send(c.held.Bytes[:c.heldSize], c.heldDeadline)
	c.buffers.Return(c.held)
	c.held = nil
	c.heldSize = 0
	if err != nil {
		c.failure = err
		_ = c.Conn.Close() // the writer has been told of success, so the reader must notice
	}
}

func (c *Conn) send(p []byte, deadline time.Time) (int, error) {
	if err := c.Conn.SetWriteDeadline(deadline); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *Conn) writeDeadline() time.Time {
	c.deadlineMu.Lock()
	defer c.deadlineMu.Unlock()
	return c.deadline
}

// SetWriteDeadline implements net.Conn. After Start, the deadline stays with the bytes that are written under it.
func (c *Conn) SetWriteDeadline(deadline time.Time) error {
	c.deadlineMu.Lock()
	defer c.deadlineMu.Unlock()
	c.deadline = deadline
	if c.started.Load() {
		return nil
	}
	return c.Conn.SetWriteDeadline(deadline)
}

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(deadline time.Time) error {
	return errors.Join(c.SetReadDeadline(deadline), c.SetWriteDeadline(deadline))
}

// Close sends what is held, and closes the connection. If a Write is under way, it
// closes at once, since whoever calls it then means to interrupt that Write.
func (c *Conn) Close() error {
	if !c.started.Load() || c.writers.Load() > 0 {
		return c.Conn.Close()
	}
	giveUp := time.AfterFunc(closeTimeout, func() { _ = c.Conn.Close() })
	defer giveUp.Stop()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sendHeld()
	if c.failure != nil {
		return c.failure
	}
	c.failure = net.ErrClosed
	return c.Conn.Close()
}

// CloseWrite passes on a half close, which net/http uses in HTTP/1 only, and so before Start.
func (c *Conn) CloseWrite() error {
	tcp, ok := c.Conn.(interface{ CloseWrite() error })
	if !ok || c.started.Load() {
		return errors.ErrUnsupported
	}
	return tcp.CloseWrite()
}
