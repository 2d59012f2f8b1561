package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/saml"
)

// DescribeRequest says which routes apply to a request and who would get in, in
// lines for people to read. The address is a path with any query, or a whole URL.
// A path is described for the host of each app's URL. No file is read.
func (c Config) DescribeRequest(sp saml.Config, method, address string) ([]string, error) {
	host, target, ok := asBrowsersSend(address)
	if !ok || !httpguts.ValidHeaderFieldName(method) {
		return nil, errors.New(`give a method and a path or URL, such as "GET /admin/"`)
	}
	if _, err := url.ParseRequestURI(target); err != nil {
		return nil, fmt.Errorf("the gateway answers 400 to such a path: %w", err)
	}
	if err := c.Validate(sp, false); err != nil {
		return nil, err
	}
	g := c.lookupOnlyGateway(sp.Paths)
	hosts := []string{host}
	if host == "" {
		hosts = g.publicHostNames()
	}
	var lines []string
	for _, host := range hosts {
		req := &request{r: &http.Request{Host: host}}
		if err := req.parseTarget(method, target); err != nil {
			return nil, err
		}
		described, err := g.describe(req)
		if err != nil {
			return nil, err
		}
		lines = append(lines, described...)
	}
	return lines, nil
}

// asBrowsersSend returns the Host and the target of a request for an address. The host is empty if the address is only a path.
func asBrowsersSend(address string) (host, target string, ok bool) {
	origin, target := splitAbsoluteURL(address)
	if origin != "" && !strings.HasPrefix(target, "/") {
		target = "/" + target
	}
	target, ok = browser.LocalTarget(origin+rawurl.CutBefore(target, "#"), origin)
	return rawurl.Split(origin).Authority, target, ok
}

// lookupOnlyGateway returns a Gateway that can find a request's app, endpoint and routes, but cannot serve it.
func (c Config) lookupOnlyGateway(paths saml.Paths) *Gateway {
	g := &Gateway{}
	for _, config := range c.List() {
		a := &app{config: config, publicAddress: newPublicAddress(config), paths: paths.Under(config.basePath())}
		a.endpoints = endpoints(a.paths)
		a.routes, _ = newRouteTable(config)
		g.apps = append(g.apps, a)
	}
	g.indexApps(c, paths)
	return g
}

// publicHostNames returns the host names of the apps' URLs, each once.
func (g *Gateway) publicHostNames() (names []string) {
	for _, a := range g.apps {
		if name := hostname(a.host); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// describe takes a request through the lookups of Gateway.serve, in the same order, and says where it ends.
func (g *Gateway) describe(req *request) ([]string, error) {
	hostLine := labelled("host", req.r.Host)
	endpointLine := labelled("route", "none: the gateway answers this path itself")
	if _, endpointPath := g.endpointOfAnyHost(req.path); endpointPath != "" {
		return []string{hostLine, endpointLine}, nil
	}
	host, err := g.hostOf(req)
	if err != nil {
		return nil, fmt.Errorf("no entry of apps has the host %s in its url or aliases", req.r.Host)
	}
	if req.app, err = host.appFor(req); err != nil {
		return []string{hostLine, describeRefusal(err)}, nil
	}
	appLine := labelled("app", req.app.url)
	_, isEndpoint := req.app.endpointFor(req)
	switch {
	case isEndpoint:
		return []string{appLine, endpointLine}, nil
	case route.Covers(req.app.paths.Prefix, req.path):
		return []string{appLine, endpointLine, describeRefusal(refusal.NotFound.With("one of the gateway's endpoints", req.path))}, nil
	case req.app.config.ForwardAuth != "" && g.hosts[hostname(req.r.Host)] == nil:
		// Even a lone app is known to the front proxy by its own names only.
		return []string{hostLine, describeRefusal(refusal.UnknownHost.With("the host of an app in forward-auth mode", req.r.Host))}, nil
	}
	return append([]string{appLine}, req.describeMatch()...), nil
}

func labelled(label, text string) string { return fmt.Sprintf("%-13s%s", label, text) }

func describeRefusal(err error) string {
	refused := refusal.From(err)
	return labelled("gets in", fmt.Sprintf("nobody: %d %s", refused.Reason.Status, refused))
}

// describeMatch says what the app's routes make of the request.
func (req *request) describeMatch() []string {
	match, err := req.matchRoutes()
	lines := req.app.config.describeRoutes(match)
	if err != nil {
		return append(lines, describeRefusal(err))
	}
	if match.Public() {
		lines = append(lines, labelled("gets in", "everyone, with no login"))
	} else if conditions := match.Conditions(); len(conditions) == 0 {
		lines = append(lines, labelled("gets in", "every signed-in user"))
	} else {
		lines = append(lines, labelled("gets in", "a signed-in user "+conditions[0]))
		for _, condition := range conditions[1:] {
			lines = append(lines, labelled("", "and "+condition))
		}
	}
	if match.AccessTokens() && !match.AsksAboutAuthentication() {
		lines = append(lines, labelled("tokens", "an access token can replace the login"))
	}
	if match.KeepAuthorization() {
		lines = append(lines, labelled("headers", "the client's Authorization goes to the app"))
	}
	if match.AppCache() {
		lines = append(lines, labelled("cache", "the app's cache headers are left alone"))
	}
	if req.isAppLogout() {
		lines = append(lines, labelled("logout", "this is logout_path, which also signs the user out of the gateway"))
	}
	_, upstreams := routeSpecs(req.app.config)
	if upstream := upstreams[match.Upstream]; upstream.URL != "" {
		path := cmp.Or(upstream.basePath()+strings.TrimPrefix(req.path, match.Prefix), "/")
		lines = append(lines, labelled("upstream", upstream.URL+", which is asked for "+path))
	}
	return lines
}

// describeRoutes lists the routes that match, and those that they inherit a condition from.
func (a App) describeRoutes(match route.Match) []string {
	var lines []string
	add := func(text string) {
		if line := labelled("route", text); !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	for _, rule := range match.Rules {
		if rule.Route < 0 {
			add("the default, which asks for a login")
		}
		for _, i := range rule.Routes() {
			r := a.Routes[i]
			add(strings.TrimSpace(setting.Index("routes", i) + ": " + r.Path + " " + strings.Join(r.Methods, ",")))
		}
	}
	return lines
}
