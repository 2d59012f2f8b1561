package tuning_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/samlward/samlward/cmd/samlward/internal/tuning"
)

func pair() (dialled, accepted net.Conn, stop func(), err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, nil, err
	}
	defer listener.Close()
	if dialled, err = net.Dial("tcp", listener.Addr().String()); err != nil {
		return nil, nil, nil, err
	}
	accepted, err = listener.Accept()
	return tuning.Wrap(dialled), tuning.Wrap(accepted), func() { _, _ = dialled.Close(), accepted.Close() }, err
}

func TestBehavesAsAnyConnection(t *testing.T) { nettest.TestConn(t, pair) }

func TestEndsAreToldAsPackageNetTellsThem(t *testing.T) {
	client, server, stop, err := pair()
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	if err := client.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	if _, err := server.Read(make([]byte, 1)); err != io.EOF { //nolint:errorlint // callers compare it so
		t.Errorf("after half a close: %v", err)
	}
	_ = client.Close()
	_, err = client.Read(make([]byte, 1))
	if failed, _ := errors.AsType[*net.OpError](err); !errors.Is(err, net.ErrClosed) || failed.Op != "read" {
		t.Errorf("after a close: %v", err)
	}
	for err = nil; err == nil; {
		_, err = server.Write([]byte("unwanted"))
	}
	if failed, _ := errors.AsType[*net.OpError](err); failed == nil || failed.Op != "write" {
		t.Errorf("after the peer has gone: %v", err)
	}
}

// wrappingListener wraps each connection that it accepts.
type wrappingListener struct{ net.Listener }

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return tuning.Wrap(conn), err
}

func TestAServerNoticesThatAClientHasLeft(t *testing.T) {
	arrived := make(chan struct{})
	noticed := make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/poll" {
			close(arrived)
			<-r.Context().Done()
			close(noticed)
		}
	}))
	server.Listener = wrappingListener{server.Listener}
	server.Start()
	defer server.Close()
	client, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.WriteString(client, "GET /quick HTTP/1.1\r\nHost: a\r\n\r\nGET /poll HTTP/1.1\r\nHost: a\r\n\r\n")
	<-arrived
	_ = client.Close()
	select {
	case <-noticed:
	case <-time.After(time.Minute):
		t.Error("the handler's context did not end")
		server.CloseClientConnections()
	}
}
