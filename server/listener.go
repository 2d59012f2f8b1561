package server

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/internal/throttle"
)

// There is no limit on a whole request or response, because uploads and streams
// take as long as they take. Package proxy times the bodies of anonymous clients.
const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
	// briefTimeout bounds a whole exchange on the listeners that have no streams.
	briefTimeout = time.Minute
	noTimeout    = 0
)

// listener is a bound socket and the HTTP server for it.
type listener struct {
	net.Listener
	http *http.Server
}

// listen binds the public listener, and the two others if they are configured.
func (s *Server) listen(ctx context.Context, cfg *config.Config) error {
	if err := s.listenPublic(ctx, cfg); err != nil {
		return err
	}
	if s.certs != nil && cfg.TLS.HTTPListen != "" {
		bound, err := bind(ctx, "tls.http_listen", cfg.TLS.HTTPListen)
		if err != nil {
			return err
		}
		s.redirects = s.newListener(bound, s.gate, s.certs.Redirector(), briefTimeout)
	}
	if cfg.Admin.Listen != "" {
		bound, err := bind(ctx, "admin.listen", cfg.Admin.Listen)
		if err != nil {
			return err
		}
		// With a gate of its own, probes and revocations get through a flood of connections.
		s.admin = s.newListener(bound, throttle.New(1), s.adminHandler(), briefTimeout)
	}
	return nil
}

func (s *Server) listenPublic(ctx context.Context, cfg *config.Config) (err error) {
	bound := s.options.Listener
	if bound == nil {
		bound, err = bind(ctx, "listen", cfg.Listen)
		if err != nil {
			return err
		}
	}
	var handler http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			prepareForHTTP2(r)
		}
		s.current.Load().gateway.ServeHTTP(w, r)
	})
	if s.certs != nil {
		handler = s.certs.Secure(handler)
	}
	s.public = s.newListener(bound, s.gate, handler, noTimeout)

	protocols := new(http.Protocols)
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true) // for gRPC from a front proxy
	s.public.http.Protocols = protocols
	s.public.http.HTTP2 = http2Limits()
	if s.certs != nil {
		s.public.http.TLSConfig = s.certs.ServerConfig()
		s.public.http.TLSConfig.GetConfigForClient = paceHandshake
	}
	return nil
}

// bind names the configuration's key in its error.
func bind(ctx context.Context, key, address string) (net.Listener, error) {
	bound, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, setting.Problems{{Key: key, Text: fmt.Sprintf("%v; choose another address, or stop what uses this one", err)}}
	}
	return bound, nil
}

// newListener counts the connections of bound against the gate's limits.
func (s *Server) newListener(bound net.Listener, gate *throttle.Gate, handler http.Handler, timeout time.Duration) *listener {
	if s.options.WrapConn != nil {
		bound = wrappingListener{Listener: bound, wrap: s.options.WrapConn}
	}
	return &listener{
		Listener: wrappingListener{Listener: gate.Listener(bound), wrap: wrapForGathering},
		http: &http.Server{
			Handler:           markConnInUse(handler),
			ConnContext:       connContext,
			ReadHeaderTimeout: headerTimeout,
			IdleTimeout:       idleTimeout,
			MaxHeaderBytes:    maxHeaderBytes,
			ReadTimeout:       timeout,
			WriteTimeout:      timeout,
			ErrorLog:          log.New(serverErrors{log: s.options.Log, limiter: &gate.Logs}, "", 0),
		},
	}
}

// wrappingListener passes each connection that it accepts through wrap.
type wrappingListener struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(conn), nil
}

func (s *Server) listeners() []*listener {
	return slices.DeleteFunc([]*listener{s.public, s.redirects, s.admin}, func(l *listener) bool { return l == nil })
}

func (l *listener) serve() error {
	if l.http.TLSConfig != nil {
		return l.http.ServeTLS(l.Listener, "", "")
	}
	return l.http.Serve(l.Listener)
}

// close may find either closed already.
func (l *listener) close() {
	_ = l.http.Close()
	_ = l.Close()
}
