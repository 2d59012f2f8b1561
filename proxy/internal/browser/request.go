// Package browser tells from a request's headers how a browser came to make it,
// and keeps the addresses to which browsers are sent back on this site.
//
// Browsers send the Sec-Fetch-* headers only over HTTPS and to loopback, so each test has a fallback.
package browser

import (
	"net/http"
	"slices"
	"strings"
)

// field is Header.Get for a name in canonical form. It spares each request the work of making it so.
func field(r *http.Request, name string) string {
	if values := r.Header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// IsSubrequest reports whether a page made the request, for a script or as one of its parts.
func IsSubrequest(r *http.Request) bool {
	if mode := field(r, "Sec-Fetch-Mode"); mode != "" {
		// A service worker that passes a navigation on with options changes its mode.
		return mode != "navigate" && (mode != "same-origin" || !IsFullBrowser(r))
	}
	// Android's WebView sends this header with every request, but names its app in it.
	return strings.EqualFold(field(r, "X-Requested-With"), "XMLHttpRequest") || OpensWebSocket(r)
}

// IsFullBrowser reports whether the request has the header that browsers add to navigations alone, over plain HTTP too.
func IsFullBrowser(r *http.Request) bool { return r.Header["Upgrade-Insecure-Requests"] != nil }

// IsPrefetch reports whether the browser asks for a page that the user has not opened yet.
func IsPrefetch(r *http.Request) bool {
	return strings.Contains(field(r, "Sec-Purpose")+field(r, "Purpose")+field(r, "X-Moz"), "prefetch")
}

// IsNavigation reports whether a person will see the answer as a page.
func IsNavigation(r *http.Request) bool {
	return !IsSubrequest(r) && !IsPrefetch(r) && (field(r, "Sec-Fetch-Mode") != "" || Accepts(r, "text/html"))
}

// Accepts reports whether Accept holds the text, which must be in lower case.
func Accepts(r *http.Request, mediaType string) bool {
	return slices.ContainsFunc(r.Header["Accept"], func(list string) bool { return strings.Contains(strings.ToLower(list), mediaType) })
}

// OpensWebSocket reports whether the request is a WebSocket's handshake.
// It also looks for the key, since a front proxy does not pass Upgrade on to forward-auth.
func OpensWebSocket(r *http.Request) bool {
	upgrade := r.Header["Upgrade"]
	return r.Header["Sec-Websocket-Key"] != nil || len(upgrade) > 0 && strings.EqualFold(upgrade[0], "websocket")
}

// IsOfficeProbe reports whether Word or Excel is trying a link with cookies of its own, before it hands the link to the browser.
func IsOfficeProbe(r *http.Request) bool {
	agent := r.UserAgent()
	return r.Header["Sec-Fetch-Mode"] == nil && (strings.Contains(agent, "ms-office") || strings.HasPrefix(agent, "Microsoft Office"))
}

// FetchSite says where a request was begun, as Sec-Fetch-Site does.
type FetchSite int

// The values of FetchSite.
const (
	FromUnknown FetchSite = iota
	FromThisOrigin
	FromAddressBar
	FromElsewhere
)

// FetchSiteOf returns where a request to the site at ownOrigin was begun.
func FetchSiteOf(r *http.Request, ownOrigin string) FetchSite {
	site := field(r, "Sec-Fetch-Site")
	origin := field(r, "Origin")
	referer := r.Referer()
	namesThisOrigin := origin == ownOrigin || origin == "" && strings.HasPrefix(referer, ownOrigin+"/")
	switch {
	case origin != "" && origin != "null" && origin != ownOrigin:
		return FromElsewhere
	case site == "same-origin", site == "" && namesThisOrigin:
		return FromThisOrigin
	case site == "none":
		return FromAddressBar
	case site == "" && origin == "" && referer == "":
		return FromUnknown
	}
	return FromElsewhere
}
