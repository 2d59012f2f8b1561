//go:build amd64 || arm64

package tuning

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
)

// longRun is how many bytes a connection may move without waiting before the others get a look.
const longRun = 256 << 10

// pollPipe is a pipe that the runtime polls along with the sockets.
type pollPipe struct {
	reader syscall.RawConn
	writer *os.File
}

var sharedPipe = sync.OnceValues(func() (pollPipe, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return pollPipe{}, err
	}
	reader, err := r.SyscallConn()
	return pollPipe{reader: reader, writer: w}, err
})

// pollsSeen counts the polls that awaitPoll has waited for.
var pollsSeen atomic.Uint64

// awaitPoll returns once the runtime has looked which sockets are ready. A lone
// core that is never out of work looks only every 10 ms, so one fast download
// would hold up every step of every other request that long.
func awaitPoll() {
	if runtime.GOMAXPROCS(0) > 1 {
		return
	}
	pipe, err := sharedPipe()
	if err != nil {
		return
	}
	// The first call writes a byte and waits for the poller to report it. The second takes it back.
	oneByte := make([]byte, 1)
	waiting := false
	seenBefore := pollsSeen.Load()
	_ = pipe.reader.Read(func(fd uintptr) (done bool) {
		if waiting {
			_, _ = syscall.Read(int(fd), oneByte)
			pollsSeen.Add(1)
			return true
		}
		// Callers get the pipe one at a time. One poll serves all who have queued for it.
		if pollsSeen.Load() != seenBefore {
			return true
		}
		_, err := pipe.writer.Write(oneByte)
		waiting = err == nil
		return !waiting
	})
}
