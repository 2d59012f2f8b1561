package proxy

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/samlward/samlward/session"
)

func TestLeavingCancelsAtOnceWhereOthersWouldWait(t *testing.T) {
	for name, c := range map[string]struct {
		session    *session.Session
		trusted    bool
		protoMajor int
		wantAtOnce bool
	}{
		"an anonymous client":     {protoMajor: 1, wantAtOnce: true},
		"a balancer's HTTP/2":     {session: new(session.Session), trusted: true, protoMajor: 2, wantAtOnce: true},
		"a balancer's HTTP/1.1":   {session: new(session.Session), trusted: true, protoMajor: 1},
		"a user's own connection": {session: new(session.Session), protoMajor: 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				visitor, leave := context.WithCancel(t.Context())
				req := &request{deps: new(deps), trusted: c.trusted}
				req.r = httptest.NewRequestWithContext(visitor, http.MethodGet, "/", nil)
				req.r.ProtoMajor = c.protoMajor
				req.session = c.session
				f := &forwarding{request: req, to: &transport{requests: new(http.Transport)}}

				ctx := f.newContext()
				leave()
				if atOnce := ctx.Err() != nil; atOnce != c.wantAtOnce {
					t.Errorf("cancelled at once: %t, want %t", atOnce, c.wantAtOnce)
				}
				<-ctx.Done() // synctest fails the test if this never comes
			})
		})
	}
}
