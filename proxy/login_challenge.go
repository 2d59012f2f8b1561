package proxy

import (
	"errors"
	"net/http"
	"strings"

	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
)

// noCookiesMark goes in the query of a passive route for a client that keeps no cookies, so that it is not sent round again.
const noCookiesMark = "samlward_passive=no"

// needsLogin reports whether a login would mend the refusal.
func needsLogin(err error) bool {
	return errors.Is(err, refusal.LoginRequired) || errors.Is(err, refusal.AuthnContextMismatch) || errors.Is(err, refusal.AuthenticationTooOld)
}

// loginRequired is how a client that cannot be sent to the IdP is told of a step-up too.
func loginRequired(err error) error {
	refused := refusal.From(err)
	return refusal.LoginRequired.With(refused.Expected, refused.Received)
}

func (req *request) isRead() bool {
	return req.method == http.MethodGet || req.method == http.MethodHead
}

// challenge answers a request that needs a login: it starts one if the client can follow it.
func (req *request) challenge(refused error) error {
	switch {
	case req.isRead() && req.app.sp.WantsECP(req.r):
		return req.beginLogin(req.intent())
	case req.isRead() && browser.IsOfficeProbe(req.r):
		return req.showReload(req.intent(), req.app.origin+req.target)
	case req.isRead() && !browser.IsNavigation(req.r) && req.app.origin+req.target == req.app.sp.EntityID(): // E25
		return req.serveMetadata()
	case !browser.IsNavigation(req.r):
		return loginRequired(refused)
	case !req.isRead() && req.fetchSite() == browser.FromElsewhere:
		return req.refuseForeignForm()
	case !req.isRead():
		return req.saveForm()
	case req.cameByAnotherName():
		// The login's cookies must be set under the name to which the IdP will send the browser.
		return req.redirect(http.StatusFound, req.loginAddress(req.intent()))
	case req.app.config.KeepFragment:
		return req.askForFragment(req.intent())
	}
	return req.beginLogin(req.intent())
}

// refuseForeignForm refuses a form that another site has posted. Browsers send
// no session cookie with it, so signing in and sending it again would never help.
func (req *request) refuseForeignForm() error {
	return refusal.FormFromAnotherSite.With("a form from "+req.app.origin, "one from "+refusal.Clip(req.r.Header.Get("Origin")))
}

// showReload gives Office a page in place of a redirect, so that it opens the link itself in the browser.
func (req *request) showReload(want intent, link string) error {
	if browser.Accepts(req.r, "text/html") { // a browser that calls itself Office would reload for ever
		want.onward = true
		link = req.loginAddress(want)
	}
	req.app.pages.Reload(req.w, link)
	return nil
}

func (req *request) askForFragment(want intent) error {
	want.onward = true
	req.app.pages.Fragment(req.w, req.loginAddress(want))
	return nil
}

// wantsPassiveLogin reports whether a request that may pass should first try for a session that the IdP already has.
func (req *request) wantsPassiveLogin() bool {
	return req.session == nil && req.match.Passive() && req.method == http.MethodGet && browser.IsNavigation(req.r) &&
		!strings.HasSuffix(req.query, noCookiesMark) && req.app.jar.Hint(req.r, hintPassive) == ""
}

// tryPassiveLogin goes by the login endpoint, which sees whether the hint was kept.
func (req *request) tryPassiveLogin() error {
	want := req.intent()
	want.passive = true
	req.app.jar.SetHint(req.w, hintPassive, "tried", passiveRest)
	return req.redirect(http.StatusFound, req.loginAddress(want))
}

// markedCookieless returns the target with noCookiesMark in its query.
func markedCookieless(target string) string {
	target = rawurl.CutBefore(target, "#")
	if strings.Contains(target, "?") {
		return target + "&" + noCookiesMark
	}
	return target + "?" + noCookiesMark
}
