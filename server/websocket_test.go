package server_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/server"
)

// pipedSocket is a WebSocket whose visitor is on a pipe, which holds nothing that the visitor has not read.
type pipedSocket struct {
	visitor, app net.Conn
	shutDown     context.CancelFunc
}

// askForSocket starts a gateway, and returns once the app has agreed to a WebSocket.
func askForSocket(t *testing.T, wrap func(net.Conn) net.Conn) pipedSocket {
	t.Helper()
	agreed := make(chan net.Conn, 1)
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			agreed <- conn
		}
	}))
	t.Cleanup(app.Close)
	metadata := demoidp.New("https://idp.test", demoidp.SharedKey(0)).Metadata(demoidp.Offer{})
	cfg, err := config.Parse(filepath.Join(t.TempDir(), "samlward.yaml"),
		[]byte("{url: 'http://app.test', upstream: '"+app.URL+"', routes: [{path: /, public: true}], idps: ['"+string(metadata)+"']}"))
	if err != nil {
		t.Fatal(err)
	}
	listener := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	gateway, err := server.New(t.Context(), cfg, server.Options{Listener: listener, WrapConn: wrap})
	if err != nil {
		t.Fatal(err)
	}
	ctx, shutDown := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- gateway.Run(ctx) }()
	t.Cleanup(func() {
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})

	visitor, served := net.Pipe()
	listener.conns <- served
	_, _ = io.WriteString(visitor, "GET / HTTP/1.1\r\nHost: app.test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	socket := pipedSocket{visitor: visitor, app: <-agreed, shutDown: shutDown}
	t.Cleanup(func() {
		_ = socket.visitor.Close()
		_ = socket.app.Close()
	})
	return socket
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(10 * time.Second))
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection is still open")
	}
}

func TestShutdownClosesAWebSocketWhoseHandshakeIsNotRead(t *testing.T) {
	socket := askForSocket(t, nil)
	if _, err := socket.visitor.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	socket.shutDown()
	wantClosed(t, socket.app)
}

// slowToClose is like a TLS connection whose peer does not take the closing alert.
type slowToClose struct {
	net.Conn
	until <-chan struct{}
}

func (c slowToClose) Close() error {
	<-c.until
	return c.Conn.Close()
}

func TestWebSocketClosesForTheVisitorWhileTheAppsEndIsSlowTo(t *testing.T) {
	socket := askForSocket(t, func(conn net.Conn) net.Conn {
		if _, isToApp := conn.(*net.TCPConn); isToApp {
			return slowToClose{Conn: conn, until: t.Context().Done()}
		}
		return conn
	})
	if _, err := http.ReadResponse(bufio.NewReader(socket.visitor), nil); err != nil { //nolint:bodyclose // a 101 has none
		t.Fatal(err)
	}
	socket.shutDown()
	wantClosed(t, socket.visitor)
}
