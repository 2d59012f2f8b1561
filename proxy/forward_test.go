package proxy_test

import (
	"crypto/ecdsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

func TestClientCannotSupplyOrRemoveIdentityHeaders(t *testing.T) {
	site := gatewaytest.Start(t, adminRoutes+"headers: {X-User: user, X-Absent: missing}")
	var forged []string
	for _, name := range []string{
		"X-User", "x_user", "X.USER", "X~User", "X-Absent", "x_absent", "X-Forwarded-User", "X_Forwarded_Groups", "X-Original-URL", "x_rewrite_url",
		"X-Forwarded-For", "X_Forwarded_For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Prefix", "Forwarded", "X-Real-IP", "X-Request-Id",
	} {
		forged = append(forged, name, "forged")
	}
	forged = append(forged, "Connection", "X-User, X-Forwarded-For, X-Request-Id", "Traceparent", "00-1-2-01")
	for user, b := range map[string]*gatewaytest.Browser{"": site.Browser(), "alice": site.SignedIn("alice")} {
		reply := b.Fetch("/static/", forged...).Want(http.StatusOK)
		got := site.App.Last().Header
		if text := fmt.Sprint(got); strings.Contains(text, "forged") || got.Get("X-User") != user || got.Get("Traceparent") != "00-1-2-01" {
			t.Errorf("the app got %s", text)
		}
		if got.Get("X-Forwarded-For") != "127.0.0.1" || got.Get("X-Request-Id") == "" || got.Get("X-Request-Id") != reply.Header.Get("X-Request-Id") {
			t.Errorf("the app got %v, the client %v", got, reply.Header)
		}
	}

	b := site.Browser()
	r := b.Request("POST", "/static/", io.MultiReader(strings.NewReader("body")))
	r.Trailer = http.Header{"X-User": {"forged"}}
	res, err := b.RoundTrip(r)
	if err != nil {
		t.Fatal(err)
	}
	res.Body.Close()
	if site.App.Last().Text != "body" || site.App.Last().Trailer != nil {
		t.Errorf("the app got the trailer %v", site.App.Last().Trailer)
	}
}

func TestTrustedProxyIsBelieved(t *testing.T) {
	site := gatewaytest.Start(t, "trusted_proxies: [127.0.0.0/8, 10.0.0.1]\naccess_log: true")
	site.SignedIn("alice").Fetch("/page?token=hush", "X-Forwarded-For", "6.6.6.6, 192.0.2.1, 10.0.0.1", "X-Forwarded-Proto", "https",
		"X-Request-Id", "abc", "X-Real-Ip", "192.0.2.1", "X_Forwarded_For", "forged", "X-Forwarded-Email", "forged")
	got := site.App.Last().Header
	for name, want := range map[string]string{
		"X-Forwarded-For": "6.6.6.6, 192.0.2.1, 10.0.0.1, 127.0.0.1", "X-Forwarded-Proto": "http", "X-Request-Id": "abc", "X-Real-Ip": "192.0.2.1",
		"X_forwarded_for": "", "X-Forwarded-Email": "",
	} {
		if got.Get(name) != want {
			t.Errorf("%s = %q, want %q", name, got.Get(name), want)
		}
	}
	want := gatewaytest.Line{Msg: "request", Level: "INFO", Reference: "abc", Client: "192.0.2.1", Path: "/page", User: "alice", Status: 200}
	testenv.Eventually(t, "the access log's line", func() bool { return slices.Contains(site.Lines("request"), want) })
	if strings.Contains(site.Log.String(), "hush") {
		t.Error("the query is in the log")
	}
}

func TestGatewaysCookiesNeverReachTheApp(t *testing.T) {
	site := gatewaytest.Start(t, "")
	b := site.SignedIn("alice")
	b.Open("/saml/login") // leaves a pending login
	b.Fetch("/", "Cookie", `a="x y"; `+b.Cookies()+"; samlward2=b", "Cookie", "c=[1,2]").Want(http.StatusOK)
	if got := site.App.Last().Header["Cookie"]; !slices.Equal(got, []string{`a="x y"; samlward2=b; c=[1,2]`}) {
		t.Errorf("the app got %q", got)
	}
}

func TestAppsOwnAddressIsRewritten(t *testing.T) {
	site := (&gatewaytest.Site{URL: "https://app.example"}).Start(t, "upstream: {url: $APP, rewrite_host: true}")
	site.App.Handle("/go", func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{"a=1; Domain=.127.0.0.1; Path=/", "domain=127.0.0.1; Domain=example", "__Host-samlward=planted; Secure; Path=/"}
		w.Header()["Content-Type"] = nil
		w.Header().Set("Location", strings.Replace(r.URL.RawQuery, "HOST", r.Host, 1))
		_, _ = io.WriteString(w, "<html>")
	})
	b := site.SignedIn("alice")
	for location, want := range map[string]string{
		"http://HOST/a%2Fb?c=//d": "https://app.example/a%2Fb?c=//d", "//HOST": "https://app.example/", "/local": "/local",
		"http://127.0.0.1:1/other": "http://127.0.0.1:1/other", "https://elsewhere.example/": "https://elsewhere.example/",
	} {
		reply := b.Fetch("/go?" + location)
		if got := appsSetCookies(reply); reply.Location() != want || !slices.Equal(got, []string{"a=1; Path=/", "domain=127.0.0.1; Domain=example"}) {
			t.Errorf("%s became %s, with the cookies %q", location, reply.Location(), got)
		}
		if guessed := reply.Header["Content-Type"]; guessed != nil {
			t.Errorf("the gateway guessed the type %s", guessed)
		}
	}
}

