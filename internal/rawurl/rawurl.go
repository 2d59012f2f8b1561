// Package rawurl cuts URLs into parts, and leaves each part as it was written.
//
// net/url would undo escapes and refuse some targets, but rules and signatures are
// about the very bytes that were sent. Nothing is checked here: each caller
// decides which schemes and authorities it accepts.
package rawurl

import "strings"

// Parts are the pieces of Scheme://AuthorityTarget.
type Parts struct {
	// Scheme is all that stands before the first "://", so it may be any text.
	Scheme string
	// Authority is the host, with any user@ and port. A backslash does not end it, though it does for a browser.
	Authority string
	// Target is the path, query and fragment. It is empty, or starts with one of / ? #.
	Target string
}

// Split takes an absolute URL apart. It returns the zero value for an address with no "://".
func Split(address string) Parts {
	scheme, rest, found := strings.Cut(address, "://")
	if !found {
		return Parts{}
	}
	authority := CutBefore(rest, "/?#")
	return Parts{Scheme: scheme, Authority: authority, Target: rest[len(authority):]}
}

// CutBefore returns text up to the first of the characters, or all of it.
func CutBefore(text, characters string) string {
	if i := strings.IndexAny(text, characters); i >= 0 {
		return text[:i]
	}
	return text
}
