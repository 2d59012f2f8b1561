package proxy_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

// bounded only ends a test that has already gone wrong.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func open(t *testing.T, b *gatewaytest.Browser, method, path string, body io.Reader) *bufio.Reader {
	t.Helper()
	res, err := b.RoundTrip(b.Request(method, path, body).WithContext(bounded(t))) //nolint:bodyclose // its context does
	if err != nil || res.StatusCode != http.StatusOK {
		t.Fatalf("%s: %v, %v", path, res, err)
	}
	return bufio.NewReader(res.Body)
}

func openSocket(t *testing.T, b *gatewaytest.Browser, origin string) *websocket.Conn {
	t.Helper()
	ctx := bounded(t)
	conn, _, err := websocket.Dial(ctx, b.Origin+"/socket", &websocket.DialOptions{ //nolint:bodyclose // the connection owns it
		HTTPClient: &http.Client{Transport: b}, HTTPHeader: http.Header{"Origin": {origin}},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	wantEcho(t, conn)
	return conn
}

func wantEcho(t *testing.T, conn *websocket.Conn) {
	t.Helper()
	if err := conn.Write(bounded(t), websocket.MessageText, []byte("ping")); err != nil {
		t.Fatal(err)
	}
	if _, echo, err := conn.Read(bounded(t)); err != nil || string(echo) != "ping" {
		t.Fatalf("echo: %q, %v", echo, err)
	}
}

func TestStreamsEndWithTheirSession(t *testing.T) {
	for name, end := range map[string]func(*gatewaytest.Site, *gatewaytest.Browser){
		"SessionNotOnOrAfter": func(site *gatewaytest.Site, _ *gatewaytest.Browser) { site.Clock.Advance(time.Minute) },
		"logout":              func(_ *gatewaytest.Site, b *gatewaytest.Browser) { b.Submit("/saml/logout", nil) },
	} {
		t.Run(name, func(t *testing.T) {
			site := gatewaytest.Start(t, "")
			stalled := make(chan struct{})
			waiting := make(chan struct{})
			site.App.Handle("/endless", func(w http.ResponseWriter, _ *http.Request) {
				defer close(stalled)
				for err := error(nil); err == nil; {
					_, err = w.Write(make([]byte, 1<<16))
				}
			})
			site.App.Handle("/poll", func(_ http.ResponseWriter, r *http.Request) {
				close(waiting)
				<-r.Context().Done()
			})
			b := site.SignedIn("alice", endingAt(site.Clock.Now().Add(time.Minute)))
			bystander := openSocket(t, site.SignedIn("bob"), site.URL)
			socket := openSocket(t, b, site.URL)
			events := open(t, b, "GET", "/events", nil)
			if line, _ := events.ReadString('\n'); line != "data: open\n" {
				t.Fatalf("first event: %q", line)
			}
			open(t, b, "GET", "/endless", nil) // and never read
			go func() {
				<-waiting
				end(site, b)
			}()
			b.Fetch("/poll").WantRefusal(refusal.LoginRequired)

			_, _, socketEnd := socket.Read(bounded(t))
			_, eventsEnd := io.Copy(io.Discard, events)
			for _, err := range []error{socketEnd, eventsEnd} {
				if err == nil || errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("a stream was not cut: %v", err)
				}
			}
			select {
			case <-stalled:
			case <-bounded(t).Done():
				t.Error("the response that nobody reads was not cut")
			}
			wantEcho(t, bystander)
		})
	}
}

func TestWebSocketFromAForeignOriginIsRefused(t *testing.T) {
	site := gatewaytest.Start(t, "websocket_origins: [https://Friend.example:443]")
	b := site.SignedIn("alice")
	openSocket(t, b, "https://friend.example")
	for _, origin := range []string{"https://evil.example", "null", site.URL + "0", strings.Replace(site.URL, "http", "https", 1)} {
		b.Do("GET", "/socket", "", "Connection", "Upgrade", "Upgrade", "WebSocket", "Origin", origin).WantRefusal(refusal.ForeignOrigin)
	}
	site.Browser().Do("GET", "/socket", "", "Connection", "Upgrade", "Upgrade", "websocket").WantRefusal(refusal.LoginRequired)
}

func TestNoOtherProtocolIsTunnelled(t *testing.T) {
	site := gatewaytest.Start(t, adminRoutes)
	// The last two are websocket under Unicode's case folding.
	for _, protocol := range []string{"h2c", "web\u017Focket", "websoc\u212Aet"} {
		site.Browser().Do("GET", "/static/", "", "Connection", "Upgrade, HTTP2-Settings", "Upgrade", protocol, "Http2-Settings", "AAAA").Want(http.StatusOK)
		if got := site.App.Last().Header; got["Upgrade"] != nil || got["Connection"] != nil {
			t.Errorf("the app got %v", got)
		}
	}
}

func TestBodiesStreamBothWaysAtOnce(t *testing.T) {
	site := gatewaytest.Start(t, adminRoutes)
	site.App.Handle("/static/echo", func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); _ = control.Flush() {
			_, _ = io.WriteString(w, lines.Text()+"\n")
		}
	})
	for _, b := range []*gatewaytest.Browser{site.Browser(), site.SignedIn("alice")} {
		rest, more := io.Pipe()
		echo := open(t, b, "POST", "/static/echo", io.MultiReader(strings.NewReader("one\n"), rest))
		first, _ := echo.ReadString('\n')
		_, _ = io.WriteString(more, "two\n")
		more.Close()
		if second, err := io.ReadAll(echo); first != "one\n" || string(second) != "two\n" || err != nil {
			t.Errorf("got %q, then %q, %v", first, second, err)
		}
	}
}

func TestRequestCutByAnOutageIsToldToRetryAndNotToSignIn(t *testing.T) {
	redis := testenv.StartRedis(t)
	site := gatewaytest.Start(t, withRedis(redis))
	site.App.Handle("/poll", func(_ http.ResponseWriter, r *http.Request) {
		site.Clock.Advance(61 * time.Second) // past outage_grace
		<-r.Context().Done()
	})
	b := site.SignedIn("alice")
	redis.Kill()
	reply := b.Fetch("/poll").WantRefusal(refusal.StoreUnavailable)
	if reply.Header.Get("Retry-After") == "" || reply.Header["Set-Cookie"] != nil {
		t.Errorf("the headers are %v", reply.Header)
	}
}
