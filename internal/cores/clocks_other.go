//go:build !linux

package cores

func readClocks() (clocks, bool) { return clocks{}, false }
