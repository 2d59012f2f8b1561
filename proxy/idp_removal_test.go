package proxy_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
)

// A query service might list any IdP, so its mere presence must not keep a removed one's users signed in.
func TestARemovedIdPsUsersAreRefusedBesideAQueryService(t *testing.T) {
	for name, status := range map[string]int{"that lacks the IdP": http.StatusNotFound, "that is down": http.StatusServiceUnavailable} {
		t.Run(name, func(t *testing.T) {
			service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
			t.Cleanup(service.Close)
			site := &gatewaytest.Site{Dir: t.TempDir()}
			if _, _, err := demoidp.SharedKey(2).Write(site.Dir, "federation"); err != nil {
				t.Fatal(err)
			}
			federation := "{mdq: '" + service.URL + "', signing_certs: [federation.crt]}"
			site.Start(t, "idps: [{metadata: idp.xml, user_prefix: 'corp:'}, "+federation+"]")
			b := site.SignedIn("alice")
			socket := openSocket(t, b, site.URL)
			if err := site.Reload("idps: [" + federation + "]"); err != nil {
				t.Fatal(err)
			}
			b.Fetch("/").WantRefusal(refusal.LoginRequired)
			wantSocketCut(t, socket)
		})
	}
}
