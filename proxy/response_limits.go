package proxy

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/throttle"
)

// Wherever a request can be kept waiting, by its client, a queue or the app, it
// is first charged to one of the gate's ledgers, which may shed it. All of this
// works in another program's server too, apart from what needs the connection.

const (
	// requestSize is the memory of a waiting request's goroutine and buffers.
	requestSize = 16 << 10
	// forwardingSize adds the copy buffer and the connection to the app.
	forwardingSize = 40 << 10
	// fieldSize is the memory of a header field beside its text.
	fieldSize = 96
	// largeHeader is the size above which a request stays charged until its answer's last byte is sent.
	largeHeader = 32 << 10
	// flushSample is explained at finishAnswer.
	flushSample = 16

	// pauseBeforeBusy keeps a flood that finds no room from coming straight back.
	pauseBeforeBusy = time.Second
	// readingPause does the same for an HTTP/2 connection, whose streams need not wait for answers.
	readingPause = 5 * time.Second
	// shedGrace lets the answer to a request that was shed get out.
	shedGrace = 300 * time.Millisecond
	// stuckTimeout is how long an HTTP/2 request that was shed may take to end, before its connection is closed.
	stuckTimeout = time.Second
)

// requestLimits is what one request has been charged.
type requestLimits struct {
	// conn is nil in another program's server.
	conn *throttle.Conn
	// message, answer and forwarding are nil until the request gets that far.
	message    *reservation
	answer     *reservation
	forwarding *reservation
	// headerSize is that of measured. A saved form takes the place of the request that was received.
	measured   *http.Request
	headerSize int64
	// hadTurn is set once the request has queued for the CPU.
	hadTurn bool
	// cutShort is set when the request is shed while it is with the app.
	cutShort atomic.Bool
}

// reservation is a request's charge in one ledger.
type reservation struct {
	throttle.Charge
	req *request
	// shed is closed when the ledger sheds the request. It is nil where nothing waits on it.
	shed chan struct{}
	// cut, if set, ends the exchange with the client when it is shed.
	cut func(cause error)
	// isHTTP2 is a copy, since Shed runs beside the request's own goroutine.
	isHTTP2 bool
	ledger  *throttle.Ledger

	// mu keeps Shed away from the ResponseWriter once the handler may have returned.
	mu       sync.Mutex
	released bool
	reading  bool
}

func (req *request) reserve(r *reservation, size int64) *reservation {
	r.req = req
	r.isHTTP2 = req.isHTTP2()
	r.Open(r.ledger, req.holder(), size, r)
	return r
}

// Shed implements throttle.Holder.
func (r *reservation) Shed() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.released {
		return
	}
	if r.shed != nil && !r.wasShed() {
		close(r.shed)
	}
	if r.reading {
		r.req.w.readWithin(-time.Second)
	}
	if r.cut != nil {
		r.req.w.limits.cutShort.Store(true)
		r.cut(errNoRoom(r.ledger))
	}
	conn := r.req.w.limits.conn
	if conn == nil || !r.isHTTP2 {
		return
	}
	if !r.req.trusted {
		conn.PauseReading(readingPause)
	}
	if r.cut != nil {
		time.AfterFunc(stuckTimeout, r.closeConnIfStuck)
	}
}

// closeConnIfStuck is for a client that does not read its socket, so that no stream can be reset.
func (r *reservation) closeConnIfStuck() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.released {
		r.req.w.limits.conn.Shed()
	}
}

func (r *reservation) wasShed() bool {
	select {
	case <-r.shed:
		return true
	default:
		return false
	}
}

// setReading says whether Shed has a read of the body to interrupt.
func (r *reservation) setReading(reading bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reading = reading
}

// release does nothing to a nil reservation.
func (r *reservation) release() {
	if r == nil {
		return
	}
	r.Release()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.released = true
}

