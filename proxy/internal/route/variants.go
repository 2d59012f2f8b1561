package route

import (
	"fmt"
	"path"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
)

const maxDecodings = 2

// These bound the work that one path can cause.
const (
	maxVariants = 400
	// maxVariantBytes bounds a path that has variants, and also their sum.
	maxVariantBytes = 64 << 10
	// Below that, the sum may be this much and four times the path, so a short path cannot cost as much as a long one.
	baseVariantBytes = 12 << 10
	// maxUnicodeBytes bounds the text that goes through Unicode normalization, which is slow.
	maxUnicodeBytes = 8 << 10
)

// normalizers are the ways in which servers and frameworks tidy a path. The
// gateway cannot know which the app uses, or in what order, so it tries all.
var normalizers = []func(string) string{
	func(p string) string { return strings.ReplaceAll(p, `\`, "/") },
	// Browsers' URL parsers know an escaped dot. Routers that split first leave an escaped slash.
	func(p string) string { return unescape(p, func(r rune) bool { return r == '.' }) },
	func(p string) string { return unescape(p, func(r rune) bool { return r != '/' && r != '%' }) },
	mergeSlashes,
	resolveDots,
	dropAuthority,
	cutAt("?#"),
	cutAt("\x00"),
	cutAt(";"),
	eachSegment(cutAt(";")), // servlet containers
	eachSegment(func(s string) string { return strings.TrimFunc(s, isBlank) }),
	eachSegment(windowsName),
}

// variant is a path, and how often its escapes have been undone.
type variant struct {
	path      string
	decodings int
}

// variantSearch collects what the normalizers make of a path, and of each result in turn.
type variantSearch struct {
	found []string
	queue []variant
	// fewestDecodings tells whether a path has been reached before, with as many decodings left.
	fewestDecodings map[string]int
	bytes           int
}

func (s *variantSearch) add(p string, decodings int) {
	fewest, seen := s.fewestDecodings[p]
	if seen && fewest <= decodings {
		return
	}
	if !seen {
		s.found = append(s.found, p)
	}
	s.fewestDecodings[p] = decodings
	s.queue = append(s.queue, variant{path: p, decodings: decodings})
	s.bytes += len(p)
}

// pathVariants returns every path that an app might take raw for, raw first.
func pathVariants(raw string) ([]string, error) {
	if len(raw) > maxVariantBytes {
		return nil, refusal.PathTooLong.With(fmt.Sprintf("at most %d bytes", maxVariantBytes), strconv.Itoa(len(raw)))
	}
	search := variantSearch{found: []string{raw}, queue: []variant{{path: raw}}, fewestDecodings: map[string]int{raw: 0}}
	maxBytes := min(baseVariantBytes+4*len(raw), maxVariantBytes)
	unicodeBytes := 0
	for i := 0; i < len(search.queue); i++ { //nolint:intrange // the queue grows
		next := search.queue[i]
		if isPlain(next.path) {
			continue
		}
		unicodeBytes += normalizationCost(next.path)
		if unicodeBytes > maxUnicodeBytes {
			return nil, refusal.PathTooLong.With("fewer characters that Unicode normalization changes", raw)
		}
		for _, normalize := range normalizers {
			if changed := normalize(next.path); changed != next.path {
				search.add(changed, next.decodings)
			}
			if len(search.found) > maxVariants || search.bytes > maxBytes {
				return nil, refusal.AmbiguousPath.With("a path with few readings", raw)
			}
		}
		search.add(foldWidth(next.path), next.decodings)
		if next.decodings < maxDecodings {
			search.add(unescapeAll(next.path), next.decodings+1)
		}
	}
	return search.found, nil
}

// appendVariants is pathVariants without an allocation for a plain path.
func appendVariants(to []string, raw string) ([]string, error) {
	if isPlain(raw) {
		return append(to, raw), nil
	}
	return pathVariants(raw)
}

// isPlain reports, in one pass, that no normalizer would change the path.
func isPlain(raw string) bool {
	for i := range len(raw) {
		switch c := raw[i]; {
		case c <= ' ' || c >= 0x7f || c == '%' || c == '\\' || c == ';' || c == '#' || c == '?' || c == '$':
			return false
		case c == '/' && i > 0 && (raw[i-1] == '/' || raw[i-1] == '.'):
			return false
		}
	}
	return !strings.HasSuffix(raw, ".")
}

// IsCanonical reports whether a configured path can mean only one thing, and is no pattern.
func IsCanonical(p string) bool {
	clean := path.Clean("/" + p)
	if p != clean && (p != clean+"/" || clean == "/") || strings.ContainsAny(p, "%*") {
		return false
	}
	all, err := pathVariants(p)
	return err == nil && len(all) == 1
}

func unescapeAll(p string) string { return unescape(p, func(rune) bool { return true }) }

// unescape undoes the wanted %XX, and IIS's %uXXXX. Like most apps, it leaves a broken escape alone.
func unescape(p string, wanted func(rune) bool) string {
	if !strings.Contains(p, "%") {
		return p
	}
	out := make([]byte, 0, len(p))
	for i := 0; i < len(p); i++ {
		if p[i] != '%' || i+2 >= len(p) {
			out = append(out, p[i])
		} else if r, ok := parseHex(p[i+1:], 2); ok && wanted(r) {
			out = append(out, byte(r)) //nolint:gosec // two hex digits
			i += len("XX")
		} else if r, ok := parseHex(p[i+2:], 4); ok && wanted(r) && p[i+1]|0x20 == 'u' {
			out = utf8.AppendRune(out, r)
			i += len("uXXXX")
		} else {
			out = append(out, '%')
		}
	}
	return string(out)
}

// parseHex reads the first digits of text. It is not strconv's, which allocates for each failure.
func parseHex(text string, digits int) (value rune, ok bool) {
	if len(text) < digits {
		return 0, false
	}
	for i := range digits {
		switch c := rune(text[i]); {
		case '0' <= c && c <= '9':
			value = value<<4 | (c - '0')
		case 'a' <= c|0x20 && c|0x20 <= 'f':
			value = value<<4 | (c | 0x20 - 'a' + 10)
		default:
			return 0, false
		}
	}
	return value, true
}

func mergeSlashes(p string) string {
	if !strings.Contains(p, "//") {
		return p
	}
	out := make([]byte, 0, len(p))
	for i := range len(p) {
		if i == 0 || p[i] != '/' || p[i-1] != '/' {
			out = append(out, p[i])
		}
	}
	return string(out)
}

// resolveDots resolves the segments . and .. by RFC 3986, for which an empty segment is a segment.
func resolveDots(p string) string {
	if !strings.Contains(p, "/.") {
		return p
	}
	var kept []string
	for segment := range strings.SplitSeq(p[1:], "/") {
		if segment == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		} else if segment != "." {
			kept = append(kept, segment)
		}
	}
	if strings.HasSuffix(p, "/.") || strings.HasSuffix(p, "/..") {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}

// climbsOut reports whether a ".." in p leads above its root, even if later segments lead back.
func climbsOut(p string) bool {
	depth := 0
	for segment := range strings.SplitSeq(p[1:], "/") {
		switch segment {
		case "", ".":
		case "..":
			depth--
		default:
			depth++
		}
		if depth < 0 {
			return true
		}
	}
	return false
}

// dropAuthority reads //a/b as an app does that parses it as a URL: host a, path /b.
func dropAuthority(p string) string {
	if !strings.HasPrefix(p, "//") {
		return p
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(p, "/"), "/")
	return "/" + rest
}

// cutAt returns the normalizer that ends a path at the first of the characters.
func cutAt(characters string) func(string) string {
	return func(p string) string { return rawurl.CutBefore(p, characters) }
}

// eachSegment applies shorten to every segment. It copies nothing until one changes.
func eachSegment(shorten func(string) string) func(string) string {
	return func(p string) string {
		var out []byte
		start := 0
		copied := 0
		for segment := range strings.SplitSeq(p, "/") {
			if short := shorten(segment); len(short) < len(segment) {
				out = append(append(out, p[copied:start]...), short...)
				copied = start + len(segment)
			}
			start += len(segment) + len("/")
		}
		if copied == 0 {
			return p
		}
		return string(out) + p[copied:]
	}
}

func isBlank(r rune) bool { return r <= ' ' || unicode.IsSpace(r) }

// windowsName drops what NTFS ignores: a stream's name, and trailing dots and spaces.
func windowsName(segment string) string {
	if strings.Contains(segment, ":$") {
		segment, _, _ = strings.Cut(segment, ":")
	}
	if segment == "." || segment == ".." {
		return segment
	}
	return strings.TrimRight(segment, ". ")
}

var overlongUTF8 = strings.NewReplacer("\xc0\xae", ".", "\xc0\xaf", "/", "\xc1\x9c", `\`)

// foldWidth turns look-alikes into ASCII, as lax UTF-8 decoders and best-fit code pages do.
func foldWidth(p string) string {
	if !utf8.ValidString(p) {
		p = overlongUTF8.Replace(p)
	}
	return norm.NFKC.String(p)
}

// normalizationCost estimates the bytes that foldWidth would work through. One character can become eighteen.
func normalizationCost(p string) int {
	cost := 0
	for i := norm.NFKC.QuickSpanString(p); i < len(p) && cost <= maxUnicodeBytes; {
		if p[i] < utf8.RuneSelf {
			i++
			continue
		}
		char := norm.NFKC.PropertiesString(p[i:])
		size := max(char.Size(), 1)
		cost += size + len(char.Decomposition())
		i += size
	}
	return cost
}

// appendFoldedCase appends text in lower case. It is coarser than any app's way of ignoring case: it also takes ſ for s.
func appendFoldedCase(to []byte, text string) []byte {
	for _, r := range text {
		switch {
		case 'A' <= r && r <= 'Z':
			to = append(to, byte(r-'A'+'a'))
		case r < utf8.RuneSelf:
			to = append(to, byte(r)) //nolint:gosec // it is ASCII
		default:
			to = utf8.AppendRune(to, unicode.ToLower(unicode.ToUpper(r)))
		}
	}
	return to
}

func foldCase(text string) string { return string(appendFoldedCase(nil, text)) }
