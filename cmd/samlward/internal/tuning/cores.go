package tuning

import (
	"context"
	"runtime"
	"time"
)

// This file keeps the process on one core for as long as more would not help.
//
// net/http hands each request between four goroutines. Where Go has a second
// core, every handover wakes a thread there and moves the request to a cold
// cache, so a request costs a third to a half more CPU.

const (
	interval = 100 * time.Millisecond
	// linger outlasts the lulls in a load, since each switch stops the world.
	linger = time.Second

	// busy is the use of one core at which work begins to queue.
	busy = 0.7
	// worthwhile is how many cores must be had for spreading out to repay its cost.
	worthwhile = 1.7
	// lastingRoom is for how many intervals they must be had. Linux counts idle time in steps of
	// 10 ms, so a single interval often shows room that is not there.
	lastingRoom = 3
	// beyondOne is the use of several cores at which a queue would soon be back on one.
	beyondOne = 1.25
	// longWait spreads out whatever else the machine does: its other work may be of lower priority.
	longWait = 20 * time.Millisecond
)

// load describes one interval.
type load struct {
	// used is what this process had and idle is what nobody had, in cores.
	used, idle float64
	// wait is how long a goroutine that was ready had to wait.
	wait time.Duration
}

func (l load) hasRoomToSpread() bool { return l.used > busy && l.used+l.idle > worthwhile }

// governor switches between one core and Go's default.
type governor struct {
	onOne bool
	// neededAt is when more cores were last needed.
	neededAt time.Time
	// hadLongWait is set from a long wait until the return to one core.
	hadLongWait bool
	// roomyIntervals counts the latest intervals in a row that had room to spread.
	roomyIntervals int
}

func (g *governor) observe(l load, now time.Time) {
	hasLongWait := l.wait > longWait
	g.hadLongWait = hasLongWait || g.hadLongWait && !g.onOne
	// Spreading out ends the wait, so then only the use of cores shows that its cause goes on.
	wouldQueue := hasLongWait || g.hadLongWait && l.used > beyondOne

	g.roomyIntervals++
	if !l.hasRoomToSpread() {
		g.roomyIntervals = 0
	}
	if wouldQueue || g.roomyIntervals >= lastingRoom {
		g.neededAt = now
	}
	g.keepToOne(now.Sub(g.neededAt) >= linger)
}

func (g *governor) keepToOne(one bool) {
	switch {
	case one && !g.onOne:
		runtime.GOMAXPROCS(1)
	case !one && g.onOne:
		runtime.SetDefaultGOMAXPROCS()
	}
	g.onOne = one
}

// governCores sets GOMAXPROCS by the load until ctx ends. Where the load cannot be
// read it returns, and leaves Go's default.
func governCores(ctx context.Context) {
	var g governor
	defer g.keepToOne(false)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	before, ok := readClocks()
	if !ok {
		return
	}
	for {
		select {
		case <-ctx.Done():
			return
		case due := <-ticker.C:
			runtime.Gosched() // a timer lets its goroutine jump the queue
			now, ok := readClocks()
			if !ok {
				return
			}
			g.observe(now.since(before, due), now.wall)
			before = now
		}
	}
}