func errNoRoom(ledger *throttle.Ledger) error {
	return refusal.Busy.With("room within the limit on "+ledger.Name(), "none, and this client holds most")
}

// startLimits must come first in a request, and releaseLimits last.
func (req *request) startLimits() {
	req.w.limits.conn = throttle.ConnFrom(req.r.Context())
}

// releaseLimits gives back all that the request was charged.
func (req *request) releaseLimits() {
	limits := &req.w.limits
	limits.message.release()
	limits.answer.release()
	limits.forwarding.release()
	if req.isHTTP2() && req.r.ContentLength != 0 {
		// A deadline that was set after the client reset the stream would keep it in memory.
		req.w.readWithin(0)
	}
}

func (req *request) isHTTP2() bool { return req.r.ProtoMajor == 2 }

// holder is whom the request is charged to: its user, or else its address.
func (req *request) holder() string {
	if req.session != nil {
		return req.session.User()
	}
	return throttle.ClientKey(req.client())
}

// headerSize estimates the memory of the request's target and header.
func (req *request) headerSize() int64 {
	limits := &req.w.limits
	if limits.measured != req.r {
		limits.measured = req.r
		limits.headerSize = headerSizeOf(req.r)
	}
	return limits.headerSize
}

func headerSizeOf(r *http.Request) int64 {
	size := 2 * len(r.RequestURI) // as sent, and decoded
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(value) + fieldSize
		}
	}
	return int64(size + len(r.Trailer)*fieldSize)
}

// dropUnreadBody frees what an HTTP/2 client has sent ahead. In HTTP/1 that is still in the kernel.
func (req *request) dropUnreadBody() {
	if req.isHTTP2() && req.r.ContentLength != 0 {
		_ = req.r.Body.Close() // it cannot fail
	}
}

// chargeMessage charges a request that is about to read its body or to queue, once.
func (req *request) chargeMessage() *reservation {
	limits := &req.w.limits
	if limits.message == nil {
		header := req.headerSize()
		ledger := req.deps.Gate.Messages
		if max(header, req.r.ContentLength) > throttle.LargeMessage {
			ledger = req.deps.Gate.LargeMessages
		}
		limits.message = req.reserve(&reservation{ledger: ledger, shed: make(chan struct{})}, requestSize+header)
	}
	return limits.message
}

// growMessage charges for a body's buffer that grows from one size to another. A body
// that declared no length moves to the ledger of large messages when it becomes one.
func (req *request) growMessage(from, to int) {
	charge := req.w.limits.message
	large := req.deps.Gate.LargeMessages
	if to <= throttle.LargeMessage || charge.ledger == large {
		charge.Add(int64(to - from))
		return
	}
	charge.Release()
	charge.mu.Lock()
	charge.ledger = large
	charge.mu.Unlock()
	charge.Open(large, req.holder(), requestSize+req.headerSize()+int64(to), charge)
}

// chargeAnswer charges for that many more bytes of an answer of the gateway's own, and gives the client its time to take them.
func (req *request) chargeAnswer(size int) {
	limits := &req.w.limits
	if limits.answer != nil {
		limits.answer.Add(int64(size))
		return
	}
	if limits.conn != nil && req.session != nil {
		limits.conn.SignIn(req.session.User())
	}
	req.dropUnreadBody()
	req.w.writeWithin(stallTimeout)
	abort := func(error) {
		req.w.writeWithin(-time.Second)
		req.w.readWithin(-time.Second) // HTTP/1 reads the rest of the body before it answers
	}
	limits.answer = req.reserve(&reservation{ledger: req.deps.Gate.Answers, cut: abort}, requestSize+req.headerSize()+int64(size))
}