func TestFixedHeadersGoOnlyWithASession(t *testing.T) {
	site := gatewaytest.Start(t, adminRoutes+"headers: {X-Key: {value: hush}, Authorization: {basic: {password: shared}}}")
	site.SignedIn("alice").Fetch("/", "Authorization", "Basic forged")
	if user, password, _ := site.App.Last().BasicAuth(); user != "alice" || password != "shared" || site.App.Last().Header.Get("X-Key") != "hush" {
		t.Errorf("the app got %v", site.App.Last().Header)
	}
	site.Browser().Fetch("/static/", "Authorization", "Basic forged")
	if got := site.App.Last().Header; got["X-Key"] != nil || got["Authorization"] != nil {
		t.Errorf("without a session the app got %v", got)
	}
}

func TestIdentityTokenVerifiesOnAnyReplica(t *testing.T) {
	site := gatewaytest.Start(t, "jwt: {header: X-Forwarded-Identity}")
	var keys jose.JSONWebKeySet
	if err := json.Unmarshal([]byte(site.Twin("jwt: {}").Browser().Fetch("/saml/jwks.json").Want(http.StatusOK).Body), &keys); err != nil {
		t.Fatal(err)
	}
	began := site.Clock.Now()
	b := site.SignedIn("alice", endingAt(began.Add(7*time.Minute)))
	tokenAt := func(after time.Duration) (text string, ends time.Duration) {
		site.Clock.Set(began.Add(after))
		b.Fetch("/", "X-Forwarded-Identity", "forged").Want(http.StatusOK)
		text = site.App.Last().Header.Get("X-Forwarded-Identity")
		token, err := jwt.ParseSigned(text, []jose.SignatureAlgorithm{jose.ES256})
		if err != nil {
			t.Fatal(err)
		}
		var claims jwt.Claims
		if err := token.Claims(keys.Key(token.Headers[0].KeyID)[0].Key.(*ecdsa.PublicKey), &claims); err != nil || claims.Subject != "alice" || claims.Issuer != site.URL {
			t.Fatalf("%+v, %v", claims, err)
		}
		return text, claims.Expiry.Time().Sub(began)
	}
	first, ends := tokenAt(0)
	if again, _ := tokenAt(2 * time.Minute); again != first || ends != 5*time.Minute {
		t.Errorf("signed anew: %t; ends after %s", again != first, ends)
	}
	if _, ends := tokenAt(4 * time.Minute); ends != 7*time.Minute {
		t.Errorf("the last token ends after %s", ends)
	}
}

