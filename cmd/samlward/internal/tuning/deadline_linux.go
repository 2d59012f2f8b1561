//go:build amd64 || arm64

package tuning

import (
	"net"
	"os"
	"sync"
	"time"
)

// This file spares a quick HTTP/1 request one read, and most changes of the read deadline.
//
// While a handler works, net/http watches for the client's leaving: it clears the
// deadline and reads one byte. Afterwards it stops that read with a deadline in the
// past. Here the watch first waits a little, and is mostly stopped before it begins.

// watchDelay is how long a client's leaving may go unnoticed.
const watchDelay = 250 * time.Millisecond

// longAgo tells, without a look at the clock, that the deadline which stops a watch has passed.
var longAgo = time.Date(1980, time.January, 1, 0, 0, 0, 0, time.UTC)

// readDeadline holds a connection's read deadline, and gives it to the socket only for a read.
type readDeadline struct {
	socket net.Conn
	// resume gets one signal for each watch that has waited.
	resume chan struct{}

	mu sync.Mutex
	// wanted was set last, and applied is what the socket has.
	wanted, applied time.Time
	// wasJustCleared is set from the clearing of the deadline until the next read.
	wasJustCleared bool
	// readers counts the reads that have gone on to the socket.
	readers        int
	isWatchWaiting bool
	// isTimerSet is set while a timer is to resume the watch. Successive watches share that timer.
	isTimerSet bool
	isClosed   bool
}

func newReadDeadline(socket net.Conn) readDeadline {
	return readDeadline{socket: socket, resume: make(chan struct{}, 1)}
}

func (d *readDeadline) set(deadline time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted = deadline
	d.wasJustCleared = deadline.IsZero()
	d.endWait()
	if d.readers == 0 {
		return nil
	}
	return d.apply()
}

// beginRead must come before each read of that many bytes. Unless it fails, endRead must follow.
func (d *readDeadline) beginRead(size int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	isWatch := size == 1 && d.wasJustCleared
	d.wasJustCleared = false
	if isWatch && !d.isClosed {
		d.wait()
	}
	if !d.wanted.IsZero() && d.wanted.Before(longAgo) {
		return os.ErrDeadlineExceeded
	}
	d.readers++
	_ = d.apply() // it fails only on a closed socket, which the read reports
	return nil
}

func (d *readDeadline) endRead() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.readers--
}

// noteClosed lets the watch that waits, and any later one, go on to find the socket closed.
func (d *readDeadline) noteClosed() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.isClosed = true
	d.endWait()
}

func (d *readDeadline) onTimer() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.isTimerSet = false
	d.endWait()
}

// The caller of the rest has the lock.

// wait gives up the lock until the deadline is set, the connection is closed, or the timer fires.
func (d *readDeadline) wait() {
	if !d.isTimerSet {
		d.isTimerSet = true
		// The timers of all connections fire together, so that they wake the process once.
		due := time.Now().Truncate(watchDelay).Add(watchDelay)
		time.AfterFunc(min(time.Until(due), watchDelay), d.onTimer)
	}
	d.isWatchWaiting = true
	d.mu.Unlock()
	<-d.resume
	d.mu.Lock()
}

func (d *readDeadline) endWait() {
	if d.isWatchWaiting {
		d.isWatchWaiting = false
		d.resume <- struct{}{}
	}
}

func (d *readDeadline) apply() error {
	if d.applied.Equal(d.wanted) {
		return nil
	}
	d.applied = d.wanted
	return d.socket.SetReadDeadline(d.wanted)
}
