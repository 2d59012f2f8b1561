package proxy

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/route"
)

// appLogoutTimeout is how long the app has for its own logout.
const appLogoutTimeout = 5 * time.Second

func (a App) validateLogoutPath() error {
	if a.LogoutPath == "" {
		return nil
	}
	path, query, hasQuery := strings.Cut(a.LogoutPath, "?")
	parameters, err := url.ParseQuery(query)
	if !route.IsCanonical(path) || err != nil || hasQuery && len(parameters) == 0 || strings.Contains(query, "#") {
		return fmt.Errorf("%q must be a plain path such as /logout, or one with a query such as /doku.php?do=logout", a.LogoutPath)
	}
	if !route.Covers(a.basePath(), path) {
		return fmt.Errorf("%q lies outside url; write it as the browser sees it: %s", a.LogoutPath, a.basePath()+a.LogoutPath)
	}
	return nil
}

// isAppLogout reports whether the app may take the request for its logout.
// The request may have more parameters than logout_path, such as a CSRF token.
func (req *request) isAppLogout() bool {
	if req.app.config.LogoutPath == "" {
		return false
	}
	path, query, _ := strings.Cut(req.app.config.LogoutPath, "?")
	if !strings.EqualFold(strings.TrimSuffix(rawurl.CutBefore(req.path, ";"), "/"), strings.TrimSuffix(path, "/")) {
		return false
	}
	return req.hasParameters(query, slices.Contains)
}

// isExactlyAppLogout reports, of a request for which isAppLogout holds, that the app can take it for nothing else.
// Only such a request gets the cookies of a user whose session is over: /logout;/../inbox must not.
func (req *request) isExactlyAppLogout() bool {
	path, query, _ := strings.Cut(req.app.config.LogoutPath, "?")
	before, parameters, _ := strings.Cut(req.path, ";")
	if strings.TrimSuffix(before, "/") != strings.TrimSuffix(path, "/") || strings.ContainsAny(parameters, `/\%`) {
		return false
	}
	return !req.mayOverrideParameters(query) && req.hasParameters(query, func(values []string, wanted string) bool { return slices.Equal(values, []string{wanted}) })
}

// mayOverrideParameters reports whether the request has a parameter that an app might read as one of those in query.
// PHP drops the spaces before a name, ends it at a NUL or a bracket, and takes the last value.
func (req *request) mayOverrideParameters(query string) bool {
	wanted, _ := url.ParseQuery(query)
	sent, err := url.ParseQuery(req.query)
	if err != nil {
		return len(wanted) > 0
	}
	for name := range sent {
		if !wanted.Has(name) && wanted.Has(strings.ToLower(rawurl.CutBefore(strings.TrimLeft(name, " "), "[\x00"))) {
			return true
		}
	}
	return false
}

// hasParameters reports whether, for each parameter in query, the request's values of it fit.
func (req *request) hasParameters(query string, fit func(values []string, wanted string) bool) bool {
	wanted, _ := url.ParseQuery(query)
	sent, _ := url.ParseQuery(req.query) // the pairs that can be read are enough
	for name := range wanted {
		if !fit(sent[name], wanted.Get(name)) {
			return false
		}
	}
	return true
}

// serveAppLogout ends the gateway's session, lets the app end its own, and then goes to the IdP.
func (req *request) serveAppLogout() error {
	if browser.OpensWebSocket(req.r) {
		return refusal.BadRequest.With("a plain request at logout_path", "a WebSocket, which would outlive the session")
	}
	req.decision = req.decide()
	if req.match.Denied() != nil {
		_ = req.findSession() // a route that denies the app's page does not keep anyone signed in
	}
	switch {
	case req.byToken && req.refused != nil:
		return req.refused
	case req.byToken:
		return req.forward(nil) // a token outlives logout
	case req.session == nil:
		return req.serveAppLogoutWithoutSession()
	case !req.isUserInitiated():
		return req.confirmLogout(pages.Action{Label: "Sign out", URL: req.app.origin + req.target})
	}
	id, err := req.signOut()
	if err != nil {
		return err
	}
	// A rule that keeps the visitor from the app's page does not keep them signed in.
	if req.refused == nil {
		err = req.forward(func(res *http.Response) error {
			if browser.IsSubrequest(req.r) {
				// The script expects the app's own answer.
				req.deferLogout(id)
				return nil
			}
			req.w.Header()["Set-Cookie"] = append(req.w.Header()["Set-Cookie"], res.Header["Set-Cookie"]...)
			return errAnswered
		})
	}
	if err != nil {
		req.logRefusal(err)
	}
	if req.w.status != 0 {
		return nil
	}
	return req.signOutAtIdP(id, "")
}

// serveAppLogoutWithoutSession lets the app end its own session if its logout is public.
func (req *request) serveAppLogoutWithoutSession() error {
	if req.refused != nil && !needsLogin(req.refused) {
		return req.refused
	}
	if err := req.clearEndedSession(); err != nil {
		return err
	}
	if req.signedOut {
		req.expireAdoptedCookies()
	}
	if req.refused != nil {
		return req.redirect(http.StatusSeeOther, req.app.address(signedOutPath))
	}
	return req.forward(func(*http.Response) error { return nil })
}
