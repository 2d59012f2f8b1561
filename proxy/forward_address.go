package proxy

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/route"
)

// An app has two addresses: the public one, and the one at which the gateway reaches it.
// This file maps each to the other, in the headers that name them. Bodies are never changed.

// hostForApp returns the Host that the app is sent.
func (f *forwarding) hostForApp() string {
	if f.to.rewriteHost {
		return f.to.host
	}
	return f.app.host
}

// upstreamPath maps a path or target that the routes have matched to the one that the app is sent.
func (f *forwarding) upstreamPath(public string) string {
	path := f.to.path + public[len(f.match.Prefix):]
	if !strings.HasPrefix(path, "/") {
		return "/" + path
	}
	return path
}

// setPath sets a URL's path from its escaped form.
func setPath(u *url.URL, escaped string) {
	u.RawPath = escaped
	u.Path, _ = url.PathUnescape(escaped) // the server has refused a path that cannot be unescaped
}

// mapRequestAddresses maps the headers that an app compares with its own address.
func (f *forwarding) mapRequestAddresses(h http.Header) {
	if h["Destination"] != nil && f.match.Destination != "" {
		// The header is written anew from what the rules were checked on, so that the app cannot read it otherwise.
		h["Destination"] = []string{f.upstreamAddress(f.match.DestinationOrigin, f.match.Destination)}
	}
	if lines := h["If"]; lines != nil {
		mapped := make([]string, len(lines))
		for i, conditions := range lines {
			mapped[i] = f.mapConditions(conditions)
		}
		h["If"] = mapped
	}
	if !f.to.rewriteHost {
		return
	}
	// Apps compare these two with Host, as a defence against requests from other sites.
	if origin := h["Origin"]; len(origin) == 1 && origin[0] == f.app.origin {
		h["Origin"] = []string{f.to.scheme + "://" + f.to.host}
	}
	if referer := h["Referer"]; len(referer) == 1 {
		origin, target := splitAbsoluteURL(referer[0])
		if origin == f.app.origin && route.Covers(f.match.Prefix, rawurl.CutBefore(target, "?")) {
			h["Referer"] = []string{f.upstreamAddress(origin, target)}
		}
	}
}

// upstreamAddress maps an address in a request's header. Its origin is empty if it is only a path.
// An address of another site stays one, for the app to refuse.
func (f *forwarding) upstreamAddress(origin, target string) string {
	if origin != "" && origin != f.app.origin {
		return origin + target
	}
	mapped := f.upstreamPath(target)
	if origin == "" && !browser.NamesAnotherSite(mapped) {
		return mapped
	}
	return f.to.scheme + "://" + f.hostForApp() + mapped
}

// mapConditions maps the addresses by which WebDAV's If header says which resource a lock token is for.
func (f *forwarding) mapConditions(conditions string) string {
	parts := strings.Split(conditions, "<")
	for i, part := range parts {
		address, rest, closed := strings.Cut(part, ">")
		origin, target := splitAbsoluteURL(address)
		if i > 0 && closed && (origin != "" || strings.HasPrefix(address, "/")) && route.Covers(f.match.Prefix, target) {
			parts[i] = f.upstreamAddress(origin, target) + ">" + rest
		}
	}
	return strings.Join(parts, "<")
}

// splitAbsoluteURL takes an http or https URL apart, and leaves its target as it is. Any other address is all target.
func splitAbsoluteURL(address string) (origin, target string) {
	parts := rawurl.Split(address)
	origin, err := parseOrigin(strings.ToLower(parts.Scheme) + "://" + parts.Authority)
	if err != nil {
		return "", address
	}
	return origin, parts.Target
}

// mapResponseAddresses maps the headers by which an app sends the browser to one of its pages.
func (f *forwarding) mapResponseAddresses(h http.Header) {
	for _, name := range [...]string{"Location", "Content-Location"} {
		for i, address := range h[name] {
			h[name][i] = f.publicURL(address)
		}
	}
	for i, refresh := range h["Refresh"] {
		h["Refresh"][i] = f.publicRefresh(refresh)
	}
}

