package proxy_test

import (
	"bufio"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/test/gatewaytest"
)

// headerRecorder is a transport that keeps the header of the request that it is given.
type headerRecorder struct{ header http.Header }

func (r *headerRecorder) RoundTrip(req *http.Request) (*http.Response, error) {
	r.header = req.Header
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

// headerAfterReverseProxy returns what a plain httputil.ReverseProxy passes on of a request's header.
func headerAfterReverseProxy(r *http.Request) http.Header {
	var recorder headerRecorder
	plain := httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: &recorder}
	plain.ServeHTTP(httptest.NewRecorder(), r)
	return recorder.header
}

func TestHopByHopHeadersAreRemovedAsReverseProxyRemovesThem(t *testing.T) {
	site := gatewaytest.Start(t, "")
	cookies := site.SignedIn("alice").Cookies()
	for _, fields := range []string{
		"Connection: keep-alive\r\nKeep-Alive: timeout=5",
		"Proxy-Authenticate: Basic\r\nProxy-Authorization: Basic eDp5\r\nProxy-Connection: keep-alive\r\nTrailer: X-Late",
		"Connection: x-one ,\tX-TWO,,\r\nConnection: X-Three\r\nX-One: 1\r\nX-Two: 2\r\nX-Three: 3\r\nX-Four: 4",
		"Connection: \"quoted, X-One\r\nX-One: 1",
		"TE: gzip",
		"TE: gzip, Trailers\r\nConnection: TE",
		"Upgrade: websocket",
		"Connection: keep-alive, upgrade\r\nUpgrade: WebSocket\r\nUpgrade: h2c",
	} {
		text := "GET /page HTTP/1.1\r\nHost: app\r\nCookie: " + cookies + "\r\n" + fields + "\r\n\r\n"
		sent, err := http.ReadRequest(bufio.NewReader(strings.NewReader(text)))
		if err != nil {
			t.Fatal(err)
		}
		res, err := http.ReadResponse(bufio.NewReader(sendRaw(t, site, text)), nil)
		if err != nil || res.Body.Close() != nil || res.StatusCode != http.StatusOK {
			t.Fatalf("%q: got %v, %v", fields, res, err)
		}
		got := site.App.Last().Header
		want := headerAfterReverseProxy(sent)
		for name := range sent.Header {
			if name != "Cookie" && !slices.Equal(got[name], want[name]) {
				t.Errorf("%q: the app got %s: %q, want %q", fields, name, got[name], want[name])
			}
		}
	}
}

func TestTheAppLearnsThatAVisitorHasLeft(t *testing.T) {
	site := gatewaytest.Start(t, "routes: [{path: /poll, public: true}]")
	arrived := make(chan struct{})
	cancelled := make(chan struct{})
	site.App.Handle("/poll", func(_ http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		<-r.Context().Done()
		cancelled <- struct{}{}
	})
	alice := site.SignedIn("alice")
	for visitor, cookies := range map[string]string{"alice": alice.Cookies(), "an anonymous visitor": "a=b"} {
		conn := sendRaw(t, site, "GET /poll HTTP/1.1\r\nHost: app\r\nCookie: "+cookies+"\r\n\r\n")
		<-arrived
		_ = conn.Close()
		select {
		case <-cancelled:
		case <-bounded(t).Done():
			t.Fatalf("the app still works for %s", visitor)
		}
		alice.Fetch("/page").Want(http.StatusOK)
	}
}
