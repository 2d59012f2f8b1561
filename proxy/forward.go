package proxy

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/appcookies"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/proxy/internal/cancelpool"
)

// serveApp takes a request for the app through the decision and, if it may go on, there.
func (req *request) serveApp() error {
	switch {
	case req.isCORSPreflight():
		return req.answerPreflight()
	case req.isAppLogout():
		return req.serveAppLogout()
	}
	req.decision = req.decide()
	err := req.refused
	if req.session != nil && !req.byToken && req.method == http.MethodGet && req.hasFormDue() {
		// A form that is due is decided on as the POST that it is.
		err = req.resumeForm()
	}
	if id := req.unfinishedLogout(); id != nil {
		return req.finishLogout(id, req.pageAskedFor())
	}
	switch {
	case needsLogin(err):
		return req.challenge(err)
	case err != nil:
		return err
	case req.wantsPassiveLogin():
		return req.tryPassiveLogin()
	case req.lacksFinalSlash():
		return req.redirect(http.StatusFound, req.app.origin+req.path+"/"+req.target[len(req.path):])
	}
	return req.forwardKeepingForm()
}

// lacksFinalSlash reports whether a browser asks for a stripped prefix itself, as /wiki.
// The app would take that for its first page, whose relative links would then miss the prefix.
func (req *request) lacksFinalSlash() bool {
	return req.path == req.match.Prefix && req.isRead() && browser.IsNavigation(req.r)
}

// cutGrace lets the answer to a request whose session has ended get out before the connection closes.
const cutGrace = 300 * time.Millisecond

var (
	errSessionEnded = refusal.LoginRequired.With("a session", "one that ended while the app worked")
	// errAnswered is how a hook tells ReverseProxy to drop the app's response.
	errAnswered = errors.New("answered by the gateway")
)

// forwarding is a request while it is with the app, be that an upstream or an embedded handler.
type forwarding struct {
	*request
	to     *transport
	cancel context.CancelCauseFunc
	// borrowed is set if the request's context is to be given back.
	borrowed *cancelpool.Context
	// hasReturned is set if the call to the app ended without a panic.
	hasReturned bool
	// appLogout is set for the app's own logout. It sees the app's response first, and may return errAnswered.
	appLogout func(*http.Response) error
	// unwatch is set for a stream, which shutdown closes.
	unwatch func() bool
	// ownCookies are the gateway's Set-Cookie headers, which wait here for the final response.
	ownCookies []string
	// ledger is nil until the note of the app's cookies is needed.
	ledger  *appcookies.Ledger
	failure error
}

// forward sends the request to the app and its response back. The two end when the session does.
func (req *request) forward(appLogout func(*http.Response) error) error {
	f := &forwarding{request: req, to: req.app.upstreams[req.match.Upstream], appLogout: appLogout}
	ctx := f.newContext()
	defer f.finish()
	cut := f.cut
	req.chargeForwarding(cut)

	switch {
	case req.session == nil:
		req.w.stallDeadline = true
	case appLogout != nil:
		// The session has just ended, so no hold would cut this request.
		var stop context.CancelFunc
		ctx, stop = context.WithTimeoutCause(ctx, appLogoutTimeout, errSessionEnded)
		defer stop()
	default:
		req.app.Gate.NoteUserLoad()
		hold := req.app.Sessions.Hold(req.session, cut)
		defer req.app.Sessions.Release(hold)
	}

	// ReverseProxy empties the header after a 1xx, and the app's cookies must not be mistaken for these.
	f.ownCookies = req.w.Header()["Set-Cookie"]
	delete(req.w.Header(), "Set-Cookie")

	if f.to.isEmbedded() {
		f.callNext(ctx)
	} else {
		f.callUpstream(ctx)
	}
	f.hasReturned = true
	return f.failure
}

// newContext returns the context that f.cancel ends. The visitor's leaving ends it too, within cancelpool.Delay.
func (f *forwarding) newContext() (ctx context.Context) {
	visitor := f.r.Context()
	// A borrowed context is cheaper, but does not end with the request. That rules out whatever
	// may outlast it: the sending of a body, a WebSocket, or an embedded handler's goroutines.
	isSelfContained := f.r.ContentLength == 0 && f.r.Header["Upgrade"] == nil && !f.to.isEmbedded()
	// Anonymous clients get none, so that the requests which a flood abandons are cancelled as soon as net/http notices.
	// Nor does a balancer's HTTP/2 connection, where an abandoned request would keep its stream from other users.
	harmsNobodyElse := f.session != nil && (!f.trusted || !f.isHTTP2())
	if isSelfContained && harmsNobodyElse && visitor.Err() == nil {
		f.borrowed = f.deps.contexts.Borrow(visitor)
		f.cancel = f.borrowed.Cancel
		return f.borrowed
	}
	ctx, f.cancel = context.WithCancelCause(visitor)
	return ctx
}

// cut ends the request because its session has ended, or for the given cause: an outage of the store, or lack of room.
// It also sets deadlines, since cancelling does not reach a copy that waits for the visitor.
func (f *forwarding) cut(outage error) {
	f.cancel(cmp.Or(outage, error(errSessionEnded)))
	f.w.writeWithin(cutGrace)
	f.w.readWithin(cutGrace)
}

// closeAtShutdown marks the request as a stream, which would otherwise keep the server from stopping.
func (f *forwarding) closeAtShutdown() {
	if f.unwatch == nil {
		f.unwatch = context.AfterFunc(f.app.Streams, func() { f.cancel(nil) })
	}
}

func (f *forwarding) finish() {
	// The app's side may still read the body. It must not set deadlines on a ResponseWriter whose handler has returned.
	if f.stalls != nil {
		f.stalls.end()
	}
	if f.body != nil {
		_ = f.body.Close() // it cannot fail
	}
	if f.unwatch != nil {
		f.unwatch()
	}
	// A borrowed context is of no more use once it is cancelled. But after a panic, only that frees the connection to the app.
	if f.borrowed == nil || !f.hasReturned {
		f.cancel(nil)
	}
	if f.borrowed != nil {
		f.borrowed.Return()
	}
}

// restoreOwnCookies puts the gateway's cookies back in the answer.
func (f *forwarding) restoreOwnCookies() {
	if f.ownCookies != nil {
		f.w.Header()["Set-Cookie"] = f.ownCookies
		f.ownCookies = nil
	}
}

// fail works out why the app's answer did not come, or was dropped.
func (f *forwarding) fail(r *http.Request, err error) {
	f.restoreOwnCookies()
	f.closeConnectionIfBodyUnread()
	switch cause := context.Cause(r.Context()); {
	case errors.Is(err, errAnswered), f.w.status != 0:
	case errors.Is(cause, errSessionEnded):
		f.w.Header().Set("Connection", "close")
		f.session = nil
		f.failure = errSessionEnded
	case errors.Is(cause, refusal.StoreUnavailable), errors.Is(cause, refusal.Busy):
		f.w.Header().Set("Connection", "close")
		f.failure = cause
	case cause != nil:
		f.w.record(statusClientLeft)
		panic(http.ErrAbortHandler) // a client that only half closed must not be told 200
	case isResponseTimeout(err):
		f.failure = refusal.UpstreamTimeout.Because("an answer from "+f.to.address, err)
	default:
		f.failure = refusal.UpstreamUnavailable.Because("an answer from "+f.to.address, err)
	}
}

// isResponseTimeout reports whether the upstream was reached, and then took too long.
func isResponseTimeout(err error) bool {
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return false
	}
	failed, ok := errors.AsType[net.Error](err)
	return ok && failed.Timeout()
}
