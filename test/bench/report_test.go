//go:build linux

package bench

import (
	"fmt"
	"slices"
	"time"
)

// series has a figure for each round.
type series []float64

func (s series) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

// over divides round by round, so that a slow spell of the machine cancels out.
func (s series) over(other series) (ratios series) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

func (s series) spread() string {
	return fmt.Sprintf("rounds %.2f to %.2f", slices.Min(s), slices.Max(s))
}

func microseconds(d time.Duration, count int) float64 {
	return float64(d.Microseconds()) / float64(count)
}

func row(name, format string, figures ...any) {
	fmt.Printf("  %-34s "+format+"\n", append([]any{name}, figures...)...)
}

// goal prints a figure beside its aim. A miss fails nothing: it is a finding.
func goal(name string, figure float64, met bool, aim, note string) {
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	row(name, "%7.2f  %s: %s  %s", figure, aim, verdict, note)
}

func atMost(name string, figure, limit float64) {
	goal(name, figure, figure <= limit, fmt.Sprint("at most ", limit), "")
}

func atLeast(name string, figure, limit float64) {
	goal(name, figure, figure >= limit, fmt.Sprint("at least ", limit), "")
}

func ratioAtMost(name string, ratios series, limit float64) {
	goal(name, ratios.median(), ratios.median() <= limit, fmt.Sprint("at most ", limit), "("+ratios.spread()+")")
}

func ratioAtLeast(name string, ratios series, limit float64) {
	goal(name, ratios.median(), ratios.median() >= limit, fmt.Sprint("at least ", limit), "("+ratios.spread()+")")
}
