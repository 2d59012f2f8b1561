package proxy

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/proxy/internal/route"
	"github.com/samlward/samlward/saml"
)

// The endpoints under sp.paths.prefix that IdPs need not know.
const (
	loginPath     = "/login"
	finishPath    = "/finish"
	logoutPath    = "/logout"
	signedOutPath = "/signed-out"
	userinfoPath  = "/userinfo"
	keySetPath    = "/jwks.json"
	authPath      = "/auth"
	healthPath    = "/healthz"
)

type endpoint struct {
	handle  func(*request) error
	methods []string
}

func (e endpoint) serve(req *request) error {
	if !slices.Contains(e.methods, req.method) {
		req.w.Header().Set("Allow", strings.Join(e.methods, ", "))
		return refusal.MethodNotAllowed.With(strings.Join(e.methods, " or "), req.method)
	}
	req.w.Header().Set("X-Request-Id", req.id)
	return e.handle(req)
}

var (
	getOnly   = []string{http.MethodGet}
	getOrHead = []string{http.MethodGet, http.MethodHead}
	getOrPost = []string{http.MethodGet, http.MethodPost}
)

var healthEndpoint = endpoint{handle: (*request).serveHealth, methods: getOrHead}

// endpoints returns an app's endpoints by their paths.
func endpoints(paths saml.Paths) map[string]endpoint {
	all := map[string]endpoint{
		rawurl.CutBefore(paths.ACS, "?"): {handle: (*request).serveACS, methods: getOrPost},
		paths.SLO.Redirect:               {handle: (*request).serveSLO, methods: getOrPost},
		paths.SLO.POST:                   {handle: (*request).serveSLO, methods: getOrPost},
		paths.SLO.SOAP:                   {handle: (*request).serveSLO, methods: getOrPost},
		paths.NameID:                     {handle: (*request).serveSLO, methods: getOrPost},
		paths.Metadata:                   {handle: (*request).serveMetadata, methods: getOrHead},
		paths.Prefix + loginPath:         {handle: (*request).serveLogin, methods: getOrHead}, // Office tries links with HEAD
		paths.Prefix + finishPath:        {handle: (*request).serveFinish, methods: getOnly},
		paths.Prefix + logoutPath:        {handle: (*request).serveLogout, methods: getOrPost},
		paths.Prefix + signedOutPath:     {handle: (*request).serveSignedOut, methods: getOrHead},
		paths.Prefix + userinfoPath:      {handle: (*request).serveUserinfo, methods: getOrHead},
		paths.Prefix + keySetPath:        {handle: (*request).serveKeySet, methods: getOrHead},
	}
	// An operator may have given this path to one of the endpoints that IdPs know.
	if _, taken := all[paths.Prefix+accountPath]; !taken {
		all[paths.Prefix+accountPath] = accountEndpoint()
	}
	return all
}

// validatePaths reports two endpoints that would have one path.
func validatePaths(paths saml.Paths) error {
	var problems setting.Problems
	taken := map[string]string{}
	for _, fixed := range []string{loginPath, finishPath, logoutPath, signedOutPath, userinfoPath, keySetPath, authPath, healthPath} {
		taken[paths.Prefix+fixed] = "the gateway's own " + fixed[1:]
	}
	for _, p := range []struct{ key, path string }{
		{"acs", rawurl.CutBefore(paths.ACS, "?")},
		{"metadata", paths.Metadata},
		{"name_id", paths.NameID},
		{"slo", paths.SLO.Redirect},
		{"slo", paths.SLO.POST},
		{"slo", paths.SLO.SOAP},
	} {
		other := taken[p.path]
		// Logout and name management messages are told apart by what they are.
		mayShare := other == p.key || other == "name_id" && p.key == "slo"
		if other != "" && !mayShare {
			problems.Addf(p.key, "%s is also the path of %s; move one, or set prefix to another", p.path, other)
		}
		taken[p.path] = p.key
	}
	return problems.Err()
}

