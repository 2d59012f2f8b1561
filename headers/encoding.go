package headers

import (
	"encoding/base64"
	"fmt"
	"strings"
	"unicode"
)

// encoders each write one value so that none of the special characters is in it.
var encoders = map[string]func(value, special string) string{
	"":        escapeUTF8,
	"utf8":    escapeUTF8,
	"percent": escapeToASCII,
	"base64":  func(value, _ string) string { return base64.StdEncoding.EncodeToString([]byte(value)) },
}

func escapeUTF8(value, special string) string {
	return escape(value, func(r rune) bool { return strings.ContainsRune(special, r) })
}

// escapeToASCII also escapes "+", which some decoders take for a space.
func escapeToASCII(value, special string) string {
	return escape(value, func(r rune) bool { return r > unicode.MaxASCII || r == '+' || strings.ContainsRune(special, r) })
}

// escape percent-encodes "%", control characters, a space at either end, and the special characters.
func escape(value string, isSpecial func(rune) bool) string {
	mayChange := func(r rune) bool { return r <= ' ' || r > '~' || r == '%' || isSpecial(r) }
	if !strings.ContainsFunc(value, mayChange) {
		return value
	}
	out := make([]byte, 0, len(value))
	for i, r := range value {
		char := string(r)
		// Some servers trim Unicode's spaces, which would make two names one.
		spaceAtEnd := unicode.IsSpace(r) && (i == 0 || i+len(char) == len(value))
		if r != '%' && !spaceAtEnd && !unicode.IsControl(r) && !isSpecial(r) {
			out = append(out, char...)
			continue
		}
		for _, b := range []byte(char) {
			out = fmt.Appendf(out, "%%%02X", b)
		}
	}
	return string(out)
}
