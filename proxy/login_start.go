package proxy

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/relaystate"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/saml"
)

// The hints that a login leaves in the browser.
const (
	// hintIdP is the IdP of the last login.
	hintIdP = "idp"
	// hintPassive says that a passive login has been tried, or is not wanted.
	hintPassive = "passive"
	// hintBounced says that an unsolicited Response has just been turned into a login.
	hintBounced = "bounced"
	// hintForm names a saved form that is due.
	hintForm = "form"

	idpRemembered = 180 * 24 * time.Hour
	passiveRest   = time.Hour
)

// loginTimeout is how long a visitor may stay at the IdP.
const loginTimeout = 30 * time.Minute

// isTooOld reports whether a request to an IdP may no longer be answered. That includes
// one from before the memory store started, which may have been answered already.
func (a *app) isTooOld(state relaystate.State) bool {
	return a.Now().Sub(state.Issued) > loginTimeout || state.Issued.Before(a.Sessions.RemembersSince())
}

// intent is what a visitor wants once signed in.
type intent struct {
	// method is empty for GET, and matters only where routes name methods.
	method string
	// form names a saved form to deliver.
	form   string
	target string

	// The rest matters only until the visitor leaves for the IdP.
	idp            string
	force, passive bool
	// onward is set once a page of the gateway's has stood before the login.
	onward   bool
	restarts byte
}

// pack gives what the pending cookie holds.
func (i intent) pack() []byte { return []byte(i.method + " " + i.form + " " + i.target) }

func unpackIntent(packed []byte) (i intent) {
	var rest string
	i.method, rest, _ = strings.Cut(string(packed), " ")
	i.form, i.target, _ = strings.Cut(rest, " ")
	return i
}

// intent is that of a visitor who wants what this request asks of the app.
func (req *request) intent() intent {
	if req.match.Rules == nil {
		return intent{target: req.app.home}
	}
	want := intent{target: req.target}
	if req.app.routes.ByMethod() && !req.isRead() {
		want.method = route.CanonicalMethod(req.method)
	}
	return want
}

// loginAddress returns the address that begins a login. It has rd last, so that pages.Set.Fragment can add to it.
func (req *request) loginAddress(want intent) string {
	return req.app.address(loginPath, "idp", want.idp, "method", want.method, "force", flag(want.force),
		"passive", flag(want.passive), "onward", flag(want.onward), "rd", req.app.returnAddress(want.target))
}

func flag(set bool) string {
	if set {
		return "true"
	}
	return ""
}

// intentInQuery reads what loginAddress wrote. Anyone can write such an address.
func (req *request) intentInQuery() intent {
	query := req.r.URL.Query()
	want := intent{
		target:  req.app.localTarget(query.Get("rd")),
		idp:     cmp.Or(query.Get("idp"), query.Get("entityID")),
		force:   query.Get("force") == "true",
		passive: query.Get("passive") == "true",
		onward:  query.Get("onward") == "true",
	}
	if method := query.Get("method"); req.app.routes.NamesMethod(method) {
		want.method = route.CanonicalMethod(method)
	}
	return want
}

// serveLogin begins a login. It ignores Host, so that nothing loops behind a balancer that sends its own.
func (req *request) serveLogin() error {
	want := req.intentInQuery()
	_ = req.findSession() // if the store is down, the login will say so
	if id := req.unfinishedLogout(); id != nil {
		return req.finishLogout(id, want.target)
	}
	switch {
	case browser.IsSubrequest(req.r):
		return errAnonymous // a script cannot finish a login, and would only pile up pending ones
	case want.passive && req.app.jar.Hint(req.r, hintPassive) == "":
		return req.goTo(markedCookieless(want.target))
	case want.passive:
		if err := req.beginLogin(want); err != nil {
			req.logRefusal(err)
			return req.goTo(want.target)
		}
		return nil
	case !want.onward && browser.IsOfficeProbe(req.r):
		return req.showReload(want, req.app.origin+req.target)
	case !want.onward && req.app.config.KeepFragment && browser.IsNavigation(req.r) && !strings.Contains(want.target, "#"):
		return req.askForFragment(want)
	}
	return req.beginLogin(want)
}

// matchFor returns the rules that the visitor will have to meet at the target.
// There are none at the gateway's own endpoints, and outside the app's path.
func (a *app) matchFor(want intent) route.Match {
	path, query, _ := strings.Cut(rawurl.CutBefore(want.target, "#"), "?")
	if route.Covers(a.paths.Prefix, path) || !route.Covers(a.basePath, path) {
		return route.Match{}
	}
	// A path that cannot be matched will be refused when it is asked for.
	match, _ := a.routes.Match(route.Request{Method: cmp.Or(want.method, http.MethodGet), Path: path, Query: query})
	return match
}

