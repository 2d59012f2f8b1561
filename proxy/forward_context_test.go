package proxy

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/samlward/samlward/session"
)

// newBodilessForwarding returns a GET that is about to go to an upstream.
func newBodilessForwarding(visitor context.Context) *forwarding {
	req := &request{deps: new(deps), r: httptest.NewRequestWithContext(visitor, http.MethodGet, "/", nil)}
	return &forwarding{request: req, to: &transport{requests: new(http.Transport)}}
}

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
				f := newBodilessForwarding(visitor)
				f.session = c.session
				f.trusted = c.trusted
				f.r.ProtoMajor = c.protoMajor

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

func TestAPanicCancelsTheRequestToTheApp(t *testing.T) {
	for _, panics := range []bool{true, false} {
		f := newBodilessForwarding(t.Context())
		f.session = new(session.Session)
		ctx := f.newContext()
		f.hasReturned = !panics
		f.finish()
		if isCancelled := ctx.Err() != nil; isCancelled != panics {
			t.Errorf("with a panic: %t, cancelled: %t", panics, isCancelled)
		}
	}
}
