//go:build linux

package bench

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"
)

var rounds = flag.Int("rounds", 7, "how often each target is loaded")

// roundLength is that of the gateway's background check, so that each round pays for one.
const roundLength = 5 * time.Second

// cpuPerRequest loads the targets in turn, round after round. It prints a row
// for each and returns their microseconds.
func cpuPerRequest(b *testing.B, rounds int, length time.Duration, loads ...*load) []series {
	cpu := make([]series, len(loads))
	rates := make([]series, len(loads))
	p99 := make([]series, len(loads))
	for _, l := range loads {
		l.run(b, 2*time.Second) // fills caches and connection pools
	}
	for range rounds {
		for i, l := range loads {
			before := l.cpu()
			o := l.run(b, length)
			cpu[i] = append(cpu[i], microseconds(l.cpu()-before, o.answered))
			rates[i] = append(rates[i], o.perSecond())
			p99[i] = append(p99[i], o.P99Micros/1000)
		}
	}
	for i, l := range loads {
		row(l.name, "%7.1f µs CPU  %6.0f requests/s  p99 %.1f ms", cpu[i].median(), rates[i].median(), p99[i].median())
	}
	return cpu
}

const tuningOff = "SAMLWARD_TUNING=off"

// tunedAndNot measures twice. The second time, measure gets the environment that turns the gateway's tuning off.
func tunedAndNot(b *testing.B, measure func(b *testing.B, environment ...string)) {
	b.Run("Tuned", func(b *testing.B) { measure(b) })
	b.Run("Untuned", func(b *testing.B) { measure(b, tuningOff) })
}

// BenchmarkBaseline shows whether a change has made requests dearer. SAMLWARD_BASELINE names the binary to compare with.
func BenchmarkBaseline(b *testing.B) {
	binary := os.Getenv("SAMLWARD_BASELINE")
	if binary == "" {
		b.Skip("set SAMLWARD_BASELINE to the absolute path of another samlward")
	}
	fmt.Println("A signed-in request for 1 KB, beside", binary)
	// The machine's speed drifts within seconds, and two processes of one binary differ by a
	// few percent. So the rounds are many and short, and each side has several processes.
	const pairs, length = 4, 250 * time.Millisecond
	upstream := startNginx(b)
	checkout := buildGateway(b)
	var ours, theirs []signedInTarget
	for range pairs {
		ours = append(ours, gatewayOptions{binary: checkout}.start(b, "this checkout", upstream).withUser(b))
		theirs = append(theirs, gatewayOptions{binary: binary}.start(b, "baseline", upstream).withUser(b))
	}
	for _, gateway := range slices.Concat(ours, theirs) {
		plainLoad.run(b, gateway, time.Second) // fills caches and connection pools
	}
	cpuOf := func(gateway signedInTarget) float64 {
		before := gateway.cpu()
		answered := len(plainLoad.run(b, gateway, length))
		return microseconds(gateway.cpu()-before, answered)
	}
	var ourCPU, theirCPU series
	for round := range 15 * pairs * *rounds {
		ourCPU = append(ourCPU, cpuOf(ours[round%pairs]))
		theirCPU = append(theirCPU, cpuOf(theirs[round%pairs]))
	}
	row("this checkout", "%7.1f µs CPU", ourCPU.median())
	row("baseline", "%7.1f µs CPU", theirCPU.median())
	ratioAtMost("this checkout / baseline", ourCPU.over(theirCPU), 1)
}

// BenchmarkBareProxy shows how much of a request's cost is the gateway's own, and how much is net/http's.
func BenchmarkBareProxy(b *testing.B) {
	fmt.Println("A signed-in request for 1 KB, beside a bare ReverseProxy")
	upstream := startNginx(b)
	tuned := startGateway(b, "samlward", upstream).signedIn(b)
	untuned := startGateway(b, "samlward, tuning off", upstream, tuningOff).signedIn(b)
	bare := *tuned
	bare.target = startBare(b, "bare ReverseProxy", upstream)
	cpu := cpuPerRequest(b, *rounds, 2*time.Second, &bare, tuned, untuned)
	ratioAtMost("samlward / bare", cpu[1].over(cpu[0]), 1.1)
	share := cpu[2].over(cpu[0])
	row("with tuning off", "%7.2f  (%s)", share.median(), share.spread())
}

func BenchmarkSessions(b *testing.B) { tunedAndNot(b, measureSessions) }

// measureSessions stores more sessions than the cache holds. They are asked for in turn, so that each request misses it.
func measureSessions(b *testing.B, environment ...string) {
	const stored = 100_000
	fmt.Println("Requests spread over many sessions", environment)
	upstream := startNginx(b)
	one := startGateway(b, "one session", upstream, environment...).withSessions(b, 1)
	many := startGateway(b, "10,000 in use", upstream, environment...).withSessions(b, 10_000)
	cold := startGateway(b, "100,000 stored, none cached", upstream, environment...).withSessions(b, stored)
	cpu := cpuPerRequest(b, *rounds, roundLength, one, many, cold)
	ratioAtMost("10,000 / one", cpu[1].over(cpu[0]), 1.15)
	ratioAtMost("a miss / a hit", cpu[2].over(cpu[0]), 2)
	for cold.sent < stored {
		cold.run(b, roundLength)
	}
	row("peak memory with one", "%7.0f MB", one.peakMB(b))
	row("with 10,000", "%7.0f MB", many.peakMB(b))
	atMost("with 100,000, MB", cold.peakMB(b), 100)
	used, err := strconv.Atoi(cold.redis.Client.InfoMap(b.Context(), "memory").Item("Memory", "used_memory"))
	check(b, err)
	row("Redis, with indexes", "%7d bytes a session", used/stored)
}
