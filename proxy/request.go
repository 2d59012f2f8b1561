package proxy

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
)

// request is one request on its way through the gateway.
type request struct {
	deps *deps
	// app is nil until it is known which app the request is for.
	app *app
	w   *response
	// r is the request to act on. It is the one received, unless resumed is set: then it is a saved form.
	r, received *http.Request
	resumed     bool
	// body is set while r's body is being forwarded over HTTP/1.
	body *duplexBody
	// stalls is set while an anonymous client's body is being forwarded.
	stalls *stallLimitedBody
	// webSocket is set once an upstream has agreed to one.
	webSocket *webSocket

	// id is the reference on pages, in the log and in X-Request-Id.
	id    string
	began time.Time
	// peer is the other end of the connection, and trusted says whether it is in trusted_proxies.
	peer    string
	trusted bool

	// What is asked for, exactly as sent. In forward-auth these come from the front proxy.
	method, target, path, query string

	// accessToken has been taken out of the request's header.
	accessToken presentedToken
	// decision is made for a request to the app. The gateway's own endpoints fill in only its credentials.
	decision

	// login is set while the request is an IdP's answer, and idp names that IdP once it is known.
	login bool
	idp   string
	// retry is the address that starts a failed login again.
	retry string
	// signedOut is set once the answer removes the session's cookies.
	signedOut bool

	// response is what w points to. Keeping it here saves an allocation.
	response response
}

func (s *deps) newRequest(w http.ResponseWriter, r *http.Request) *request {
	req := &request{deps: s, r: r, received: r, began: time.Now(), peer: r.RemoteAddr}
	req.response = response{ResponseWriter: w, request: req}
	req.w = &req.response
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		req.peer = host
	}
	req.trusted = s.trusts(req.peer)
	if req.trusted && plainID(r.Header.Get("X-Request-Id")) {
		req.id = r.Header.Get("X-Request-Id")
	} else {
		req.id = newRequestID()
	}
	if r.ContentLength != 0 {
		req.w.readWithin(bodyTimeout)
	}
	return req
}

func newRequestID() string {
	var random [8]byte
	binary.LittleEndian.PutUint64(random[:], rand.Uint64()) //nolint:gosec // a label, not a secret
	return hex.EncodeToString(random[:])
}

// trusts reports whether an address is in trusted_proxies.
func (s *deps) trusts(address string) bool {
	if len(s.trusted) == 0 {
		return false
	}
	addr, err := netip.ParseAddr(address)
	addr = addr.Unmap().WithZone("")
	return err == nil && slices.ContainsFunc(s.trusted, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// plainID reports whether an ID that a client sent is fit for headers, pages and the log.
func plainID(id string) bool {
	return id != "" && len(id) <= 128 && !strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' })
}

// parseTarget sets what the request asks for.
func (req *request) parseTarget(method, target string) error {
	req.method = method
	req.target = target
	req.path, req.query, _ = strings.Cut(target, "?")
	if !strings.HasPrefix(target, "/") {
		return refusal.BadRequest.With("a path that starts with /", req.path)
	}
	// HTTP/2 lets one through, and an app on HTTP/1 would take it for the target's end.
	if strings.Contains(target, " ") {
		return refusal.BadRequest.With("a target without a space", req.path)
	}
	return nil
}

// client is the nearest address that no trusted proxy has.
func (req *request) client() string {
	client := req.peer
	hops := strings.Split(strings.Join(req.r.Header["X-Forwarded-For"], ","), ",")
	for _, hop := range slices.Backward(hops) {
		hop = strings.TrimSpace(hop)
		if hop == "" || !req.deps.trusts(client) {
			break
		}
		client = hop
	}
	return refusal.Clip(client)
}

// log adds what every line about a request has. The query stays out, since it may hold a secret.
func (req *request) log(level slog.Level, event string, attrs ...slog.Attr) {
	attrs = append(attrs, slog.String("reference", req.id), slog.String("client", req.client()),
		slog.String("method", refusal.Clip(req.method)), slog.String("path", refusal.Clip(req.path)))
	if req.app != nil {
		attrs = append(attrs, slog.String("app", req.app.url))
	}
	if req.session != nil {
		kind := "session"
		if req.byToken {
			kind = "token"
		}
		attrs = append(attrs, slog.String("user", req.session.User()), slog.String(kind, req.session.Label()))
	}
	req.deps.Log.LogAttrs(context.Background(), level, event, attrs...)
}

// end logs the request, and gives back all that it was charged.
func (req *request) end() {
	if req.deps.accessLog {
		req.logAccess()
	}
	req.releaseLimits()
}

func (req *request) logAccess() {
	attrs := []slog.Attr{slog.Int("status", req.w.status), slog.Int64("bytes", req.w.written), slog.Duration("took", time.Since(req.began))}
	if trace := req.r.Header.Get("Traceparent"); plainID(trace) {
		attrs = append(attrs, slog.String("traceparent", trace))
	}
	req.log(slog.LevelInfo, "request", attrs...)
}

// fetchSite says where the browser began the request.
func (req *request) fetchSite() browser.FetchSite { return browser.FetchSiteOf(req.r, req.app.origin) }
