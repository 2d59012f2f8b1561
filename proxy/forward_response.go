package proxy

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/samlward/samlward/proxy/internal/browser"
)

// receive is given the app's response before the visitor is. It returns an error to drop it.
func (f *forwarding) receive(res *http.Response) error {
	f.restoreOwnCookies()
	f.closeConnectionIfBodyUnread()
	f.rewriteResponse(res.Header)
	if res.Header["X-Request-Id"] == nil {
		res.Header["X-Request-Id"] = []string{f.id}
	}
	if f.appLogout != nil {
		if err := f.appLogout(res); err != nil {
			return err
		}
	}
	switch {
	case res.StatusCode == http.StatusSwitchingProtocols:
		// Any other protocol could carry requests that no rule has seen.
		if !browser.OpensWebSocket(f.r) || !namesWebSocket(res.Header.Get("Upgrade")) {
			return errors.New("the app switched to a protocol other than WebSocket")
		}
		if !f.to.isEmbedded() {
			return f.switchToWebSocket(res)
		}
		f.closeAtShutdown()
	case isEventStream(res.Header):
		f.closeAtShutdown()
	case res.Header["Content-Type"] == nil && !f.to.isEmbedded():
		f.w.Header()["Content-Type"] = nil // or net/http would guess one
	}
	return nil
}

func isEventStream(h http.Header) bool {
	const mediaType = "text/event-stream"
	types := h["Content-Type"]
	return len(types) > 0 && len(types[0]) >= len(mediaType) && strings.EqualFold(types[0][:len(mediaType)], mediaType)
}

// addAll adds the fields of one header to another, which may then share their values.
func addAll(to, from http.Header) {
	if len(to) == 0 {
		maps.Copy(to, from)
		return
	}
	for name, values := range from {
		if earlier := to[name]; earlier != nil {
			values = slices.Concat(earlier, values)
		}
		to[name] = values
	}
}

// rewriteResponse changes the header of the app's response into the one that the visitor gets.
func (f *forwarding) rewriteResponse(h http.Header) {
	f.mapResponseAddresses(h)
	if cookies := h["Set-Cookie"]; cookies != nil {
		// An app that can be made to set any cookie must not plant a session.
		cookies = slices.DeleteFunc(cookies, f.app.jar.Holds)
		for i, cookie := range cookies {
			cookies[i] = f.publicCookie(cookie)
		}
		h["Set-Cookie"] = cookies
	}
	f.noteAppCookies(h["Set-Cookie"])

	isPersonal := f.session != nil || !f.match.Public()
	// A shared cache would hand the gateway's own cookies to others, whatever the route says.
	hasOwnCookies := f.w.Header()["Set-Cookie"] != nil
	switch {
	case f.resumed:
		// A cache would keep the answer to a saved form as the page that the browser asked for.
		keepPrivate(h)
		h["Cache-Control"] = []string{"no-store"}
	case isPersonal && !f.match.AppCache(), hasOwnCookies:
		keepPrivate(h)
		if f.byToken {
			addVary(h, "Authorization")
		}
	}
}
