package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/route"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// publicAddress is an app's URL in the parts that requests need.
type publicAddress struct {
	// url is the whole, such as https://example.com/wiki. It names the app in the store and in the log.
	url string
	// origin is such as https://example.com. Its host has a port only if that is not the default one.
	origin, scheme, host string
	// basePath is empty, or such as /wiki. home is the app's first page: basePath and a slash.
	basePath, home string

	// These are the values of X-Forwarded-Host, -Proto and -Port, which all requests share.
	forwardedHost, forwardedProto, forwardedPort []string
}

func newPublicAddress(config App) publicAddress {
	origin := config.Origin()
	scheme, host, _ := strings.Cut(origin, "://")
	return publicAddress{
		url:            config.BaseURL(),
		origin:         origin,
		scheme:         scheme,
		host:           host,
		basePath:       config.basePath(),
		home:           config.basePath() + "/",
		forwardedHost:  []string{host},
		forwardedProto: []string{scheme},
		forwardedPort:  []string{portOf(scheme, host)},
	}
}

// localTarget returns the path, query and fragment of a return address on this site, or the app's first page for any other.
func (p *publicAddress) localTarget(address string) string {
	if target, local := browser.LocalTarget(address, p.origin); local {
		return target
	}
	return p.home
}

// returnAddress writes a target so that localTarget takes it back.
func (p *publicAddress) returnAddress(target string) string {
	return browser.ReturnAddress(target, p.origin)
}

// Origin is the scheme, host and port of the app's URL as a browser writes them: no default port, no slash.
func (a App) Origin() string {
	origin, _, _ := parsePublicURL(a.URL)
	return origin
}

// BaseURL is Origin followed by the path of the app's URL, with no slash at the end.
// It names the app in sessions, logs and metrics.
func (a App) BaseURL() string { return a.Origin() + a.basePath() }

// basePath is the path of the app's URL, such as /wiki. It has no slash at its end, and is empty for the root.
func (a App) basePath() string {
	_, path, _ := parsePublicURL(a.URL)
	return path
}

// parsePublicURL splits an address into its origin, as a browser writes it, and its path, with no slash at the end.
func parsePublicURL(address string) (origin, path string, err error) {
	u, err := url.Parse(address)
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" || u.User != nil {
		return "", "", errors.New("must be an address such as https://app.example.com")
	}
	if u.RawQuery != "" || u.ForceQuery || u.Fragment != "" {
		return "", "", errors.New("must have no ? or # part")
	}
	if err := checkHostName(u.Hostname()); err != nil {
		return "", "", err
	}
	path = strings.TrimRight(u.EscapedPath(), "/")
	if path != "" && !isPlainBasePath(path) {
		return "", "", fmt.Errorf("has the path %q; it must be a plain one such as /wiki, of letters, digits and -._~", path)
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), ":"+defaultPorts[u.Scheme])
	return u.Scheme + "://" + strings.TrimSuffix(host, ":"), path, nil
}

// parseOrigin returns an address that has no path, as a browser writes it in Origin.
func parseOrigin(address string) (string, error) {
	origin, path, err := parsePublicURL(address)
	if path != "" {
		return "", errors.New("must end after the host and port")
	}
	return origin, err
}

func canonicalOrigins(addresses []string) (origins []string) {
	for _, address := range addresses {
		origin, _ := parseOrigin(address) // Validate has seen to it
		origins = append(origins, origin)
	}
	return origins
}

// checkHostName refuses what no browser would send as a host, such as a wildcard or a variable that was not replaced.
func checkHostName(name string) error {
	if _, err := netip.ParseAddr(name); err == nil {
		return nil
	}
	switch {
	case strings.ContainsFunc(name, func(r rune) bool { return r > 0x7f }):
		return errors.New("must give an international host name in its xn-- form")
	case strings.Contains(name, "*"):
		return errors.New("cannot have a wildcard; name one host, and give each other host an entry of apps")
	case strings.Contains(name, "$"):
		return errors.New("has a $ in its host name; a variable is written ${NAME}")
	case !consistsOf(name, "-._") || strings.HasPrefix(name, ".") || strings.Contains(name, ".."):
		return fmt.Errorf("has %q in the place of a host name such as app.example.com", name)
	}
	return nil
}

// isPlainBasePath reports whether a path has only one spelling that browsers use, and can stand in a cookie and a header.
func isPlainBasePath(path string) bool {
	return consistsOf(path, "/-._~") && route.IsCanonical(path)
}

// consistsOf reports whether text has only ASCII letters, digits and the given punctuation.
func consistsOf(text, punctuation string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		return !alphanumeric && !strings.ContainsRune(punctuation, r)
	})
}

// splitHost takes a Host header apart. Unlike net.SplitHostPort it allows the port to be absent.
func splitHost(host string) (name, port string) {
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		return host[:i], host[i+1:]
	}
	return host, ""
}

// hostname returns a host without its port, in lower case.
func hostname(host string) string {
	name, _ := splitHost(host)
	return strings.ToLower(name)
}

// portOf returns a host's port, or else the default port of the scheme.
func portOf(scheme, host string) string {
	_, port := splitHost(host)
	return cmp.Or(port, defaultPorts[scheme])
}
