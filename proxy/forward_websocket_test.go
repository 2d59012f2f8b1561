package proxy_test

import (
	"bufio"
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

const switchingToWebSocket = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"

// answerRaw has the app write that header at a public path, and then hands the connection to next.
func answerRaw(site *gatewaytest.Site, header string, next func(net.Conn)) {
	site.App.Handle("/static/raw", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, header+"\r\n")
		next(conn)
	})
}

// openRaw makes the handshake with the app of answerRaw, and returns the connection and a reader of what follows.
func openRaw(t *testing.T, site *gatewaytest.Site) (net.Conn, *bufio.Reader) {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(site.URL, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	deadline, _ := bounded(t).Deadline()
	_ = conn.SetDeadline(deadline)
	_, _ = io.WriteString(conn, "GET /static/raw HTTP/1.1\r\nHost: app\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	fromApp := bufio.NewReader(conn)
	res, err := http.ReadResponse(fromApp, nil) //nolint:bodyclose // a 101 has none
	if err != nil || res.StatusCode != http.StatusSwitchingProtocols || res.Header.Get("X-Request-Id") == "" {
		t.Fatalf("the handshake gave %v, %v", res, err)
	}
	return conn, fromApp
}

func TestWebSocketCarriesBytesOfEverySizeAndAHalfClose(t *testing.T) {
	site := gatewaytest.Start(t, adminRoutes)
	answerRaw(site, switchingToWebSocket, func(conn net.Conn) {
		_, _ = io.Copy(conn, conn)
		_, _ = io.WriteString(conn, "after the end")
	})
	conn, fromApp := openRaw(t, site)

	random := rand.NewChaCha8([32]byte{1})
	for _, size := range []int{1, 511, 512, 513, 512, 16 << 10, 1, 32<<10 + 512, 1 << 20, 1} {
		sent := make([]byte, size)
		_, _ = random.Read(sent)
		go func() { _, _ = conn.Write(sent) }()
		echo := make([]byte, size)
		if _, err := io.ReadFull(fromApp, echo); err != nil || !bytes.Equal(echo, sent) {
			t.Fatalf("%d bytes did not come back as sent: %v", size, err)
		}
	}
	_ = conn.(*net.TCPConn).CloseWrite()
	if rest, err := io.ReadAll(fromApp); string(rest) != "after the end" || err != nil {
		t.Errorf("after a half close came %q, %v", rest, err)
	}
}

func TestHandshakeThatClaimsABodyAddsNoBytesToTheWebSocket(t *testing.T) {
	for _, claim := range []string{"Transfer-Encoding: chunked", "Content-Length: 5"} {
		t.Run(claim, func(t *testing.T) {
			site := gatewaytest.Start(t, adminRoutes)
			answerRaw(site, switchingToWebSocket+claim+"\r\n", func(conn net.Conn) { _, _ = io.WriteString(conn, "first frame") })
			_, fromApp := openRaw(t, site)
			if got, err := io.ReadAll(fromApp); string(got) != "first frame" || err != nil {
				t.Errorf("after the handshake came %q, %v", got, err)
			}
		})
	}
}

func TestOnlyAWholeHandshakeOpensAWebSocket(t *testing.T) {
	whole := []string{"Connection", "Upgrade", "Upgrade", "websocket"}
	for name, c := range map[string]struct {
		request []string
		answer  string
	}{
		"a plain request":          {request: nil, answer: switchingToWebSocket},
		"only a key":               {request: []string{"Sec-WebSocket-Key", "a2V5"}, answer: switchingToWebSocket},
		"no Connection":            {request: []string{"Upgrade", "websocket"}, answer: switchingToWebSocket},
		"no Connection in answer":  {request: whole, answer: strings.Replace(switchingToWebSocket, "Connection: Upgrade\r\n", "", 1)},
		"another protocol answers": {request: whole, answer: strings.Replace(switchingToWebSocket, "websocket", "h2c", 1)},
	} {
		t.Run(name, func(t *testing.T) {
			site := gatewaytest.Start(t, adminRoutes)
			answerRaw(site, c.answer, func(net.Conn) {})
			site.Browser().Do("GET", "/static/raw", "", c.request...).WantRefusal(refusal.UpstreamUnavailable)
		})
	}
}

func TestWebSocketIsLoggedOnceWhenItCloses(t *testing.T) {
	site := gatewaytest.Start(t, "access_log: true")
	socket := openSocket(t, site.SignedIn("alice"), site.URL)
	logged := func() (count int) {
		for _, line := range site.Lines("request") {
			if line.Path == "/socket" && line.Status == http.StatusSwitchingProtocols && line.User == "alice" {
				count++
			}
		}
		return count
	}
	if logged() != 0 {
		t.Error("it was logged while it was open")
	}
	_ = socket.Close(websocket.StatusNormalClosure, "")
	testenv.Eventually(t, "the line in the access log", func() bool { return logged() == 1 })
}
