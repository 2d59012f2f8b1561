package server

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"

	"github.com/samlward/samlward/internal/gather"
	"github.com/samlward/samlward/internal/throttle"
)

// This file makes requests over HTTP/2 cheaper. A client's connection has these
// layers: the socket, Options.WrapConn, throttle.Conn, gather.Conn and then TLS.

func wrapForGathering(conn net.Conn) net.Conn { return gather.New(conn) }

type gatherConnKey struct{}

// connContext lets a request find the layers of its connection.
func connContext(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	ctx = context.WithValue(ctx, gatherConnKey{}, conn)
	return throttle.ConnContext(ctx, throttledConnOf(conn))
}

// throttledConnOf returns the layer below a gather.Conn.
func throttledConnOf(conn net.Conn) net.Conn {
	if gathering, ok := conn.(*gather.Conn); ok {
		return gathering.NetConn()
	}
	return conn
}

// prepareForHTTP2 is called at the start of each HTTP/2 request.
func prepareForHTTP2(r *http.Request) {
	// net/http passes on "PRI * HTTP/2.0" from an HTTP/1 connection, and keeps that open. Its writes
	// must not be gathered, since HTTP/1 cuts a request by a deadline on the write that is under way.
	if r.Method == "PRI" {
		return
	}
	if conn, ok := r.Context().Value(gatherConnKey{}).(*gather.Conn); ok {
		conn.Start()
	}
	growStack(0)
}

// growStack gives the calling goroutine the stack that forwarding a request needs.
//
// Each HTTP/2 request has a new goroutine, whose stack Go doubles whenever it runs
// out. That costs in proportion to the calls under way, so it is cheapest done first and once.
//
//go:noinline
func growStack(index int) byte {
	var frame [10 << 10]byte
	return frame[index]
}
