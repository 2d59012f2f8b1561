package proxy

import (
	"cmp"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/session"
)

// This file decides when an access token stands in for a session. tokens_header.go
// takes the token out of the request, and account.go is where users make one.

// takesTokens reports whether any of the app's routes has access_tokens.
func (a *app) takesTokens() bool {
	return slices.ContainsFunc(a.config.Routes, Route.takesTokens)
}

func (r Route) takesTokens() bool { return r.AccessTokens != nil && *r.AccessTokens }

func (a *app) tokenPolicy() session.TokenPolicy {
	return session.TokenPolicy{
		Lifetime:    cmp.Or(a.config.AccessTokens.Lifetime, defaultTokenLifetime),
		LoginWithin: cmp.Or(a.config.AccessTokens.LoginWithin, defaultTokenLoginWithin),
	}
}

// sessionFromToken returns the Session that stands for the request's access token, or nil if
// the token does not count: on a route that takes none, or beside a session of the same user.
// fromCookie is the session that the request's cookie names, or nil.
//
// The route's require is not checked here. It applies to the result as to any session.
func (req *request) sessionFromToken(token presentedToken, match route.Match, fromCookie *session.Session) (*session.Session, error) {
	switch {
	case token.value == "":
		return nil, nil
	case fromCookie != nil:
		return nil, req.checkSameUser(token, fromCookie)
	case !match.AccessTokens():
		return nil, nil
	}
	found, err := req.findToken(token)
	if err != nil {
		return nil, err
	}
	if match.AsksAboutAuthentication() {
		return nil, refusal.TokenInsufficient.With("a session, for authn_context or max_auth_age", describeToken(found))
	}
	return found, nil
}

// checkSameUser refuses a request that speaks for two users. A token that has
// ended speaks for nobody, and must not lock out a browser that still sends it.
func (req *request) checkSameUser(token presentedToken, fromCookie *session.Session) error {
	found, err := req.findToken(token)
	switch {
	case found != nil && (found.User() != fromCookie.User() || found.IdP() != fromCookie.IdP()):
		return refusal.TokenOfAnotherUser.With("a token of "+fromCookie.User(), describeToken(found))
	case err != nil && refusal.From(err).Reason.Status != http.StatusUnauthorized:
		return err
	}
	return nil
}

func (req *request) findToken(token presentedToken) (*session.Session, error) {
	found, err := req.app.Sessions.FindToken(req.r.Context(), req.app.url, token.value, req.app.tokenPolicy())
	if err != nil {
		return nil, err
	}
	// The rules were checked for the IdPs that are configured now.
	if req.app.IdPs.Disowns(req.r.Context(), found.IdP(), found.User()) {
		return nil, refusal.TokenInvalid.With("a token from a configured IdP", describeToken(found)+", from "+found.IdP())
	}
	return found, nil
}

func describeToken(found *session.Session) string {
	return "token " + found.Label() + " of " + found.User()
}

// anonymousRefusal is the refusal for a request that needs an identity and has none.
func (req *request) anonymousRefusal(token presentedToken, match route.Match) error {
	switch {
	case match.AccessTokens() && !req.canSignIn():
		if token.removed || req.r.Header["Authorization"] != nil {
			return errOtherCredentials
		}
		return errTokenRequired
	case token.removed && !match.AccessTokens():
		return refusal.LoginRequired.With("a session, since the route does not have access_tokens", "an access token")
	}
	return errAnonymous
}

const tokenInItsPlace = "an access token, as the Basic password or a Bearer token"

var (
	errTokenRequired = refusal.TokenRequired.With(tokenInItsPlace, "")
	// errOtherCredentials is what a user gets who answers git's prompt with their password at the IdP.
	errOtherCredentials = refusal.TokenRequired.With(tokenInItsPlace, "other credentials")
)

// canSignIn reports whether the client can run a SAML login. Such a client must not get
// a Basic challenge, for which a browser would open a password box that no password fits.
func (req *request) canSignIn() bool {
	r := req.r
	switch {
	case r.Header["Sec-Fetch-Mode"] != nil || browser.IsFullBrowser(r):
		return true
	case req.app.sp.WantsECP(r) || req.isRead() && browser.IsOfficeProbe(r):
		return true
	case r.Header["X-Requested-With"] != nil || r.Header["Origin"] != nil:
		return true
	case r.Header["Referer"] != nil && strings.HasPrefix(r.UserAgent(), "Mozilla/"):
		return true // an image or a script of a page, over plain HTTP
	}
	// Some WebDAV libraries accept text/html, but no page navigates with their methods.
	return browser.Accepts(r, "text/html") && (req.isRead() || req.method == http.MethodPost)
}

// tokenChallenge returns WWW-Authenticate for a 401 that is about an access token, and "" for any other.
func (req *request) tokenChallenge(reason *refusal.Reason) string {
	if reason != refusal.TokenRequired && reason != refusal.TokenInvalid && reason != refusal.TokenSuspended {
		return ""
	}
	if req.canSignIn() {
		return `Bearer realm="` + req.app.host + `", error="invalid_token"`
	}
	return `Basic realm="` + req.app.host + `", charset="UTF-8"`
}

// noteLoginForTokens gives the user's tokens the attributes of a new login. If that
// fails the login must fail too, or a token would keep groups that the user has lost.
func (req *request) noteLoginForTokens(started *session.Session) error {
	if !req.app.takesTokens() {
		return nil
	}
	return req.app.Sessions.RenewTokens(req.r.Context(), started, req.app.tokenPolicy())
}

func (req *request) logToken(event string, info session.TokenInfo, more ...slog.Attr) {
	req.log(slog.LevelInfo, event, append(more, slog.String("token", info.ID), slog.String("name", info.Name))...)
}