func TestDeadOrSlowUpstream(t *testing.T) {
	site := gatewaytest.Start(t, fmt.Sprintf("upstream: http://127.0.0.1:%d\nroutes: [{path: /slow, upstream: {url: $APP, response_timeout: 10ms}}]", testenv.FreePort(t)))
	site.App.Handle("/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	b := site.SignedIn("alice")
	b.Open("/").WantRefusal(refusal.UpstreamUnavailable)
	b.Submit("/", essay).WantRefusal(refusal.UpstreamUnavailable)
	b.Open("/slow").WantRefusal(refusal.UpstreamTimeout)
}

func TestAnswerWithAnImpossibleStatusIsRefusedAndItsConnectionClosed(t *testing.T) {
	site := gatewaytest.Start(t, "")
	ended := make(chan error, 1)
	site.App.Handle("/odd", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			ended <- err
			return
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = io.WriteString(conn, "HTTP/1.1 099 Odd\r\nContent-Length: 1000000\r\n\r\nthe start")
		_, err = io.Copy(io.Discard, conn)
		ended <- err
	})
	site.SignedIn("alice").Open("/odd").WantRefusal(refusal.UpstreamUnavailable)
	if err := <-ended; err != nil {
		t.Errorf("the connection to the app was not closed: %v", err)
	}
}

func TestUpstreamsOfEveryKind(t *testing.T) {
	site := gatewaytest.Start(t, "")
	start := func(prepare func(*httptest.Server)) *httptest.Server {
		server := httptest.NewUnstartedServer(site.App)
		prepare(server)
		t.Cleanup(server.Close)
		return server
	}
	clients := x509.NewCertPool()
	clients.AddCert(demoidp.SharedKey(1).Cert)
	secure := start(func(s *httptest.Server) {
		s.TLS = &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: clients}
		s.EnableHTTP2 = true
		s.StartTLS()
	})
	site.WriteFile("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}))
	h2c := start(func(s *httptest.Server) {
		s.Config.Protocols = new(http.Protocols)
		s.Config.Protocols.SetUnencryptedHTTP2(true)
		s.Start()
	})
	// t.TempDir can be longer than a socket's path may be.
	dir, err := os.MkdirTemp("", "sock")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "app")
	start(func(s *httptest.Server) {
		s.Listener.Close()
		if s.Listener, err = net.Listen("unix", socket); err != nil {
			t.Fatal(err)
		}
		s.Start()
	})

	b := site.SignedIn("alice")
	for upstream, protocol := range map[string]string{
		"{url: " + secure.URL + ", ca_root: ca.pem, cert: sp.crt, key: sp.key}": "HTTP/2.0",
		strings.Replace(h2c.URL, "http", "h2c", 1):                              "HTTP/2.0",
		"unix://" + filepath.ToSlash(socket):                                    "HTTP/1.1",
		"{url: " + secure.URL + ", ca_root: ca.pem}":                            "",
		"{url: " + secure.URL + ", cert: sp.crt, key: sp.key}":                  "",
	} {
		if err := site.Reload("upstream: " + upstream); err != nil {
			t.Fatal(err)
		}
		for _, target := range []string{"/a%2Fb?c", "//a"} {
			if protocol == "" {
				b.Fetch(target).WantRefusal(refusal.UpstreamUnavailable)
				continue
			}
			wantAt(t, site, b.Fetch(target), target, "alice")
			if site.App.Last().Proto != protocol {
				t.Errorf("%s was reached by %s", upstream, site.App.Last().Proto)
			}
		}
	}
}

func TestRedirectToThePublicHostKeepsHTTPS(t *testing.T) {
	site := (&gatewaytest.Site{URL: "https://app.test"}).Start(t, "")
	site.App.Handle("/dir", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "http://"+r.Host+"/dir/", http.StatusFound)
	})
	if got := site.SignedIn("alice").Step("/dir").Location(); got != "https://app.test/dir/" {
		t.Errorf("got %s", got)
	}
}

// appsSetCookies returns an answer's Set-Cookie headers but for the gateway's note of them.
func appsSetCookies(reply *gatewaytest.Reply) []string {
	return slices.DeleteFunc(reply.Header["Set-Cookie"], func(header string) bool { return strings.Contains(header, "~note=") })
}