// publicRefresh maps the address in a Refresh header, such as 5; url=/next.
func (f *forwarding) publicRefresh(refresh string) string {
	const space = " \t"
	address := strings.TrimLeft(refresh, "0123456789.;,"+space)
	if name, value, found := strings.Cut(address, "="); found && strings.EqualFold(strings.TrimRight(name, space), "url") {
		address = value
	}
	address = strings.TrimLeft(address, `'"`+space)
	before := refresh[:len(refresh)-len(address)]
	unquoted := strings.TrimRight(address, `'"`+space)
	return before + f.publicURL(unquoted) + address[len(unquoted):]
}

// publicURL maps an address that the app has written. One that is relative or of another site stays as it is.
func (f *forwarding) publicURL(address string) string {
	absolute := address
	if strings.HasPrefix(address, "//") {
		absolute = f.to.scheme + ":" + address
	} else if strings.HasPrefix(address, "/") {
		mapped := f.publicTarget(address)
		if mapped != address && browser.NamesAnotherSite(mapped) {
			return f.app.origin + mapped
		}
		return mapped
	}
	origin, target := splitAbsoluteURL(absolute)
	if !f.namesApp(origin) {
		return address
	}
	if !strings.HasPrefix(target, "/") {
		target = "/" + target
	}
	return f.app.origin + f.publicTarget(target)
}

// namesApp reports whether an origin is one that the app may take for its own.
func (f *forwarding) namesApp(origin string) bool {
	scheme, host, _ := strings.Cut(origin, "://")
	port := portOf(scheme, host)
	switch {
	case origin == "":
		return false
	case origin == f.app.origin:
		return true
	case hostname(host) == hostname(f.to.host) && port == portOf(scheme, f.to.host):
		return true
	case hostname(host) != hostname(f.app.host):
		return false
	}
	// An app that ignores X-Forwarded-* puts its own scheme, and perhaps its own port, around the public host name.
	isPlainPublicHost := scheme == "http" && (host == f.app.host || port == defaultPorts[scheme])
	return port == portOf(f.to.scheme, f.to.host) || isPlainPublicHost && f.to.scheme == "http"
}

// publicTarget maps a path of the app's, with any query, to the one that browsers use.
// An app that has been told its prefix writes public paths itself, and those stay as they are.
func (f *forwarding) publicTarget(target string) string {
	prefix := f.match.Prefix
	if prefix == f.to.path {
		return target
	}
	path := rawurl.CutBefore(target, "?#;")
	isPublic := route.Covers(prefix, path) && len(prefix) > len(f.to.path)
	if isPublic || !route.Covers(f.to.path, path) || route.Covers(f.app.paths.Prefix, path) {
		return target
	}
	mapped := prefix + target[len(f.to.path):]
	if !strings.HasPrefix(mapped, "/") {
		return "/" + mapped
	}
	return mapped
}

// publicCookie maps the attributes of a Set-Cookie header.
func (f *forwarding) publicCookie(cookie string) string {
	parts := strings.Split(cookie, ";")
	kept := parts[:1]
	for _, attribute := range parts[1:] {
		name, value, _ := strings.Cut(attribute, "=")
		value = strings.TrimSpace(value)
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "domain":
			// Without a Domain that names the upstream, the cookie belongs to the public host.
			domain := strings.ToLower(strings.TrimPrefix(value, "."))
			if domain == hostname(f.to.host) && domain != hostname(f.app.host) {
				continue
			}
		case "path":
			// Browsers refuse a __Host- cookie with any path but /.
			if mapped := f.publicCookiePath(value); mapped != value && !strings.HasPrefix(strings.TrimSpace(cookie), "__Host-") {
				attribute = name + "=" + mapped
			}
		}
		kept = append(kept, attribute)
	}
	return strings.Join(kept, ";")
}

func (f *forwarding) publicCookiePath(path string) string {
	switch {
	case !strings.HasPrefix(path, "/") || f.match.Prefix == f.to.path:
		return path
	case route.Covers(strings.TrimSuffix(path, "/"), f.to.path):
		// The cookie is for all of the app.
		return cmp.Or(f.match.Prefix, "/")
	}
	return f.publicTarget(path)
}
