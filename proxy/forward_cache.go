package proxy

import (
	"iter"
	"net/http"
	"slices"
	"strings"
)

// keepPrivate changes an answer's header so that no shared cache stores it,
// and the browser does not show it again once its cookies have changed.
func keepPrivate(h http.Header) {
	for name := range h {
		if outranksCacheControl(name) {
			delete(h, name)
		}
	}
	h["Cache-Control"] = privateCacheControl(h["Cache-Control"], h["Expires"] != nil)
	// An answer with no lifetime needs this too. Without it, the app's 304 to
	// the next user's If-Modified-Since would show them this user's copy.
	if h["Vary"] == nil {
		h["Vary"] = []string{"Cookie"}
	} else {
		addVary(h, "Cookie")
	}
}

// addVary adds a header's name to Vary. It leaves one line, since some caches read only one.
func addVary(h http.Header, name string) {
	if vary := h["Vary"]; !listsDirective(vary, name) && !listsDirective(vary, "*") {
		h["Vary"] = []string{strings.Join(append(slices.Clip(vary), name), ", ")}
	}
}

// outranksCacheControl reports whether a CDN or proxy obeys this header in place of Cache-Control.
// The name must be in canonical form. RFC 9213 has each vendor end its own in -Cache-Control.
func outranksCacheControl(name string) bool {
	switch name {
	case "Surrogate-Control", "X-Accel-Expires", "Edge-Control":
		return true
	}
	return strings.HasSuffix(name, "-Cache-Control")
}

// privateCacheControl returns the app's Cache-Control without what lets shared caches store the answer.
func privateCacheControl(lines []string, hasExpires bool) []string {
	if lines == nil && !hasExpires {
		return []string{"private, no-cache"}
	}
	kept := []string{"private"}
	// With no lifetime a browser guesses one from Last-Modified, and shows the page after logout.
	leftToGuess := !hasExpires
	for directive := range directives(lines) {
		name, _, hasValue := strings.Cut(directive, "=")
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "public", "s-maxage", "private": // private="field" would cover that field alone
			continue
		case "max-age", "no-store":
			leftToGuess = false
		case "no-cache":
			leftToGuess = leftToGuess && hasValue
		}
		kept = append(kept, directive)
	}
	if leftToGuess {
		kept = append(kept, "no-cache")
	}
	return []string{strings.Join(kept, ", ")}
}

func listsDirective(lines []string, wanted string) bool {
	for directive := range directives(lines) {
		if strings.EqualFold(directive, wanted) {
			return true
		}
	}
	return false
}

// directives goes through the items of a header that is a list. A comma
// within quotes separates nothing, and an item whose quote never ends is dropped.
func directives(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			start := 0
			quoted := false
			for i := 0; i <= len(line); i++ {
				switch {
				case !quoted && (i == len(line) || line[i] == ','):
					item := strings.TrimSpace(line[start:i])
					if item != "" && !yield(item) {
						return
					}
					start = i + 1
				case i < len(line) && line[i] == '"':
					quoted = !quoted
				case i < len(line) && line[i] == '\\' && quoted:
					i++
				}
			}
		}
	}
}
