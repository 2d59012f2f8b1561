package gather

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/samlward/samlward/internal/bufferpool"
)

// started returns a connection with one buffer to itself, and its peer.
// The pipe between them holds nothing, like a socket that is full.
func started(t *testing.T) (*Conn, net.Conn) {
	near, far := net.Pipe()
	t.Cleanup(func() { _ = far.Close() })
	c := New(near)
	c.buffers = bufferpool.New(bufferSize, 1)
	c.Start()
	return c, far
}

func write(t *testing.T, c *Conn, text string) {
	t.Helper()
	if n, err := io.WriteString(c, text); n != len(text) || err != nil {
		t.Fatalf("wrote %d of %d bytes: %v", n, len(text), err)
	}
}

// wantWrite reads once, which from a pipe gives what one write sent.
func wantWrite(t *testing.T, peer net.Conn, want string) {
	t.Helper()
	buffer := make([]byte, bufferSize)
	n, err := peer.Read(buffer)
	if got := string(buffer[:n]); got != want || err != nil {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func wantBufferReturned(t *testing.T, c *Conn) {
	t.Helper()
	synctest.Wait()
	if c.buffers.Borrow() == nil {
		t.Error("the connection still has its buffer")
	}
}

func TestWritesBeforeTheSenderRunsGoOutAsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, peer := started(t)
		c.isSendDue = true // as if the sender were waiting for its turn
		write(t, c, "header ")
		write(t, c, "body")
		go c.sendSoon()
		wantWrite(t, peer, "header body")
		wantBufferReturned(t, c)
	})
}

func TestALoneWriteIsSentWithoutDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, peer := started(t)
		began := time.Now()
		write(t, c, "event")
		wantWrite(t, peer, "event")
		if waited := time.Since(began); waited != 0 {
			t.Errorf("it waited for %v", waited)
		}
	})
}

func TestBytesArriveWholeAndInOrder(t *testing.T) {
	for name, spareBuffers := range map[string]int32{"with a buffer": 1, "with none to be had": 0} {
		t.Run(name, func(t *testing.T) {
			c, peer := started(t)
			c.buffers = bufferpool.New(bufferSize, spareBuffers)
			source := rand.NewChaCha8([32]byte{1})
			sizes := []int{0, 1, 9, 4 << 10, 16 << 10, bufferSize - 1, bufferSize, bufferSize + 1}
			sent := make([]byte, 4<<20)
			_, _ = source.Read(sent)
			go func() {
				defer c.Close()
				for rest := sent; len(rest) > 0; {
					n, err := c.Write(rest[:min(len(rest), sizes[rand.New(source).IntN(len(sizes))])])
					if err != nil {
						t.Error(err)
						return
					}
					rest = rest[n:]
				}
			}()
			if got, err := io.ReadAll(peer); !bytes.Equal(got, sent) || err != nil {
				t.Errorf("got %d bytes and %v, which are not the %d that were sent", len(got), err, len(sent))
			}
		})
	}
}

// crypto/tls sets a deadline that has passed right after its last write.
func TestADeadlineStaysWithTheBytesWrittenUnderIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, peer := started(t)
		_ = c.SetWriteDeadline(time.Now().Add(time.Minute))
		write(t, c, "last")
		_ = c.SetWriteDeadline(time.Now())
		time.Sleep(time.Minute - time.Second)
		wantWrite(t, peer, "last")
	})
}

func TestAPeerThatTakesNothingIsCutOffAtTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := started(t)
		began := time.Now()
		_ = c.SetWriteDeadline(began.Add(time.Minute))
		write(t, c, "unwanted")
		_ = c.SetWriteDeadline(time.Time{})
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.ErrClosedPipe) || time.Since(began) != time.Minute {
			t.Errorf("the reader got %v after %v, want a closed connection after a minute", err, time.Since(began))
		}
		if _, err := c.Write([]byte("more")); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the next write gave %v, want the timeout", err)
		}
		wantBufferReturned(t, c)
	})
}

func TestCloseSendsWhatIsHeldButDoesNotWaitForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, peerReads := range []bool{true, false} {
			c, peer := started(t)
			c.isSendDue = true // so that only Close can send
			write(t, c, "last")
			began := time.Now()
			closed := make(chan error)
			go func() { closed <- c.Close() }()
			if peerReads {
				wantWrite(t, peer, "last")
			}
			err := <-closed
			if waited := time.Since(began); peerReads && (err != nil || waited != 0) || !peerReads && (err == nil || waited != closeTimeout) {
				t.Errorf("the peer reads: %t; Close gave %v after %v", peerReads, err, waited)
			}
			if _, err := c.Write([]byte("late")); err == nil {
				t.Error("a write after Close was accepted")
			}
			wantBufferReturned(t, c)
		}
	})
}

func TestCloseInterruptsAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := started(t)
		failed := make(chan error)
		go func() {
			_, err := c.Write(make([]byte, 2*bufferSize))
			failed <- err
		}()
		synctest.Wait()
		began := time.Now()
		_ = c.Close()
		if err := <-failed; !errors.Is(err, io.ErrClosedPipe) || time.Since(began) != 0 {
			t.Errorf("the write gave %v after %v", err, time.Since(began))
		}
	})
}

func TestBeforeStartAWriteIsTheConnectionsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		c := New(near)
		_ = c.SetDeadline(time.Now().Add(time.Second))
		if n, err := c.Write([]byte("unwanted")); n != 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %d, %v; want a timeout", n, err)
		}
	})
}
