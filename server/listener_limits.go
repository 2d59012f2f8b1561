package server

import (
	"crypto/tls"
	"log/slog"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/throttle"
)

// newGate makes the bounds on what clients can use up, and adds their metrics. Zero stands for a default.
func (s *Server) newGate(anonymousConnections, signedInConnections int) *throttle.Gate {
	gate := throttle.NewWithLimits(throttle.Limits{
		Slots:                runtime.GOMAXPROCS(0) / 2,
		AnonymousConnections: anonymousConnections,
		SignedInConnections:  signedInConnections,
	}, s.options.Log)
	s.metrics.WatchLimits(gate)
	return gate
}

// http2Limits bounds what one HTTP/2 connection holds before any handler sees it.
func http2Limits() *http.HTTP2Config {
	return &http.HTTP2Config{
		MaxConcurrentStreams: 250,
		// The default lets each connection keep a buffer of 1 MiB.
		MaxReadFrameSize:              16 << 10,
		MaxReceiveBufferPerStream:     throttle.StreamWindow,
		MaxReceiveBufferPerConnection: 1 << 20,
		// A stream's own deadline cannot reach a client that has stopped reading the socket.
		WriteByteTimeout: time.Minute,
	}
}

// markConnInUse keeps a connection from being shed as idle while handler works.
func markConnInUse(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if conn := throttle.ConnFrom(r.Context()); conn != nil {
			conn.BeginRequest()
			defer conn.EndRequest()
		}
		handler.ServeHTTP(w, r)
	})
}

// paceHandshake holds a TLS handshake back before its costly part. It never changes the configuration.
func paceHandshake(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	var err error
	if conn, ok := throttledConnOf(hello.Conn).(*throttle.Conn); ok {
		err = conn.PaceHandshake(hello.Context())
	}
	return nil, err
}

// serverErrors passes net/http's own lines to the log, as far as the limiter
// allows: any client can cause one with a failed handshake.
type serverErrors struct {
	log     *slog.Logger
	limiter *throttle.LogLimiter
}

func (e serverErrors) Write(line []byte) (int, error) {
	text := strings.TrimSuffix(string(line), "\n")
	topic := "net/http"
	if strings.Contains(text, "panic serving") {
		topic = "panic"
	}
	leftOut, allowed := e.limiter.Allow(topic)
	switch {
	case allowed && leftOut > 0:
		e.log.Warn(text, "left_out", leftOut)
	case allowed:
		e.log.Warn(text)
	}
	return len(line), nil
}