// endpointFor returns the endpoint that a request is for, and false if it is for the app.
func (a *app) endpointFor(req *request) (endpoint, bool) {
	e, found := a.endpoints[req.path]
	if !found {
		return endpoint{}, false
	}
	acsPath, acsQuery, _ := strings.Cut(a.paths.ACS, "?")
	if req.path != acsPath || route.Covers(a.paths.Prefix, acsPath) {
		return e, true
	}
	// An old SP may have had its ACS on one of the app's pages, whose other requests stay the app's.
	if acsQuery != "" {
		return e, req.query == acsQuery || strings.HasPrefix(req.query, acsQuery+"&")
	}
	return e, req.method == http.MethodPost || strings.Contains(req.query, "SAMLart=")
}

// address is the URL of one of the endpoints under the prefix. Parameters without a value are left out.
func (a *app) address(path string, namesAndValues ...string) string {
	address := a.origin + a.paths.Prefix + path
	separator := "?"
	for pair := range slices.Chunk(namesAndValues, 2) {
		if pair[1] != "" {
			address += separator + pair[0] + "=" + url.QueryEscape(pair[1])
			separator = "&"
		}
	}
	return address
}

func (req *request) serveMetadata() error {
	pages.Send(req.w, http.StatusOK, "application/samlmetadata+xml", req.app.sp.SharedMetadata(providersOf(req.app.siblings)))
	return nil
}

// serveHealth tells a load balancer whether the gateway is ready. Anyone may ask, so it gives no cause.
func (req *request) serveHealth() error {
	if req.deps.Ready != nil && !req.deps.Ready() {
		pages.Send(req.w, http.StatusServiceUnavailable, "text/plain; charset=utf-8", []byte("not ready\n"))
		return nil
	}
	pages.Send(req.w, http.StatusOK, "text/plain; charset=utf-8", []byte("ok\n"))
	return nil
}

func (req *request) serveKeySet() error {
	if req.app.issuer == nil {
		return refusal.JWTNotConfigured.With("jwt in the configuration", "")
	}
	pages.Send(req.w, http.StatusOK, "application/json", req.app.issuer.KeySet())
	return nil
}

type userinfo struct {
	User         string              `json:"user"`
	Email        string              `json:"email"`
	Name         string              `json:"name"`
	Groups       []string            `json:"groups"`
	IdP          string              `json:"idp"`
	AuthnContext string              `json:"authn_context"`
	Attributes   map[string][]string `json:"attributes"`
	SessionEnds  time.Time           `json:"session_ends"`
}

func (req *request) serveUserinfo() error {
	if err := req.findSession(); err != nil {
		return err
	}
	if req.session == nil {
		return errAnonymous
	}
	id := req.session.Identity()
	info := userinfo{
		User: id.User, Email: id.Email, Name: id.Name, Groups: append([]string{}, id.Values(identity.SourceGroups)...),
		IdP: id.IdP, AuthnContext: strings.Join(id.Values("authn_context"), ""), Attributes: map[string][]string{}, SessionEnds: id.Ends.UTC(),
	}
	for _, a := range id.Attributes {
		info.Attributes[a.Name] = append(info.Attributes[a.Name], a.Values...)
	}
	req.sendJSON(http.StatusOK, info)
	return nil
}

func (req *request) sendJSON(status int, value any) {
	body, _ := json.Marshal(value) // all are plain structs
	pages.Send(req.w, status, "application/json", append(body, '\n'))
}

// redirect takes a whole URL, so that no proxy resolves it against another host.
func (req *request) redirect(status int, address string) error {
	req.w.Header().Set("Location", address)
	pages.Send(req.w, status, "", nil)
	return nil
}

// goTo sends the browser to a target on this site.
func (req *request) goTo(target string) error {
	return req.redirect(http.StatusSeeOther, req.app.origin+target)
}
