package compact

import (
	"slices"
	"testing"
	"unsafe"
)

func TestStringsAreEqualCopies(t *testing.T) {
	for _, parts := range [][]string{{}, {"alone"}, {"", "ü", "", "last"}, {"first", ""}} {
		copies := Strings(parts...)
		if !slices.Equal(copies, parts) {
			t.Fatalf("got %q, want %q", copies, parts)
		}
		for i, part := range parts {
			if part != "" && unsafe.StringData(copies[i]) == unsafe.StringData(part) {
				t.Errorf("%q of %q is not a copy", part, parts)
			}
		}
	}
}

func TestStringsAllocateTheListAndOneText(t *testing.T) {
	parts := []string{"one", "two", "three", "four"}
	if got := testing.AllocsPerRun(10, func() { parts = Strings(parts...) }); got != 2 {
		t.Errorf("got %v allocations", got)
	}
}
