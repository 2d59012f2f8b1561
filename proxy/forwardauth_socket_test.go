package proxy_test

import (
	"net/http"
	"testing"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
)

// A front proxy does not pass Upgrade on to its check, so only the key shows that a request opens a WebSocket.
func TestForwardAuthKnowsAWebSocketsHandshakeByItsKey(t *testing.T) {
	eachAsker(t, func(t *testing.T, a asker) {
		site := a.start(t, gatewaytest.Site{}, "websocket_origins: [https://friend.test]")
		alice := site.SignedIn("alice")
		handshakeFrom := func(origin string) []string {
			return []string{"Sec-WebSocket-Key", "a", "Origin", origin, "Accept", "text/html"}
		}
		for _, origin := range []string{site.URL, "https://friend.test"} {
			a.ask(alice, http.MethodGet, "/socket", handshakeFrom(origin)...).Want(http.StatusOK)
		}
		for _, origin := range []string{"https://other.test", "http://app.test", "null"} {
			for _, path := range []string{"/socket", "/static/socket"} {
				a.refused(t, alice, http.MethodGet, path, handshakeFrom(origin)...).WantRefusal(refusal.ForeignOrigin)
			}
		}
		// A handshake cannot follow a redirect to the IdP.
		a.refused(t, site.Browser(), http.MethodGet, "/socket", handshakeFrom(site.URL)...).WantRefusal(refusal.LoginRequired)
	})
}
