//go:build amd64 || arm64

package tuning

import (
	"errors"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on synctest's clock.

// deadlineRecorder is a socket that notes the deadlines that it is given.
type deadlineRecorder struct {
	net.Conn
	deadlines []time.Time
}

func (r *deadlineRecorder) SetReadDeadline(deadline time.Time) error {
	r.deadlines = append(r.deadlines, deadline)
	return nil
}

func TestTheSocketGetsOnlyDeadlinesThatAReadMeets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket := new(deadlineRecorder)
		d := newReadDeadline(socket)
		in := func(seconds int) time.Time { return time.Now().Add(time.Duration(seconds) * time.Second) }
		_ = d.set(in(1))
		_ = d.set(in(2))
		_ = d.beginRead(4096)
		_ = d.set(in(3))
		d.endRead()
		_ = d.set(in(4))
		if want := []time.Time{in(2), in(3)}; !slices.Equal(socket.deadlines, want) {
			t.Errorf("got %v, want %v", socket.deadlines, want)
		}
	})
}

func TestAWatchWaitsUntilItHasCauseToGoOn(t *testing.T) {
	for name, c := range map[string]struct {
		cause func(*readDeadline)
		want  error
	}{
		"it is stopped":         {func(d *readDeadline) { _ = d.set(time.Unix(1, 0)) }, os.ErrDeadlineExceeded},
		"it is given more time": {func(d *readDeadline) { _ = d.set(time.Now().Add(time.Hour)) }, nil},
		"the delay has passed":  {func(*readDeadline) { time.Sleep(watchDelay) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := newReadDeadline(new(deadlineRecorder))
				for request := range 3 {
					_ = d.set(time.Time{})
					began := make(chan error, 1)
					go func() { began <- d.beginRead(1) }()
					synctest.Wait()
					if len(began) > 0 {
						t.Fatalf("watch %d did not wait", request)
					}
					c.cause(&d)
					synctest.Wait()
					if len(began) == 0 {
						t.Fatalf("watch %d still waits", request)
					}
					if err := <-began; !errors.Is(err, c.want) {
						t.Errorf("watch %d got %v, want %v", request, err, c.want)
					}
				}
			})
		})
	}
}

func TestNoWatchWaitsOnAClosedSocket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newReadDeadline(new(deadlineRecorder))
		start := time.Now()
		go func() {
			synctest.Wait() // until the first watch waits
			d.noteClosed()
		}()
		for watch := range 2 {
			_ = d.set(time.Time{})
			_ = d.beginRead(1)
			d.endRead()
			if waited := time.Since(start); waited != 0 {
				t.Fatalf("watch %d waited for %v", watch, waited)
			}
		}
	})
}

func TestOtherReadsDoNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newReadDeadline(new(deadlineRecorder))
		start := time.Now()
		_ = d.set(time.Time{})
		for _, size := range []int{9, 1, 9, 1} { // HTTP/2 frames of one byte
			_ = d.beginRead(size)
			d.endRead()
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("they waited for %v", waited)
		}
	})
}
