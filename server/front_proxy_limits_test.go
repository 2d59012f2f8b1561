package server_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"math/big"
	"net"
	"net/http"
	"net/http/httputil"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/server"
)

// These tests are about the bounds on a front proxy's requests and connections, and on answers with no body.

// loopbackPipe is a pipe that seems to come from 127.0.0.1.
type loopbackPipe struct{ net.Conn }

func (loopbackPipe) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }

// serveInBubble runs a gateway, and returns the function that connects to it.
func serveInBubble(t *testing.T, more string) (dial func() net.Conn) {
	t.Helper()
	cfg, err := config.Parse(limitsConfig(t, more))
	if err != nil {
		t.Fatal(err)
	}
	listener := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	gateway, err := server.New(t.Context(), cfg, server.Options{Listener: listener})
	if err != nil {
		t.Fatal(err)
	}
	stopped := make(chan error)
	go func() { stopped <- gateway.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return func() net.Conn {
		client, served := net.Pipe()
		context.AfterFunc(t.Context(), func() { _ = client.Close() })
		listener.conns <- loopbackPipe{Conn: served}
		return client
	}
}

// A window does not hold back an answer with no body, but a client that does not read its socket does.
func TestARedirectThatIsNotTakenIsDroppedAfterAMinute(t *testing.T) {
	limitsIdP()
	for name, path := range map[string]string{
		"to the IdP, written in a turn": "/page",
		"from the login endpoint":       "/saml/login",
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dial := serveInBubble(t, "upstream: unix:///none")
				readAfter := func(wait time.Duration) (string, error) {
					conn := dial()
					_, _ = io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: app.test\r\nAccept: text/html\r\n\r\n")
					time.Sleep(wait)
					start := make([]byte, len("HTTP/1.1 302"))
					n, err := io.ReadFull(conn, start)
					return string(start[:n]), err
				}
				if got, err := readAfter(59 * time.Second); got != "HTTP/1.1 302" {
					t.Errorf("within the minute: got %q, %v", got, err)
				}
				if got, err := readAfter(61 * time.Second); !errors.Is(err, io.EOF) {
					t.Errorf("after the minute: got %q, %v; want the connection closed", got, err)
				}
			})
		})
	}
}

// The limit here has room for a request, but not for one that is charged as a sample of sixteen.
func TestAShedRequestCostsATrustedProxyOnlyItsStream(t *testing.T) {
	const requests = 400 // none is a sample in one run of a hundred billion
	for name, c := range map[string]struct {
		settings        string
		keepsConnection bool
	}{
		"a trusted proxy": {settings: "trusted_proxies: [127.0.0.1]", keepsConnection: true},
		"a browser":       {},
	} {
		t.Run(name, func(t *testing.T) {
			site := gatewaytest.Start(t, "limits: {signed_in_connections: 4}\n"+c.settings)
			alice := site.SignedIn("alice")
			var connections atomic.Int32
			transport := &http.Transport{
				Protocols: new(http.Protocols),
				DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
					connections.Add(1)
					return new(net.Dialer).DialContext(ctx, network, address)
				},
			}
			transport.Protocols.SetUnencryptedHTTP2(true)
			defer transport.CloseIdleConnections()
			for range requests {
				res, err := transport.RoundTrip(alice.Request(http.MethodGet, "/", nil, "Cookie", alice.Cookies()))
				if err == nil { // otherwise it was shed
					_, _ = io.Copy(io.Discard, res.Body)
					_ = res.Body.Close()
				}
			}
			if len(site.Lines("limit reached")) == 0 {
				t.Fatal("no request was shed")
			}
			if got := connections.Load(); (got == 1) != c.keepsConnection {
				t.Errorf("the requests took %d connections", got)
			}
		})
	}
}

func TestAVisitorWithManyPortsInXForwardedForGivesWayAsOne(t *testing.T) {
	limitsIdP()
	synctest.Test(t, func(t *testing.T) {
		// This is the address that httptest gives a request.
		gateway := protectInBubble(t, "limits: {anonymous_connections: 5}\ntrusted_proxies: [192.0.2.1]")
		var waiting sync.WaitGroup
		t.Cleanup(waiting.Wait)
		hold := func(forwardedFor string, ended *atomic.Int32) {
			balancer := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				r.Header.Set("X-Forwarded-For", forwardedFor)
				gateway.ServeHTTP(w, r)
			})
			waiting.Go(func() {
				defer func() { _ = recover() }() // http.ErrAbortHandler, when the test ends
				newDirectClient(t, balancer).do("http://app.test/public/wait", "")
				ended.Add(1)
			})
			time.Sleep(time.Second)
		}
		var visitors, floods atomic.Int32
		hold("198.51.100.1:1", &visitors)
		hold("198.51.100.1:2", &visitors)
		for port := range 20 {
			hold("203.0.113.9:"+strconv.Itoa(1000+port), &floods)
		}
		if visitors.Load() != 0 || floods.Load() != 17 {
			t.Errorf("%d of the visitor's requests were shed, and %d of the flood's; want 0 and 17", visitors.Load(), floods.Load())
		}
	})
}

// quickTLSSettings writes a key pair whose handshakes take little CPU, and returns the settings that name it.
func quickTLSSettings(t *testing.T) string {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"app.test"}, NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		t.Fatal(err)
	}
	cert, key, err := demoidp.Key{Private: private, Cert: &x509.Certificate{Raw: der}}.Write(t.TempDir(), "tls")
	if err != nil {
		t.Fatal(err)
	}
	return "tls: {cert: '" + cert + "', key: '" + key + "'}\n"
}

// nginx opens a connection for each check unless it is told to keep them.
func TestAFrontProxysTLSHandshakesAreNotTakenForAFlood(t *testing.T) {
	const checks = 700 // the first 500 handshakes fit in the burst
	limitsIdP()
	synctest.Test(t, func(t *testing.T) {
		dial := serveInBubble(t, "forward_auth: envoy\ntrusted_proxies: [127.0.0.1]\n"+quickTLSSettings(t))
		front := &httputil.ReverseProxy{
			Rewrite: func(*httputil.ProxyRequest) {},
			Transport: &http.Transport{
				DisableKeepAlives: true,
				DialContext: func(context.Context, string, string) (net.Conn, error) {
					return tls.Client(dial(), &tls.Config{InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}}), nil
				},
			},
		}
		alice := newDirectClient(t, front)
		request, err := demoidp.ReadRedirect(alice.do("http://app.test/saml/login?onward=true", "").Header().Get("Location"))
		if err != nil {
			t.Fatal(err)
		}
		form := demoidp.Form(limitsIdP().Respond(request.Login("alice", time.Now())), request.RelayState)
		alice.do(alice.do("http://app.test/saml/acs", form.Encode()).Header().Get("Location"), "")

		began := time.Now()
		for range checks {
			if answer := alice.do("http://app.test/saml/auth/page", ""); answer.Header().Get("X-Forwarded-User") != "alice" {
				t.Fatalf("a check got %d %s", answer.Code, answer.Body)
			}
		}
		if waited := time.Since(began); waited > 0 {
			t.Errorf("the checks were made to wait for %s", waited)
		}
	})
}
