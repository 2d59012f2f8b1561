package proxy

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"sync"

	"github.com/samlward/samlward/proxy/internal/browser"
)

// This file hands a request to httputil.ReverseProxy.

// silent drops ReverseProxy's own lines, which are about visitors who left midway.
var silent = log.New(io.Discard, "", 0)

// upstreamCall is a ReverseProxy whose hooks act for one request at a time.
type upstreamCall struct {
	proxy httputil.ReverseProxy

	forwarding *forwarding
	request    http.Request
	buffer     answerBuffer
}

var upstreamCalls = sync.Pool{New: func() any { return newUpstreamCall() }}

func newUpstreamCall() *upstreamCall {
	call := new(upstreamCall)
	call.proxy = httputil.ReverseProxy{
		Rewrite:        func(p *httputil.ProxyRequest) { call.forwarding.rewriteRequest(p.Out) },
		ModifyResponse: call.receive,
		ErrorHandler:   func(_ http.ResponseWriter, r *http.Request, err error) { call.forwarding.fail(r, err) },
		BufferPool:     &call.buffer,
		ErrorLog:       silent,
	}
	return call
}

// callUpstream has the upstream answer.
func (f *forwarding) callUpstream(ctx context.Context) {
	call := upstreamCalls.Get().(*upstreamCall)
	call.forwarding = f
	call.proxy.Transport = f.to.requests
	if browser.OpensWebSocket(f.r) {
		call.proxy.Transport = f.to.upgrades
	}
	call.request = *f.r.WithContext(ctx)
	call.request.Header = nil // rewriteRequest makes a new one, so ReverseProxy need not copy this
	if f.hasClientBody() {
		call.request.Body = f.limitStalls(f.duplexBody())
	}
	call.proxy.ServeHTTP(f.w, &call.request)

	// ReverseProxy has sent a copy of the request, and calls no hook once it has returned.
	*call = upstreamCall{proxy: call.proxy}
	upstreamCalls.Put(call)
}

// receive is ReverseProxy's ModifyResponse.
func (call *upstreamCall) receive(res *http.Response) error {
	// net/http's client takes such a status, and its server panics on it.
	if res.StatusCode < 100 || res.StatusCode > 999 {
		return fmt.Errorf("the app answered with the status %d", res.StatusCode)
	}
	if err := call.forwarding.receive(res); err != nil {
		return err
	}
	call.buffer.length = res.ContentLength
	// ReverseProxy would copy the header value by value. It needs to see only that of an event stream, which it flushes.
	if !isEventStream(res.Header) {
		addAll(call.forwarding.w.Header(), res.Header)
		res.Header = nil
	}
	return nil
}
