package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/session"
)

// ReverseProxy takes a WebSocket's handshake to the upstream, and this file relays what follows.
// Left to ReverseProxy, an idle WebSocket would keep four goroutines and 80 KB of buffers.

// idleBufferSize is what each direction of a WebSocket holds while it waits. Most messages fit.
const idleBufferSize = 512

// webSocket is the two connections of a WebSocket whose handshake is done.
type webSocket struct {
	visitor, app io.ReadWriteCloser
}

// upgradesToWebSocket reports whether a request's or response's header switches to that protocol.
func upgradesToWebSocket(h http.Header) bool {
	return listsDirective(h["Connection"], "Upgrade") && namesWebSocket(h.Get("Upgrade"))
}

// namesWebSocket ignores case in ASCII only. Unicode's folding would take the Kelvin sign for a k.
func namesWebSocket(protocol string) bool { return identity.LowerASCII(protocol) == "websocket" }

// switchToWebSocket passes the upstream's 101 on to the visitor, and keeps both connections for startRelay.
// It returns errAnswered, or else why the visitor gets no WebSocket.
func (f *forwarding) switchToWebSocket(res *http.Response) error {
	app, isConnection := res.Body.(io.ReadWriteCloser)
	if !isConnection || !upgradesToWebSocket(res.Request.Header) || !upgradesToWebSocket(res.Header) {
		return errors.New("the app switched protocols without a WebSocket handshake")
	}
	visitor, buffered, err := http.NewResponseController(f.w).Hijack()
	if err != nil {
		return err
	}
	f.w.record(res.StatusCode)
	f.webSocket = &webSocket{visitor: visitor, app: app}
	res.Body = http.NoBody // ReverseProxy closes the body of a response that is dropped

	// Until the relay starts, nothing else ends the write below: Hijack has cleared the deadlines of an earlier cut.
	f.closeAtShutdown()
	unwatch := context.AfterFunc(res.Request.Context(), f.webSocket.close)
	defer unwatch()

	answer := *res
	answer.Body = nil // with any other, Write would end a 101 that says it is chunked with an empty chunk
	answer.Header = f.w.Header()
	addAll(answer.Header, res.Header)
	if answer.Write(buffered) != nil || buffered.Flush() != nil {
		_ = app.Close() // the visitor has left, and this ends the relay at once
	}
	return errAnswered
}

// startRelay relays the request's WebSocket in the background, until an end closes it, the session
// ends or the gateway stops. The handler returns meanwhile, which frees its stack and buffers.
func (req *request) startRelay() {
	ctx, cancel := context.WithCancel(req.app.Streams)
	context.AfterFunc(ctx, req.webSocket.close)
	cut := func(error) { cancel() }

	req.chargeForwarding(cut)
	// With the handshake's charge gone, nothing else can touch this.
	req.w.ResponseWriter = nil
	conn := req.w.limits.conn
	if conn != nil {
		conn.BeginRequest()
	}
	var hold *session.Hold
	if req.session != nil {
		hold = req.app.Sessions.Hold(req.session, cut)
	}
	go func() {
		req.webSocket.relay(cancel)
		req.app.Sessions.Release(hold)
		if conn != nil {
			conn.EndRequest()
		}
		req.end()
	}()
}

// relay copies in both directions until both have ended. It calls stop then, or as soon as one fails.
func (s *webSocket) relay(stop func()) {
	defer stop()
	oneWay := func(to, from io.ReadWriteCloser) {
		if copySparingly(to, from) != nil || closeWrite(to) != nil {
			stop()
		}
	}
	var toVisitor sync.WaitGroup
	toVisitor.Go(func() { oneWay(s.visitor, s.app) })
	oneWay(s.app, s.visitor)
	toVisitor.Wait()
}

// close closes both ends at the same time, since closing TLS may wait for the peer.
func (s *webSocket) close() {
	go func() { _ = s.app.Close() }()
	_ = s.visitor.Close()
}

// closeWrite tells the other end that no more will come.
func closeWrite(conn io.Writer) error {
	if halfCloser, ok := conn.(interface{ CloseWrite() error }); ok {
		return halfCloser.CloseWrite()
	}
	return errors.ErrUnsupported
}

// copySparingly copies until the end of from. It waits with a small buffer, and takes one of full size only while much arrives.
func copySparingly(to io.Writer, from io.Reader) error {
	idle := make([]byte, idleBufferSize)
	for {
		n, err := copyOnce(to, from, idle)
		if err == nil && n == len(idle) {
			err = copyBurst(to, from)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// copyBurst copies until a read brings less than a full TLS record, which shows that the sender has paused.
func copyBurst(to io.Writer, from io.Reader) error {
	const fullRecord = 16 << 10
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	for {
		n, err := copyOnce(to, from, buffer[:])
		if err != nil || n < fullRecord {
			return err
		}
	}
}

// copyOnce reads once and writes what came.
func copyOnce(to io.Writer, from io.Reader, buffer []byte) (int, error) {
	n, readErr := from.Read(buffer)
	if n == 0 {
		return 0, readErr
	}
	written, err := to.Write(buffer[:n])
	if err != nil {
		return written, err
	}
	return written, readErr
}
