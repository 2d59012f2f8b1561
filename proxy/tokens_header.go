package proxy

import (
	"encoding/base64"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session"
)

// presentedToken is what takeAccessToken found in a request.
type presentedToken struct {
	// value is the token, if the request had exactly one credential and the token was in its proper place.
	value string
	// removed is set if anything like a token was taken out.
	removed bool
}

// tokenLike also matches a token that was cut short or run together with other text.
var tokenLike = regexp.MustCompile(`(?i)` + session.TokenPrefix + `[a-z0-9]{20}`)

// takeAccessToken removes every Authorization header that holds an access token, so that no app
// gets one: whatever the route, whether or not the token is valid, and whichever app it is for.
// The app's own credentials stay.
func takeAccessToken(h http.Header) presentedToken {
	values := h["Authorization"]
	if !slices.ContainsFunc(values, holdsToken) {
		return presentedToken{}
	}
	token := presentedToken{removed: true}
	if len(values) == 1 {
		token.value = tokenIn(values[0])
	}
	h["Authorization"] = slices.DeleteFunc(slices.Clone(values), holdsToken)
	if len(h["Authorization"]) == 0 {
		delete(h, "Authorization")
	}
	return token
}

// holdsToken reports whether an Authorization header has anything like a token. It looks under every scheme, and at
// Basic's user name too, since clients put tokens there by mistake.
func holdsToken(authorization string) bool {
	if containsToken(authorization) {
		return true
	}
	for word := range strings.FieldsSeq(authorization) {
		if containsToken(decodeBasic(word)) {
			return true
		}
	}
	return false
}

// containsToken reports whether tokenLike matches. It looks for the prefix first, which spares most of the apps' own
// credentials the regular expression.
func containsToken(text string) bool {
	for rest := text; ; {
		underscore := strings.IndexByte(rest, '_')
		if underscore < 0 {
			return false
		}
		start := underscore + 1 - len(session.TokenPrefix)
		if start >= 0 && strings.EqualFold(rest[start:underscore+1], session.TokenPrefix) {
			return tokenLike.MatchString(text)
		}
		rest = rest[underscore+1:]
	}
}

// tokenIn returns the Bearer token or the Basic password, if that looks like an access token.
func tokenIn(authorization string) string {
	scheme, credential, _ := strings.Cut(authorization, " ")
	switch strings.ToLower(scheme) {
	case "bearer":
	case "basic":
		// A token has no colon, so any user name will do, even one with a colon.
		pair := decodeBasic(strings.TrimSpace(credential))
		colon := strings.LastIndexByte(pair, ':')
		if colon < 0 {
			return ""
		}
		credential = pair[colon+1:]
	default:
		return ""
	}
	// A token that was pasted from a file may bring its line end along.
	credential = strings.TrimSpace(credential)
	if !containsToken(credential) {
		return ""
	}
	return credential
}

// decodeBasic decodes as much as a lenient app could: padding may be missing, and a bad end is dropped.
func decodeBasic(encoded string) string {
	encoded, _, _ = strings.Cut(encoded, "=")
	decoded, _ := base64.RawStdEncoding.DecodeString(encoded)
	return string(decoded)
}

const (
	// replacesHeader is how a front proxy's configuration states that it replaces the visitor's
	// Authorization with that of the gateway's answer. A visitor who forges it gives away only their own token.
	replacesHeader = "X-Forward-Auth-Replaces"
	// removedMark stands for no Authorization where the front proxy would take an empty value for "leave it".
	removedMark = "removed"
)

func (req *request) frontReplacesAuthorization() bool {
	return strings.EqualFold(req.r.Header.Get(replacesHeader), "Authorization")
}

// checkTokenRemovable refuses, in forward-auth, a token that the front proxy would hand to the app.
func (req *request) checkTokenRemovable(token presentedToken) error {
	if token.removed && !req.frontReplacesAuthorization() {
		return refusal.TokenNotRemovable.With(replacesHeader+": Authorization from the front proxy", req.r.Header.Get(replacesHeader))
	}
	return nil
}

// answerAuthorization sets, in forward-auth's yes, the Authorization that the app is to get:
// the one that headers maps, or else the visitor's own if it is no token, or else none.
func (req *request) answerAuthorization(token presentedToken, front *frontProxy) {
	h := req.w.Header()
	if !req.frontReplacesAuthorization() || h.Get("Authorization") != "" {
		return
	}
	own := req.r.Header["Authorization"]
	switch {
	case own != nil && !req.app.mapper.Guards("Authorization"):
		h["Authorization"] = own
	case token.removed && front.keepsClientHeaders:
		h.Set("Authorization", removedMark)
	default:
		h.Set("Authorization", "")
	}
}
