package browser

import (
	"testing"

	"github.com/samlward/samlward/test/internal/chromium"
	"github.com/samlward/samlward/test/internal/realidp"
)

func TestTheBrowserShowsNoProtectedPageFromItsCacheAfterLogout(t *testing.T) {
	g := startWith(t, realidp.SimpleSAMLphp{}.Start(t), onPlainHTTP, "", "")
	// Chromium would not use the page on which a login ends for an address that is typed in. So the login ends elsewhere.
	tab := signIn(chromium.New(t).Open(g.URL+"/"), "alice")
	g.wantAt(tab, "/", "alice")
	pages := []string{"/dated", "/fresh"}
	for _, page := range pages {
		g.wantAt(tab.Open(g.URL+page), page, "alice")
	}

	tab.Press("Sign out").Await("Signed out")
	for _, page := range pages {
		awaitPassword(tab.Open(g.URL + page))
	}
}
