package route

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
)

// WebDAV's COPY and MOVE act on a second path, in the Destination header. They
// and DELETE also act on all that lies below a path, if that is a folder.

const (
	methodCopy = "COPY"
	methodMove = "MOVE"
)

func actsOnFolder(method string) bool { return isCopyOrMove(method) || method == http.MethodDelete }

func isCopyOrMove(method string) bool { return method == methodCopy || method == methodMove }

// appendSourceMethods adds what COPY and MOVE do to their own path: both read it, and MOVE deletes it.
func appendSourceMethods(methods []string) []string {
	if slices.ContainsFunc(methods, isCopyOrMove) {
		methods = append(methods, http.MethodGet)
	}
	if slices.Contains(methods, methodMove) {
		methods = append(methods, http.MethodDelete)
	}
	return methods
}

// appendDestinationMethods adds what COPY and MOVE do to the destination: they write it, and first delete what is there.
func appendDestinationMethods(methods []string, header http.Header) []string {
	methods = append(methods, http.MethodPut)
	if !forbidsOverwrite(header) {
		methods = append(methods, http.MethodDelete)
	}
	return methods
}

// forbidsOverwrite reports whether the app will get Overwrite: F. A header that Connection names is dropped on the way.
func forbidsOverwrite(header http.Header) bool {
	dropped := strings.Contains(strings.ToLower(strings.Join(header["Connection"], ",")), "overwrite")
	return slices.Equal(header["Overwrite"], []string{"F"}) && !dropped
}

// destination is a Destination header taken apart.
type destination struct {
	origin string // "" if the header has only a path
	// path includes any query, since not every server cuts it off.
	path string
}

// parseDestination returns the zero value if the request has no destination. With methods
// other than COPY and MOVE, a header that is no address is taken to mean something else.
func parseDestination(header http.Header, methods []string) (destination, error) {
	values := header["Destination"]
	if len(values) == 0 {
		return destination{}, nil
	}
	if to, ok := splitAddress(values[0]); ok && len(values) == 1 {
		return to, nil
	}
	if len(values) == 1 && !slices.ContainsFunc(methods, isCopyOrMove) {
		return destination{}, nil
	}
	return destination{}, refusal.BadDestination.With("one URL, or one path that starts with /", strings.Join(values, ", "))
}

// splitAddress reads a Destination header: a path, or an http or https URL, of which any user@ is dropped.
func splitAddress(address string) (to destination, ok bool) {
	if strings.HasPrefix(address, "/") {
		return destination{path: address}, true
	}
	parts := rawurl.Split(address)
	scheme := strings.ToLower(parts.Scheme)
	if scheme != "http" && scheme != "https" {
		return destination{}, false
	}
	// Parsers disagree on where the host ends, unless a slash ends it and it has only these characters.
	const hostCharacters = "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]"
	path := cmp.Or(parts.Target, "/")
	if strings.Contains(parts.Authority, `\`) || !strings.HasPrefix(path, "/") {
		return destination{}, false
	}
	host := identity.LowerASCII(parts.Authority[strings.LastIndexByte(parts.Authority, '@')+1:])
	if host == "" || strings.Trim(host, hostCharacters) != "" {
		return destination{}, false
	}
	defaultPort := ":80"
	if scheme == "https" {
		defaultPort = ":443"
	}
	return destination{origin: scheme + "://" + strings.TrimSuffix(host, defaultPort), path: path}, true
}

// reach says how much a request touches of what lies below a path.
type reach int

const (
	reachesPathOnly reach = iota
	// reachesNamedPaths is DELETE's. It leaves out the routes that lie below the path only by way of
	// a wildcard, unless they name DELETE: /*/.git/ must not keep an API from deleting /session.
	reachesNamedPaths
	reachesAllBelow
)

func reachOf(methods []string) reach {
	switch {
	case slices.ContainsFunc(methods, isCopyOrMove):
		return reachesAllBelow
	case slices.Contains(methods, http.MethodDelete):
		return reachesNamedPaths
	}
	return reachesPathOnly
}

// includes reports whether a request for folder touches e, a route below it.
func (r reach) includes(e *entry, folder string) bool {
	if r == reachesAllBelow || slices.Contains(e.methods, http.MethodDelete) {
		return true
	}
	depth := strings.Count(strings.TrimSuffix(folder, "/"), "/")
	return !slices.ContainsFunc(e.pattern.segments[:depth], func(s segment) bool { return s.wildcard })
}
