//go:build amd64 || arm64

package tuning

import (
	"runtime"
	"sync"
	"testing"
)

func TestOnePollServesAllWhoWait(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const callers = 100
	before := pollsSeen.Load()
	var running sync.WaitGroup
	for range callers {
		running.Go(awaitPoll)
	}
	running.Wait()
	if polls := pollsSeen.Load() - before; polls == 0 || polls > callers/2 {
		t.Errorf("%d callers waited for %d polls", callers, polls)
	}
}
