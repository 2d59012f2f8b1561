package server_test

import (
	"io"
	"net"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

func TestHTTP1ConnectionThatClaimedHTTP2IsStillCutWithItsSession(t *testing.T) {
	site := gatewaytest.Start(t, "access_log: true")
	stalled := make(chan struct{})
	site.App.Handle("/endless", func(w http.ResponseWriter, _ *http.Request) {
		defer close(stalled)
		for err := error(nil); err == nil; {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(500 * time.Millisecond))
			_, err = w.Write(make([]byte, 1<<16))
		}
	})
	b := site.SignedIn("alice")
	conn, err := net.Dial("tcp", site.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "PRI * HTTP/2.0\r\nHost: app\r\n\r\n"+
		"GET /endless HTTP/1.1\r\nHost: app\r\nCookie: "+b.Cookies()+"\r\n\r\n")
	select {
	case <-stalled:
	case <-time.After(time.Minute):
		t.Fatal("the download never began")
	}

	b.Submit("/saml/logout", nil)
	testenv.Eventually(t, "the end of the download that nobody reads", func() bool {
		return slices.ContainsFunc(site.Lines("request"), func(line gatewaytest.Line) bool { return line.Path == "/endless" })
	})
}
