package tuning

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/test/testenv"
)

func TestMoreCoresOnlyWhereTheyHelp(t *testing.T) {
	defaultCores(t)
	quiet := load{used: 0.2, idle: 15}
	spare := load{used: 0.9, idle: 3}
	queue := load{used: 1, wait: 30 * time.Millisecond}
	rush := load{used: 1.35, idle: 0.2}
	for name, c := range map[string]struct {
		// Each load lasts for linger.
		loads      []load
		wantSpread bool
	}{
		"quiet":                                  {[]load{quiet}, false},
		"busy, with cores to spare":              {[]load{spare}, true},
		"busy, and the app has the other core":   {[]load{{used: 1, idle: 0.3}}, false},
		"using several on a full machine":        {[]load{{used: 3.5}}, true},
		"a long queue on a full machine":         {[]load{queue}, true},
		"a long queue under a limit on its time": {[]load{{used: 0.5, idle: 15, wait: 30 * time.Millisecond}}, true},
		"after a queue, one core would do":       {[]load{queue, {used: 1.15, idle: 0.3}}, false},
		"after a queue, the rush goes on":        {[]load{queue, rush, rush}, true},
		"the cores to spare are gone":            {[]load{spare, rush}, false},
		"a queue of long ago":                    {[]load{queue, quiet, spare, rush}, false},
	} {
		var g governor
		now := time.Unix(1000, 0)
		for _, l := range c.loads {
			for range linger / interval {
				now = now.Add(interval)
				g.observe(l, now)
			}
		}
		if g.onOne == c.wantSpread {
			t.Errorf("%s: on one core: %t", name, g.onOne)
		}
	}
}

func TestLoadFromTwoReadings(t *testing.T) {
	before := clocks{wall: time.Unix(1000, 0), used: 60, idle: 3600}
	now := clocks{before.wall.Add(2 * time.Second), 61, 3606}
	if got, want := now.since(before, now.wall.Add(-time.Millisecond)), (load{0.5, 3, time.Millisecond}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestIdleTime(t *testing.T) {
	for text, want := range map[string]float64{
		"11927.09 6819.16\n":           6819.16,
		"63000000.00 16000000000.25\n": 16000000000.25, // 256 cores after two years
		"35.00 0.00\n":                 0,
		"35.00\n":                      0,
		"":                             0,
	} {
		if got, ok := parseIdle(text); ok != (want != 0) || got != want {
			t.Errorf("%q: got %v, %t", text, got, ok)
		}
	}
}

// defaultCores skips the test where Go would use one core anyway.
func defaultCores(t *testing.T) int {
	t.Cleanup(runtime.SetDefaultGOMAXPROCS)
	runtime.SetDefaultGOMAXPROCS()
	if runtime.GOMAXPROCS(0) == 1 {
		t.Skip("this needs two cores")
	}
	return runtime.GOMAXPROCS(0)
}

func TestSpreadsForAQueueOrLastingRoomAndGathersAfterALull(t *testing.T) {
	all := defaultCores(t)
	quiet := load{idle: 4}
	heavy := load{used: 1, idle: 3}
	queue := load{used: 1, wait: 2 * longWait}
	var g governor
	now := time.Unix(1000, 0)
	for i, step := range []struct {
		after time.Duration
		load  load
		want  int
	}{
		{interval, quiet, 1},
		{interval, heavy, 1},
		{interval, quiet, 1},
		{interval, heavy, 1},
		{interval, heavy, 1},
		{interval, heavy, all},
		{linger - interval, quiet, all},
		{interval, quiet, 1},
		{interval, queue, all},
		{linger - interval, quiet, all},
		{interval, quiet, 1},
	} {
		now = now.Add(step.after)
		g.observe(step.load, now)
		if runtime.GOMAXPROCS(0) != step.want {
			t.Fatalf("step %d: on %d cores, want %d", i, runtime.GOMAXPROCS(0), step.want)
		}
	}
}

func TestFollowsTheProcessAndRestoresTheDefault(t *testing.T) {
	all := defaultCores(t)
	if _, ok := readClocks(); !ok {
		t.Skip("this needs Linux's /proc/uptime")
	}
	awaitCores := func(what string, want int) {
		testenv.Eventually(t, what, func() bool { return runtime.GOMAXPROCS(0) == want })
	}
	governing, stop := context.WithCancel(t.Context())
	go governCores(governing)
	awaitCores("one core while idle", 1)

	working, rest := context.WithCancel(t.Context())
	for range 8 {
		go func() {
			for working.Err() == nil { //nolint:revive // it is the load
			}
		}()
	}
	awaitCores("every core while busy", all)
	rest()
	awaitCores("one core again", 1)
	stop()
	awaitCores("Go's default at the end", all)
}
