//go:build linux

package bench

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/samlward/samlward/internal/test/gatewaytest"
)

// startBeforeApp returns a gateway before an app that can stream, and a browser that is signed in.
func startBeforeApp(b *testing.B, environment ...string) (*target, *gatewaytest.App, *gatewaytest.Browser) {
	app := gatewaytest.StartApp(b)
	app.Handle("/whoami", func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-User"))
	})
	gateway := startGateway(b, "samlward", strings.TrimPrefix(app.URL, "http://"), environment...)
	browser := gateway.browser(b)
	signIn(browser, "alice", ordinaryGroups)
	return gateway, app, browser
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func BenchmarkLargeBodies(b *testing.B) {
	const size = 1 << 30
	fmt.Println("A body of 1 GiB")
	gateway, app, browser := startBeforeApp(b)
	app.Handle("/download", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.CopyN(w, endless{}, size) })
	app.Handle("/upload", func(w http.ResponseWriter, r *http.Request) {
		if n, _ := io.Copy(io.Discard, r.Body); n != size {
			w.WriteHeader(http.StatusBadRequest)
		}
	})
	row("before", "%7.0f MB peak memory", gateway.peakMB(b))
	for _, transfer := range []struct {
		method, path string
		up, down     int64
	}{{http.MethodPut, "/upload", size, 0}, {http.MethodGet, "/download", 0, size}} {
		before := gateway.cpu()
		res, err := browser.RoundTrip(browser.Request(transfer.method, transfer.path, io.LimitReader(endless{}, transfer.up)))
		check(b, err)
		n, err := io.Copy(io.Discard, res.Body)
		_ = res.Body.Close()
		if err != nil || res.StatusCode != http.StatusOK || n != transfer.down {
			b.Fatalf("%s: status %d and %d bytes: %v", transfer.path, res.StatusCode, n, err)
		}
		row("after the "+transfer.path[1:], "%7.0f MB peak memory  %.1f s CPU", gateway.peakMB(b), (gateway.cpu() - before).Seconds())
	}
}

func BenchmarkWebSockets(b *testing.B) { tunedAndNot(b, measureWebSockets) }

func measureWebSockets(b *testing.B, environment ...string) {
	const count, idle = 5000, 30 * time.Second
	fmt.Println("5,000 WebSockets, idle for 30 s", environment)
	gateway, _, browser := startBeforeApp(b, environment...)
	sockets := make([]*websocket.Conn, count)
	empty := gateway.peakMB(b)
	for i := range sockets {
		conn, _, err := websocket.Dial(b.Context(), browser.Origin+"/socket", &websocket.DialOptions{HTTPClient: &http.Client{Transport: browser}}) //nolint:bodyclose // it is the socket
		check(b, err)
		sockets[i] = conn
		b.Cleanup(func() { _ = conn.CloseNow() })
	}
	before := gateway.cpu()
	time.Sleep(idle)
	row("CPU while idle", "%7.1f %% of a core", 100*(gateway.cpu()-before).Seconds()/idle.Seconds())
	for i, conn := range sockets {
		check(b, conn.Write(b.Context(), websocket.MessageText, []byte("ping")))
		if _, echo, err := conn.Read(b.Context()); string(echo) != "ping" {
			b.Fatalf("socket %d echoed %q: %v", i, echo, err)
		}
	}
	row("all of them echoed; peak memory", "%7.0f MB", gateway.peakMB(b))
	atMost("KB for each", (gateway.peakMB(b)-empty)*1000/count, 30)
}
