package proxy

import (
	"bufio"
	"context"
	"errors"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/session"
)

// Identity is a signed-in user: User, Email, Name, the IdP, and all attributes.
// Its Values method reads any source that routes and headers can name, such as "groups".
type Identity = identity.Identity

type sessionKey struct{}

// IdentityFrom returns the user of a request that a Gateway has passed to Options.Next.
// It reports false for a visitor who is not signed in, which only a public route lets through.
// The caller may change the result.
func IdentityFrom(ctx context.Context) (Identity, bool) {
	s, _ := ctx.Value(sessionKey{}).(*session.Session)
	if s == nil {
		return Identity{}, false
	}
	return *s.Identity(), true
}

// callNext has the embedded handler answer. It gets what an upstream would, by the same code.
func (f *forwarding) callNext(ctx context.Context) {
	// A nil session is stored too, so that the user of a gateway further out does not show through.
	ctx = context.WithValue(ctx, sessionKey{}, f.session)
	out := f.requestForNext(ctx)
	w := &nextWriter{forwarding: f, ctx: ctx, header: f.w.Header().Clone()}
	clear(f.w.Header())
	f.app.Next.ServeHTTP(w, out)

	switch {
	case w.hijacked != nil:
		// A handler may leave a WebSocket to other goroutines. The session's hold must outlast those.
		select {
		case <-w.hijacked.closed:
		case <-ctx.Done():
			_ = w.hijacked.Close()
		}
		return
	case w.sent && wasCut(ctx):
		panic(http.ErrAbortHandler) // the client must not take what it has for the whole answer
	}
	w.WriteHeader(http.StatusOK)
	if w.dropped != nil {
		f.fail(out, w.dropped)
		return
	}
	w.copyTrailers()
}

// wasCut reports whether ctx has ended for a reason of the gateway's: the end of the session, an outage, or lack of room.
func wasCut(ctx context.Context) bool {
	cause := context.Cause(ctx)
	return cause != nil && !errors.Is(cause, context.Canceled) && !errors.Is(cause, context.DeadlineExceeded)
}

// requestForNext returns the request as a server would have read it from the gateway.
func (f *forwarding) requestForNext(ctx context.Context) *http.Request {
	headerless := *f.r
	headerless.Header = nil // rewriteRequest makes a new one, so Clone need not copy this
	out := headerless.Clone(ctx)
	f.rewriteRequest(out)
	// Requests share some values, and a handler may write to them.
	out.Header = out.Header.Clone()

	path := f.upstreamPath(f.path)
	out.URL.Scheme = ""
	out.URL.Host = ""
	out.URL.Opaque = ""
	setPath(out.URL, path)
	out.RequestURI = path + f.target[len(f.path):]
	if f.hasClientBody() {
		out.Body = f.limitStalls(out.Body)
	}
	return out
}

// nextWriter is the embedded handler's http.ResponseWriter. It passes the handler's header through forwarding.receive.
type nextWriter struct {
	forwarding *forwarding
	ctx        context.Context
	header     http.Header
	// sent is set once the final header has gone to the visitor, and dropped once it is clear that it will not.
	sent     bool
	dropped  error
	hijacked *hijackedConn
}

func (w *nextWriter) Header() http.Header { return w.header }

// Unwrap lets http.ResponseController set deadlines.
func (w *nextWriter) Unwrap() http.ResponseWriter { return w.forwarding.w }

func (w *nextWriter) WriteHeader(status int) {
	if w.sent || w.dropped != nil {
		return
	}
	if wasCut(w.ctx) {
		w.dropped = context.Cause(w.ctx)
		return
	}
	out := w.forwarding.w
	res := &http.Response{StatusCode: status, Header: canonicalHeader(w.header)}
	if status < http.StatusOK && status != http.StatusSwitchingProtocols {
		delete(res.Header, "Set-Cookie") // only the final header's cookies are checked
		maps.Copy(out.Header(), res.Header)
		out.WriteHeader(status)
		clear(out.Header())
		return
	}
	if w.dropped = w.forwarding.receive(res); w.dropped != nil {
		return
	}
	for name, values := range res.Header {
		out.Header()[name] = append(out.Header()[name], values...)
	}
	w.sent = true
	if status == http.StatusSwitchingProtocols {
		out.record(status)
	}
	out.WriteHeader(status)
}

// canonicalHeader copies a handler's header, with each name as it would be read from an upstream.
func canonicalHeader(h http.Header) http.Header {
	canonical := make(http.Header, len(h))
	for name, values := range h {
		name = http.CanonicalHeaderKey(name)
		canonical[name] = append(canonical[name], values...)
	}
	return canonical
}

// begin sends the header if that has not been done, and returns why nothing more may be written, if that is so.
func (w *nextWriter) begin() error {
	w.WriteHeader(http.StatusOK)
	if w.dropped == nil && wasCut(w.ctx) {
		return context.Cause(w.ctx)
	}
	return w.dropped
}

func (w *nextWriter) Write(p []byte) (int, error) {
	if err := w.begin(); err != nil {
		return 0, err
	}
	return w.forwarding.w.Write(p)
}

// FlushError is Flush for http.ResponseController.
func (w *nextWriter) FlushError() error {
	if err := w.begin(); err != nil {
		return err
	}
	return w.forwarding.w.FlushError()
}

// Flush implements http.Flusher.
func (w *nextWriter) Flush() { _ = w.FlushError() }

// copyTrailers passes on the trailers that the handler has set since the header went out.
func (w *nextWriter) copyTrailers() {
	announced := slices.Collect(directives(w.header["Trailer"]))
	for name, values := range w.header {
		isAnnounced := slices.ContainsFunc(announced, func(a string) bool { return strings.EqualFold(a, name) })
		if isAnnounced || strings.HasPrefix(name, http.TrailerPrefix) {
			w.forwarding.w.Header()[name] = values
		}
	}
}

// Hijack hands over the connection for a WebSocket. It is closed when the session ends.
func (w *nextWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	f := w.forwarding
	if !namesWebSocket(f.r.Header.Get("Upgrade")) {
		// Any other protocol could carry requests that no rule has seen.
		return nil, nil, errors.New("proxy: only a WebSocket may take over the connection")
	}
	if w.dropped != nil {
		return nil, nil, w.dropped
	}
	conn, buffered, err := http.NewResponseController(f.w).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if f.w.status == 0 {
		f.w.record(http.StatusSwitchingProtocols) // the handler writes that answer itself
	}
	f.closeAtShutdown()
	hijacked := &hijackedConn{Conn: conn, closed: make(chan struct{})}
	context.AfterFunc(w.ctx, func() { _ = hijacked.Close() })
	w.hijacked = hijacked
	return hijacked, buffered, nil
}

// hijackedConn is a connection that tells when it has been closed.
type hijackedConn struct {
	net.Conn
	closed chan struct{}
	once   sync.Once
}

func (c *hijackedConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}
