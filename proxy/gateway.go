package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/metrics"
	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/internal/throttle"
	"github.com/samlward/samlward/proxy/internal/cancelpool"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/saml"
	"github.com/samlward/samlward/session"
)

// Options holds what a Gateway works with besides its Config.
// IdPs, Sessions and Keys are required; the others have defaults.
type Options struct {
	// SP is the sp section of the configuration. Start from saml.DefaultConfig.
	SP saml.Config
	// IdPs are the identity providers whose users may sign in.
	IdPs *saml.Directory
	// Sessions stores the sessions.
	Sessions *session.Manager
	// Keys encrypts and authenticates what the gateway hands to browsers. Give Sessions the same keys.
	Keys *session.Keys
	// MaxLifetime is session.max_lifetime. Zero means that setting's default.
	MaxLifetime time.Duration

	// Next, if set, is the app: it gets the requests for which no upstream is configured.
	// It can learn who is signed in from IdentityFrom.
	Next http.Handler
	// Ready decides the status of /saml/healthz. Nil means always ready.
	Ready func() bool
	// Log gets logins, logouts and refusals. Nil logs nothing.
	Log *slog.Logger
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
	// Streams ends when WebSockets and event streams are to close, as at shutdown. Nil never ends.
	Streams context.Context
	// WrapConn, if set, wraps each connection to an upstream.
	WrapConn func(net.Conn) net.Conn

	// Gate bounds the work that anonymous clients can cause, and Metrics counts requests.
	// The server package sets both, so that they outlast a reload. Nil gives this Gateway its own.
	Gate    *throttle.Gate
	Metrics *metrics.Set
}

