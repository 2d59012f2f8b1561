package testenv

import (
	"slices"
	"strings"
	"testing"
)

// WantErrors stops the test unless err has one line for each text, which starts with that text.
func WantErrors(t testing.TB, err error, want ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("got no error, want %q", want)
	}
	if !slices.EqualFunc(strings.Split(err.Error(), "\n"), want, strings.HasPrefix) {
		t.Fatalf("got\n%v\nwant lines that start\n%s", err, strings.Join(want, "\n"))
	}
}
