package browser

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/test/internal/chromium"
)

// puppet is an IdP for what real ones cannot be made to do. It goes by the
// test's clock, shows what it was asked, and has a button for each answer.
type puppet struct {
	*demoidp.IdP
	offer demoidp.Offer
	clock *testenv.Clock
}

const strongContext = "https://refeds.org/profile/mfa"

func startPuppet(t *testing.T, clock *testenv.Clock, offer demoidp.Offer) *puppet {
	p := &puppet{offer: offer, clock: clock}
	p.start(t, p.ServeHTTP)
	return p
}

// start gives the puppet its address, at which the handler answers for it.
func (p *puppet) start(t *testing.T, handler http.HandlerFunc) {
	server := httptest.NewUnstartedServer(handler)
	p.IdP = demoidp.New("http://"+server.Listener.Addr().String(), demoidp.SharedKey(0))
	server.Start()
	t.Cleanup(server.Close)
}

// entry is the puppet's place in idps.
func (p *puppet) entry(userPrefix string) string {
	return fmt.Sprintf("{metadata: %q, user_prefix: %q}", p.Metadata(p.offer), userPrefix)
}

// startWithPuppet starts a gateway with one IdP, which offers logout, on a clock that stands still.
func startWithPuppet(t *testing.T, site, settings string) (*gateway, *testenv.Clock) {
	t.Helper()
	clock := testenv.NewClock()
	provider := startPuppet(t, clock, demoidp.Offer{Logout: []string{demoidp.Redirect}})
	return startGateway(t, site, clock.Now, "idps: ["+provider.entry("")+"]\n"+settings), clock
}

func (p *puppet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request, err := demoidp.ReadRedirect(r.RequestURI)
	if r.Method == http.MethodPost && r.ParseForm() == nil {
		request, err = demoidp.ReadForm(r.PostForm)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	fmt.Fprintf(w, `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><h1>Puppet %s</h1><p>%s force=%t contexts=%s`,
		p.offer.DisplayName, request.Element.Tag, request.ForceAuthn, request.Contexts)
	button := func(label string, answer *etree.Element) {
		fmt.Fprintf(w, `<form method="post" action="%s"><button>%s</button>`, answer.SelectAttrValue("Destination", ""), label)
		for name, values := range demoidp.Form(answer, request.RelayState) {
			fmt.Fprintf(w, `<input type="hidden" name="%s" value="%s">`, name, html.EscapeString(values[0]))
		}
		fmt.Fprint(w, "</form>")
	}
	now := p.clock.Now()
	if request.Element.Tag == "LogoutRequest" {
		to := strings.Replace(request.Issuer, "/metadata", "/slo", 1)
		button("Done", p.Sign(p.LogoutResponse(to, now, request.ID, demoidp.Status{})))
		button("Failed", p.Sign(p.LogoutResponse(to, now, request.ID, demoidp.Status{Code: "Responder"})))
		return
	}
	alice := request.Login("alice", now)
	button("alice", p.Respond(alice))
	button("bob", p.Respond(request.Login("bob", now)))
	button("Unsigned", p.Response(alice, p.Assertion(alice)))
	button("Failed", p.Sign(p.Failure(alice, demoidp.Status{Code: "Responder", Second: "RequestDenied", Message: "The user <alice> is not assigned to this application."})))
	if request.Contexts != nil {
		alice.Context = request.Contexts[0]
		button("Second factor", p.Respond(alice))
	}
}

// answer waits for a puppet's page and presses a button there.
func answer(tab *chromium.Tab, label string) *chromium.Tab {
	tab.Await("Puppet")
	return tab.Press(label)
}

// signedIn returns a new browser in which alice has signed in at the puppet and sees the app's first page.
func (g *gateway) signedIn() *chromium.Tab {
	g.t.Helper()
	tab := chromium.New(g.t)
	g.wantAt(answer(tab.Open(g.URL), "alice"), "/", "alice")
	return tab
}
