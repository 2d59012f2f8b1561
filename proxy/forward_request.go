package proxy

import (
	"bytes"
	"net/http"
	"net/textproto"
	"slices"
	"strings"

	"github.com/samlward/samlward/headers"
)

// rewriteRequest turns a copy of the request into the one that the app gets.
func (f *forwarding) rewriteRequest(out *http.Request) {
	out.URL.Scheme = f.to.scheme
	out.URL.Host = f.to.host
	out.URL.User = nil
	out.Host = f.hostForApp()
	setTarget(out, f.upstreamPath(f.path), f.query)
	out.Header = f.headerForApp()
	// Some servers merge trailers into the headers.
	out.Trailer = nil
}

// headerForApp returns the header that the app gets. It shares lists of values with
// the request's own header and with other requests, so none may be changed in place.
func (f *forwarding) headerForApp() http.Header {
	sent := f.r.Header
	h := make(http.Header, len(sent)+len(f.app.mapper.Names())+forwardedHeaders)
	for name, values := range sent {
		if !isHopByHop(name) && f.clientMaySend(name) {
			h[name] = values
		}
	}
	// This comes before the gateway sets any header, so that a client cannot have one of those removed.
	removeConnectionOptions(h, sent["Connection"])
	if listsDirective(sent["Te"], "trailers") { // gRPC needs it
		h["Te"] = []string{"trailers"}
	}
	// Any other protocol could carry requests that no rule has seen.
	if upgradesToWebSocket(sent) {
		h["Connection"] = []string{"Upgrade"}
		h["Upgrade"] = sent["Upgrade"][:1:1]
	}
	f.app.jar.Strip(h)
	f.withholdAppCookies(h)
	f.mapRequestAddresses(h)
	f.setForwardedHeaders(h)
	f.setIdentityHeaders(h)
	return h
}

// isHopByHop reports whether a header is always meant for the gateway alone. The name must be in canonical form.
func isHopByHop(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection",
		"Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}

// removeConnectionOptions removes the headers that Connection marks as meant for the gateway (RFC 9110, section 7.6.1).
func removeConnectionOptions(h http.Header, connection []string) {
	for _, line := range connection {
		for name := range strings.SplitSeq(line, ",") {
			h.Del(textproto.TrimString(name))
		}
	}
}

// setTarget has the path and query sent byte for byte, where net/url would escape them anew.
func setTarget(out *http.Request, path, query string) {
	out.URL.RawQuery = query
	switch {
	case !strings.HasPrefix(path, "//"):
		out.URL.Opaque = path
	case out.URL.EscapedPath() != path:
		setPath(out.URL, path)
		if out.URL.EscapedPath() != path {
			// net/url takes an Opaque that starts with // for the start of a whole URL.
			out.URL.Opaque = "//" + out.Host + path
		}
	}
}

// clientMaySend reports whether a header that came with the request may go on to the app.
func (f *forwarding) clientMaySend(name string) bool {
	if f.app.mapper.Guards(name) {
		return f.keepsAuthorization(name)
	}
	switch hopHeaderKindOf(name) {
	case describesAddress:
		return false
	case describesClient:
		return f.trusted && isSpeltWithHyphens(name)
	}
	return true
}

// keepsAuthorization reports whether name is the one identity header that the request's route lets a client send.
func (req *request) keepsAuthorization(name string) bool {
	return name == "Authorization" && req.match.KeepAuthorization()
}

// hopHeaderKind sorts the headers in which proxies tell an app how a request came.
type hopHeaderKind int

const (
	otherHeader hopHeaderKind = iota
	// describesClient is taken from trusted_proxies only.
	describesClient
	// describesAddress is taken from nobody. The public host, scheme, port and prefix come from
	// url, because even a trusted balancer may pass on what the visitor wrote.
	describesAddress
)

// hopHeaderKindOf knows a header in any spelling.
func hopHeaderKindOf(name string) hopHeaderKind {
	var buffer [32]byte
	folded := headers.AppendFolded(buffer[:0], name[:min(len(name), len(buffer))])
	switch string(folded) {
	case "forwarded", "x-forwarded-host", "x-forwarded-server", "x-host", "x-original-host", "x-http-host-override",
		"x-forwarded-proto", "x-forwarded-protocol", "x-forwarded-scheme", "x-forwarded-ssl", "x-scheme", "x-url-scheme", "front-end-https",
		"x-forwarded-port", "x-forwarded-prefix", "x-forwarded-path", "x-forwarded-context", "x-forwarded-script-name",
		"x-script-name", "script-name", "x-forwarded-uri", "x-forwarded-url":
		return describesAddress
	case "x-real-ip", "x-request-id", "x-original-uri", "x-original-method", "x-client-ip", "true-client-ip":
		return describesClient
	}
	if bytes.HasPrefix(folded, []byte("x-forwarded-")) {
		return describesClient
	}
	return otherHeader
}

// isSpeltWithHyphens reports whether a header's name is spelt as a proxy would spell it.
func isSpeltWithHyphens(name string) bool {
	return strings.EqualFold(string(headers.AppendFolded(nil, name)), name)
}

// forwardedHeaders is how many headers setForwardedHeaders sets for most apps.
const forwardedHeaders = 5

// setForwardedHeaders tells the app its public address, and where the request came from.
func (f *forwarding) setForwardedHeaders(h http.Header) {
	hops := f.peer
	if f.trusted {
		hops = strings.Join(append(slices.Clip(f.r.Header["X-Forwarded-For"]), f.peer), ", ")
	}
	// One allocation holds the values that differ between requests.
	values := &[...]string{f.id, hops, f.match.Prefix}
	h["X-Request-Id"] = values[0:1:1]
	h["X-Forwarded-For"] = values[1:2:2]
	if f.match.Prefix != "" {
		h["X-Forwarded-Prefix"] = values[2:3:3]
	}
	h["X-Forwarded-Host"] = f.app.forwardedHost
	h["X-Forwarded-Proto"] = f.app.forwardedProto
	h["X-Forwarded-Port"] = f.app.forwardedPort
}
