//go:build linux

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/samlward/samlward/internal/test/testenv"
)

// tick is the unit of /proc/PID/stat on every Linux port.
const tick = 10 * time.Millisecond

// cpu is the user and system time of all the target's processes and their children.
func (t *target) cpu() (total time.Duration) {
	stats, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is sound
	for _, path := range stats {
		stat, err := os.ReadFile(path)
		if err != nil {
			continue // it has just exited
		}
		// The fields after the command's name start with state, parent and process group.
		fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
		if !slices.ContainsFunc(t.processes, func(p *testenv.Process) bool { return strconv.Itoa(p.PID()) == fields[2] }) {
			continue
		}
		pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
		total += cpuClockOf(pid)
		for _, ofExitedChildren := range fields[13:15] {
			ticks, _ := strconv.Atoi(ofExitedChildren)
			total += time.Duration(ticks) * tick
		}
	}
	return total
}

// cpuClockOf returns a process's own CPU time, or zero if it has exited. Ticks are too coarse for a light load.
func cpuClockOf(pid int) time.Duration {
	const schedulerClock = 2 // the rest of the ID is as clock_getcpuclockid(3) makes it
	var used unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|schedulerClock), &used)
	return time.Duration(used.Nano())
}

// peakMB is the most that the listening process has had resident.
func (t *target) peakMB(b *testing.B) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", t.processes[0].PID()))
	check(b, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	check(b, err)
	return kibibytes * 1024 / 1e6
}