// complete returns the options with their defaults filled in.
func (o Options) complete() (Options, error) {
	if o.IdPs == nil || o.Sessions == nil || o.Keys == nil {
		return o, errors.New("proxy: Options needs IdPs, Sessions and Keys")
	}
	if o.MaxLifetime == 0 {
		o.MaxLifetime = session.DefaultConfig().MaxLifetime
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Streams == nil {
		o.Streams = context.Background()
	}
	if o.Gate == nil {
		o.Gate = throttle.New(max(1, runtime.GOMAXPROCS(0)/2))
	}
	if o.Metrics == nil {
		o.Metrics = metrics.New()
	}
	return o, nil
}

// Gateway is the http.Handler for one configuration. Make one with New.
type Gateway struct {
	deps *deps
	apps []*app
	// hosts has the apps under each of their host names.
	hosts map[string]*virtualHost
	// anyHost is set for a lone app, which takes any Host: a balancer may send its own.
	anyHost *virtualHost
	// prefixes are those of all the apps' endpoints, and the one that they have without an app's path.
	prefixes []string
	// front is the proxy that asks for the apps in forward-auth mode, if there are any.
	front *frontProxy
}

// deps is what all apps of a Gateway have in common.
type deps struct {
	Options
	trusted    []netip.Prefix
	accessLog  bool
	transports map[Upstream]*transport
	// defaultPages are shown for a request that belongs to no app.
	defaultPages *pages.Set
	// idpIndex is what the chooser searches.
	idpIndex idpIndexCache
	// contexts are lent to requests on their way to an upstream.
	contexts cancelpool.Pool
}

// New checks the configuration and reads the keys, certificates and templates that it names.
func New(config Config, options Options) (*Gateway, error) {
	options, err := options.complete()
	if err != nil {
		return nil, err
	}
	if err := config.Validate(options.SP, options.Next == nil); err != nil {
		return nil, err
	}
	g := &Gateway{deps: &deps{Options: options, accessLog: config.AccessLog, transports: map[Upstream]*transport{}}}
	for _, cidr := range config.TrustedProxies {
		prefix, _ := parseCIDR(cidr) // Validate has seen to it
		g.deps.trusted = append(g.deps.trusted, prefix)
	}
	if err := g.addApps(config); err != nil {
		return nil, err
	}
	g.linkSiblings()
	g.indexApps(config, options.SP.Paths)
	if len(config.Apps) == 0 {
		g.deps.defaultPages = g.apps[0].pages
	} else if g.deps.defaultPages, err = config.App.Pages.load(options.Log); err != nil {
		return nil, err
	}
	return g, nil
}

// addApps prepares each app, and reports the problems of all together.
func (g *Gateway) addApps(config Config) error {
	var problems setting.Problems
	if g.deps.IdPs.Several() {
		problems.Include("", config.ValidateForSeveralIdPs())
	}
	providers, err := config.Providers(g.deps.SP, g.deps.IdPs)
	if err != nil {
		return err
	}
	for i, appConfig := range config.List() {
		a, err := newApp(appConfig, providers[i], g.deps)
		if err != nil {
			problems.Include(config.keyOf(i), err)
			continue
		}
		g.apps = append(g.apps, a)
	}
	return problems.Err()
}

// linkSiblings tells each app which apps share its entity ID.
func (g *Gateway) linkSiblings() {
	for _, a := range g.apps {
		for _, other := range g.apps {
			if other.sp.EntityID() == a.sp.EntityID() {
				a.siblings = append(a.siblings, other)
			}
		}
	}
}

// Providers returns each app's service provider.
func (g *Gateway) Providers() []*saml.Provider { return providersOf(g.apps) }

func providersOf(apps []*app) (all []*saml.Provider) {
	for _, a := range apps {
		all = append(all, a.sp)
	}
	return all
}

// Close drops idle connections to the upstreams. Requests in flight go on.
func (g *Gateway) Close() {
	if g.deps == nil {
		return
	}
	for _, t := range g.deps.transports {
		t.closeIdle()
	}
}

// ServeHTTP answers a request for one of the gateway's endpoints, or passes it to the app if the rules allow.
// Rules are matched on r.RequestURI, so no handler that changes the path may come before this one.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if g.deps == nil {
		http.Error(w, "proxy: this Gateway was not made by New", http.StatusInternalServerError)
		return
	}
	req := g.deps.newRequest(w, r)
	req.startLimits()
	defer func() {
		if req.webSocket != nil {
			req.startRelay() // which ends the request when the WebSocket closes
		} else {
			req.end()
		}
	}()
	if err := g.serve(req); err != nil {
		req.writeError(err)
	}
	req.closeUnfinishedBody()
	req.finishAnswer()
}

// serve finds what a request is for, and has that answer it. It returns the refusal, if there is one to show.
func (g *Gateway) serve(req *request) error {
	// This comes first, so that no way through the gateway hands a token to an app.
	req.accessToken = takeAccessToken(req.r.Header)
	if err := req.parseTarget(req.r.Method, targetOf(req.r)); err != nil {
		return err
	}
	switch prefix, endpointPath := g.endpointOfAnyHost(req.path); endpointPath {
	case healthPath:
		return healthEndpoint.serve(req)
	case authPath:
		return g.forwardAuth(req, req.target[len(prefix)+len(authPath):])
	}
	host, err := g.hostOf(req)
	if err != nil {
		return err
	}
	if req.app, err = host.appFor(req); err != nil {
		return err
	}
	if e, isEndpoint := req.app.endpointFor(req); isEndpoint {
		return e.serve(req)
	}
	if req.app.config.ForwardAuth != "" || route.Covers(req.app.paths.Prefix, req.path) {
		return refusal.NotFound.With("one of the gateway's endpoints", req.path)
	}
	return req.serveApp()
}

// targetOf returns a request's path and query as they were sent.
func targetOf(r *http.Request) string {
	// RequestURI is a whole URL in a request for a proxy, and empty in one that no server has read.
	if r.RequestURI == "" || !strings.HasPrefix(r.RequestURI, "/") && r.URL.IsAbs() {
		return r.URL.RequestURI()
	}
	return r.RequestURI
}
