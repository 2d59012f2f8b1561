package proxy

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
)

// In forward-auth a front proxy asks about each request, and takes any 2xx for a
// yes. So nothing here shows a page with status 200: that is left to the login endpoint.

// frontProxy is one proxy's way of asking.
type frontProxy struct {
	// sources are the headers that this proxy overwrites. Any other may be the visitor's.
	url, host, target, method string
	// inPath is set where the request itself is the original, behind the endpoint's path.
	inPath bool
	// statusOnly is set where only 200, 401 and 403 are understood and the body is dropped.
	statusOnly bool
	// keepsClientHeaders is set where a visitor's header stays if the answer's is empty.
	keepsClientHeaders bool
}

var frontProxies = map[string]*frontProxy{
	"nginx":   {url: "X-Original-Url", method: "X-Original-Method", statusOnly: true},
	"traefik": {host: "X-Forwarded-Host", target: "X-Forwarded-Uri", method: "X-Forwarded-Method"},
	"caddy":   {host: "X-Forwarded-Host", target: "X-Forwarded-Uri", method: "X-Forwarded-Method", keepsClientHeaders: true},
	"envoy":   {inPath: true},
}

// answerPath is where a statusOnly proxy sends a refused request, for the page or redirect that it dropped.
const answerPath = "/answer"

// forwardAuth answers a front proxy's question. below is the part of the target after the endpoint's path.
func (g *Gateway) forwardAuth(req *request, below string) error {
	answering := g.front.statusOnly && rawurl.CutBefore(below, "?") == answerPath
	err := g.readOriginal(req, below, answering)
	if err == nil {
		req.decision = req.decide()
		err = req.refused
	}
	if err == nil {
		err = cmp.Or(req.checkUnforged(g.front), req.checkTokenRemovable(req.accessToken))
	}
	if needsLogin(err) && req.path == req.app.paths.Prefix+loginPath { // the login would need a login
		err = refusal.BadRequest.With("a front proxy that sends "+req.app.paths.Prefix+"/ to the gateway unchecked", "a check of "+req.path)
	}
	passive := err == nil && req.wantsPassiveLogin()
	switch {
	case err == nil && !passive && answering:
		// Sending the visitor back would loop on the proxy's own refusals, and drop a form.
		return refusal.FrontProxyRefused.With("a request that the gateway refuses", "one that may pass")
	case err == nil && !passive:
		req.allow(g.front)
		return nil
	case g.front.statusOnly && !answering:
		req.refuseWithStatusOnly(err)
		return nil
	case passive:
		return req.tryPassiveLogin()
	case !needsLogin(err):
		return err
	case req.isRead() && (browser.IsNavigation(req.r) || browser.IsOfficeProbe(req.r) || req.app.sp.WantsECP(req.r)):
		return req.redirect(http.StatusFound, req.loginAddress(req.intent()))
	case browser.IsNavigation(req.r) && req.fetchSite() == browser.FromElsewhere:
		return req.refuseForeignForm()
	case browser.IsNavigation(req.r):
		return refusal.FormNotKept.With("a session: forward-auth sees no form to keep", "")
	}
	return loginRequired(err)
}

// readOriginal makes req stand for the request that the front proxy asks about.
func (g *Gateway) readOriginal(req *request, below string, answering bool) error {
	front := g.front
	if !req.trusted {
		return refusal.UntrustedProxy.With("an address in trusted_proxies", req.peer)
	}
	host := req.r.Host
	target := below
	method := req.r.Method
	if !front.inPath {
		if rawurl.CutBefore(below, "?") != "" && !answering {
			return refusal.NotFound.With("one of the gateway's endpoints", req.path)
		}
		for _, name := range []string{front.url, front.host, front.target, front.method} {
			if len(req.r.Header[name]) > 1 {
				return refusal.BadRequest.With("one "+name, "several")
			}
		}
		host = req.r.Header.Get(front.host)
		target = req.r.Header.Get(front.target)
		method = req.r.Header.Get(front.method)
	}
	if front.url != "" {
		host, target = splitURL(req.r.Header.Get(front.url))
	}
	virtual := g.hosts[hostname(host)]
	if host == "" {
		virtual = g.anyHost
	}
	if virtual == nil {
		return refusal.UnknownHost.With("the host of an app in forward-auth mode", host)
	}
	incomplete := func() error {
		return refusal.BadRequest.With("the original URL and method in "+cmp.Or(front.url, front.target, "the path")+" and "+front.method, "")
	}
	if target == "" {
		return incomplete()
	}
	if err := req.parseTarget(cmp.Or(method, http.MethodGet), target); err != nil {
		return err
	}
	a, err := virtual.appFor(req)
	switch {
	case err != nil:
		return err
	case a.config.ForwardAuth == "":
		return refusal.UnknownHost.With("the host of an app in forward-auth mode", host)
	case method == "" && a.routes.ByMethod():
		return incomplete()
	}
	req.app = a
	return nil
}

// splitURL returns the host and the target of an address. It leaves the path and query as they are, which net/url would not.
func splitURL(address string) (host, target string) {
	parts := rawurl.Split(address)
	if parts.Scheme != "http" && parts.Scheme != "https" {
		return "", address
	}
	return parts.Authority, parts.Target
}

// checkUnforged refuses a header that the front proxy would hand to the app as the visitor sent it.
func (req *request) checkUnforged(front *frontProxy) error {
	for name := range req.r.Header {
		if name == front.url || !req.app.mapper.Guards(name) || req.keepsAuthorization(name) {
			continue
		}
		isReplaced := slices.Contains(req.app.mapper.Names(), name) && (!front.keepsClientHeaders || req.willSend(name))
		if !isReplaced {
			return refusal.ForgedHeader.With("no identity header from the visitor", name)
		}
	}
	return nil
}

func (req *request) willSend(name string) bool {
	h := http.Header{}
	req.setIdentityHeaders(h)
	return h[name] != nil
}

// allow lets the request in. It names every identity header, even if empty, so that the proxy replaces the visitor's.
func (req *request) allow(front *frontProxy) {
	h := req.w.Header()
	for _, name := range req.app.mapper.Names() {
		h[name] = []string{""}
		if req.sendsOwnAuthorization(name) {
			h[name] = req.r.Header[name]
		}
	}
	req.setIdentityHeaders(h)
	req.answerAuthorization(req.accessToken, front)
	if req.session != nil {
		req.app.Gate.NoteUserLoad()
	}
	if conn := req.w.limits.conn; conn != nil {
		conn.RefundHandshake()
	}
	pages.Send(req.w, http.StatusOK, "", nil)
}

// refuseWithStatusOnly refuses in the way that nginx understands. err is nil for a request that may pass once a passive login has been tried.
func (req *request) refuseWithStatusOnly(err error) {
	if err == nil || needsLogin(err) {
		err = loginRequired(cmp.Or(err, error(errAnonymous)))
	}
	req.logRefusal(err)
	refused := refusal.From(err)
	status := refused.Reason.Status
	if status != http.StatusUnauthorized && status < http.StatusInternalServerError {
		status = http.StatusForbidden
	}
	req.renderError(refused, status)
}