// chargeForwarding charges a request that goes to the app. If it is shed, cut gets a busy refusal, from any goroutine.
func (req *request) chargeForwarding(cut func(cause error)) {
	limits := &req.w.limits
	limits.message.release()
	limits.message = nil
	limits.forwarding.release()

	size := max(forwardingSize+req.headerSize(), throttle.UnitSize)
	switch length := req.r.ContentLength; {
	case req.resumed:
		size += length
	case req.isHTTP2() && length < 0:
		size += throttle.StreamWindow
	case req.isHTTP2():
		size += min(length, throttle.StreamWindow)
	}
	ledger := req.deps.Gate.AnonymousRequests
	if req.session != nil {
		ledger = req.deps.Gate.SignedInRequests
	}
	if limits.conn != nil {
		limits.conn.RefundHandshake()
		if req.session != nil {
			limits.conn.SignIn(req.session.User())
		}
	}
	limits.forwarding = req.reserve(&reservation{ledger: ledger, cut: cut}, size)
}

// finishAnswer sends the end of the answer while the request is still charged and timed.
// net/http would send it after the handler returns, and wait for ever for a client that does not take it.
//
// For a signed-in HTTP/2 request that costs a system call. So only one in
// flushSample does it, and is charged for as many; if it is shed, its connection closes.
func (req *request) finishAnswer() {
	w := req.w
	switch forwarding := w.limits.forwarding; {
	case w.limits.answer != nil:
		_ = w.FlushError() // a visitor who has left needs no answer
	case forwarding == nil, w.status < http.StatusOK && w.written == 0:
		return // there is no answer, or the connection was hijacked
	case req.session == nil && !req.isHTTP2() && req.headerSize() <= largeHeader:
		w.writeWithin(stallTimeout)
		return
	case req.session == nil, req.headerSize() > largeHeader:
		_ = w.FlushError()
		return
	case req.isHTTP2() && w.limits.conn != nil && rand.N(flushSample) == 0: //nolint:gosec // it cannot be observed in time to matter
		req.flushAsSample()
		return
	default:
		return
	}
	if req.isHTTP2() {
		w.writeWithin(0) // as in releaseLimits
	}
}

func (req *request) flushAsSample() {
	conn := req.w.limits.conn
	closeConn := func(error) { conn.Shed() }
	if req.trusted { // a front proxy's connection carries other users' requests too
		closeConn = func(error) { req.w.writeWithin(-time.Second) }
	}
	sample := req.reserve(&reservation{ledger: req.deps.Gate.SignedInRequests, cut: closeConn}, flushSample*(requestSize+req.headerSize()))
	defer sample.release()
	_ = req.w.FlushError() // a visitor who has left needs no answer
}

// delayRefusal slows a client that is refused over and over, before it gets its answer.
func (req *request) delayRefusal(reason *refusal.Reason) {
	limits := &req.w.limits
	switch {
	case limits.forwarding != nil:
	case reason == refusal.Busy:
		limits.message.release()
		req.dropUnreadBody()
		pause := req.reserve(&reservation{ledger: req.deps.Gate.Pauses, shed: make(chan struct{})}, requestSize+req.headerSize())
		defer pause.release()
		select {
		case <-time.After(pauseBeforeBusy):
		case <-pause.shed:
		case <-req.r.Context().Done():
		}
	case req.session == nil && !limits.hadTurn:
		// With or without a turn, the answer is the same.
		_, _ = req.deps.Gate.Pace(req.r.Context(), req.prepareToQueue(throttle.Refusal, int(req.headerSize())))
	}
	limits.message.release()
}

// logLimited is log for lines that a client can cause at will. The topic must come from a fixed set.
func (req *request) logLimited(topic string, level slog.Level, event string, attrs ...slog.Attr) {
	if !req.deps.Log.Enabled(context.Background(), level) {
		return
	}
	if req.session != nil {
		topic += " of a user" // so that no anonymous flood hides it
	}
	leftOut, allowed := req.deps.Gate.Logs.Allow(topic)
	if !allowed {
		return
	}
	if leftOut > 0 {
		attrs = append(attrs, slog.Int("left_out", leftOut))
	}
	req.log(level, event, attrs...)
}
