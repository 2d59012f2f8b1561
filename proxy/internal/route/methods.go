package route

import (
	"net/http"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/rawurl"
)

// AllMethods stands for every method in a route's list.
const AllMethods = "*"

// otherMethods stands for every method that no route names.
const otherMethods = ""

// CanonicalMethod returns the name under which routes know a method: in capitals, and GET for HEAD.
func CanonicalMethod(method string) string {
	method = strings.ToUpper(strings.TrimSpace(method))
	if method == http.MethodHead {
		return http.MethodGet
	}
	return method
}

// appendMethods appends the request's method, and those that frameworks let it claim in its place.
// All that are neither named nor act on a folder count as otherMethods, so a client cannot make the list long.
func appendMethods(to []string, r Request, named []string) []string {
	addCanonical := func(method string) {
		if !slices.Contains(named, method) && !actsOnFolder(method) {
			method = otherMethods
		}
		if !slices.Contains(to, method) {
			to = append(to, method)
		}
	}
	add := func(list string) {
		for method := range strings.SplitSeq(list, ",") {
			if end := strings.IndexAny(method, "\x00#;"); end >= 0 {
				method = method[:end]
			}
			addCanonical(CanonicalMethod(method))
		}
	}
	switch {
	case r.Method == http.MethodGet, r.Method == http.MethodPost: // most requests, which need no parsing
		addCanonical(r.Method)
	case r.Method != strings.ToUpper(r.Method), strings.ContainsAny(r.Method, "\x00#;, \t"):
		// An app that compares methods exactly takes such a spelling for one that it does not know.
		add(r.Method)
		addCanonical(otherMethods)
	default:
		add(r.Method)
	}
	for name, values := range r.Header {
		if isOverrideHeader(name) {
			for _, value := range values {
				add(value)
			}
		}
	}
	for pair := range strings.SplitSeq(r.Query, "&") {
		if value, claims := methodParameter(pair); claims {
			add(value)
		}
		// Some frameworks also end a parameter at a semicolon, and others do not.
		if !strings.Contains(pair, ";") {
			continue
		}
		for part := range strings.SplitSeq(pair, ";") {
			if value, claims := methodParameter(part); claims {
				add(value)
			}
		}
	}
	return to
}

var overrideHeaders = []string{"x-http-method-override", "x-http-method", "x-method-override"}

// isOverrideHeader reports whether name is one of overrideHeaders. It takes any punctuation for a hyphen, as CGI does.
func isOverrideHeader(name string) bool {
	return slices.ContainsFunc(overrideHeaders, func(known string) bool {
		if len(name) != len(known) {
			return false
		}
		for i := range len(known) {
			lower := name[i] | 0x20
			isAlphanumeric := 'a' <= lower && lower <= 'z' || '0' <= name[i] && name[i] <= '9'
			if known[i] == '-' && isAlphanumeric || known[i] != '-' && lower != known[i] {
				return false
			}
		}
		return true
	})
}

// methodParameter returns the value of a query's name=value pair, if some framework reads the name as _method.
// PHP drops spaces before a name, ends it at a NUL, and reads a dot as an underscore. Rack and qs drop brackets.
func methodParameter(pair string) (value string, claims bool) {
	if pair == "" || !strings.Contains("_.[]+%", pair[:1]) {
		return "", false
	}
	name, value, found := strings.Cut(pair, "=")
	if !found { // a few apps undo escapes before they split
		name, value, _ = strings.Cut(unescapeAll(pair), "=")
	}
	name = unescapeQuery(name)
	bare := strings.TrimLeft(name, "_.[] ")
	if len(bare) == len(name) || !strings.EqualFold(rawurl.CutBefore(bare, "\x00[]="), "method") {
		return "", false
	}
	return unescapeQuery(value), true
}

func unescapeQuery(text string) string { return unescapeAll(strings.ReplaceAll(text, "+", " ")) }
