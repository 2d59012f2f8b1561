package browser

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/test/internal/chromium"
)

const (
	addFrame = `!!document.body.appendChild(Object.assign(document.createElement("iframe"), {src: %s, width: 700, height: 400}))`
	// frameText is empty while the frame shows another origin, or the browser's own error page.
	frameText = `document.querySelector("iframe").contentDocument?.body?.innerText ?? ""`
)

func awaitInFrame(t *testing.T, tab *chromium.Tab, text string) {
	t.Helper()
	testenv.Eventually(t, "a frame with "+text, func() bool { return strings.Contains(chromium.Eval[string](tab, frameText), text) })
}

func TestTheGatewaysPagesShowInTheAppsFrames(t *testing.T) {
	t.Parallel()
	everywhere(t, func(t *testing.T, site string) {
		g, _ := startWithPuppet(t, site, "routes: [{path: /admin/, require: {groups: [admins]}}]")
		tab := g.signedIn()
		chromium.Eval[bool](tab, addFrame, "/admin/")
		awaitInFrame(t, tab, refusal.AccessDenied.Visitor)
	})
}

// startWithSilentIdP starts a gateway whose IdP, on another site, signs alice in without a click.
func startWithSilentIdP(t *testing.T, settings string) (*gateway, *testenv.Clock) {
	clock := testenv.NewClock()
	provider := &puppet{clock: clock}
	provider.start(t, func(w http.ResponseWriter, r *http.Request) {
		provider.ServeHTTP(w, r)
		fmt.Fprint(w, "<script>document.forms[0].submit()</script>")
	})
	return startGateway(t, onLocalhost, clock.Now, settings+"idps: ["+provider.entry("")+"]"), clock
}

func TestWhereCookiesCannotWorkInAFrameALinkLeadsToTheTopWindow(t *testing.T) {
	t.Parallel()
	g, clock := startWithSilentIdP(t, "")
	tab := chromium.New(t)
	g.wantAt(tab.Open(g.URL), "/", "alice")
	clock.Advance(pastTheSession)
	chromium.Eval[bool](tab, addFrame, "/part")
	awaitInFrame(t, tab, "Use the full window")

	chromium.Eval[bool](tab, `document.querySelector("iframe").contentDocument.querySelector("a.button").click(), true`)
	testenv.Eventually(t, "a second login", func() bool { return len(g.logged("login")) == 2 })
	g.wantAt(tab.Open(g.URL), "/", "alice")
}