// checkAuthenticationFor returns nil if the authentications are strong and recent enough for the target.
func (a *app) checkAuthenticationFor(want intent, done []identity.Authentication) error {
	return a.matchFor(want).CheckAuthentication(done, a.Now)
}

// beginLogin sends the visitor to an IdP, or to choose one.
func (req *request) beginLogin(want intent) error {
	return req.withCPUSlot(func(ctx context.Context) error {
		match := req.app.matchFor(want)
		idp, err := req.pickIdP(ctx, want, match)
		switch {
		case err != nil:
			return err
		case idp == nil && want.passive:
			return req.goTo(want.target)
		case idp == nil && want.form != "":
			return refusal.FormNotKept.With("a browser that remembers its IdP", "")
		case idp == nil && !req.app.sp.WantsECP(req.r):
			return req.offerChoice(want)
		}
		return req.sendAuthnRequest(idp, want, match)
	})
}

// sendAuthnRequest asks an IdP to sign the visitor in. For an ECP client, which picks its own IdP, idp may be nil.
func (req *request) sendAuthnRequest(idp *saml.IdP, want intent, match route.Match) error {
	why := relaystate.Login
	authn := saml.Request{AuthnContexts: match.AuthnContexts(), Force: want.force || match.ForceAuthn()}
	if want.passive {
		why = relaystate.PassiveLogin
		authn = saml.Request{Passive: true}
	} else if req.session != nil {
		why = relaystate.NewLogin
	}
	var entityID string
	ask := req.app.sp.AskByECP
	if !req.app.sp.WantsECP(req.r) {
		entityID = idp.EntityID
		ask = req.app.sp.Ask
	}
	state := req.app.relayStates.New(why, want.restarts, entityID)
	authn.ID = state.RequestID()
	authn.RelayState = state.Text
	message, err := ask(idp, authn)
	if err != nil {
		return err
	}
	if err := req.app.jar.AddPending(req.w, req.r, state.Text, want.pack()); err != nil {
		return err
	}
	req.log(slog.LevelDebug, "login: sent to the IdP", slog.String("idp", entityID), slog.String("request_id", authn.ID),
		slog.String("to", rawurl.CutBefore(message.URL, "?")), slog.String("acs", req.app.sp.ACS()), slog.String("entity_id", req.app.sp.EntityID()),
		slog.Bool("force", authn.Force), slog.Bool("passive", authn.Passive), slog.String("authn_context", strings.Join(authn.AuthnContexts, " ")))
	return req.send(message)
}

// pickIdP returns the IdP to ask, or nil if the visitor has to choose.
func (req *request) pickIdP(ctx context.Context, want intent, match route.Match) (*saml.IdP, error) {
	if want.idp != "" {
		return req.app.IdPs.Find(ctx, want.idp)
	}
	if idp, err := req.app.IdPs.Sole(ctx); idp != nil || err != nil {
		return idp, err
	}
	var likely string
	if want.passive || want.form != "" {
		likely = req.app.jar.Hint(req.r, hintIdP)
	}
	if req.session != nil && !want.force && match.CheckAuthentication(req.session.Identity().Authentications, req.app.Now) != nil {
		likely = req.session.IdP() // a step-up
	}
	likely = cmp.Or(match.OnlyIdP(), likely)
	if likely == "" {
		return nil, nil
	}
	idp, _ := req.app.IdPs.Find(ctx, likely) // if it has gone, the visitor chooses
	return idp, nil
}

// send hands a message to the client, for its IdP.
func (req *request) send(message *saml.Outgoing) error {
	if host, _ := splitURL(message.URL); req.signedOut && hostname(host) != hostname(req.app.host) {
		req.expireAdoptedCookies()
	}
	switch {
	case message.Body != nil:
		pages.Send(req.w, http.StatusOK, message.ContentType, message.Body)
	case message.Form != nil:
		req.app.pages.Relay(req.w, pages.Relay{URL: message.URL, Fields: message.Form})
	case req.r.Method == http.MethodPost && browser.IsFullBrowser(req.r) && req.fetchSite() == browser.FromThisOrigin:
		// A browser holds a form's redirects to the CSP form-action of the app's page.
		req.app.pages.Reload(req.w, message.URL)
	case req.r.Method == http.MethodPost:
		return req.redirect(http.StatusSeeOther, message.URL)
	default:
		return req.redirect(http.StatusFound, message.URL)
	}
	return nil
}
