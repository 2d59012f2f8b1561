package throttle

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// freeHeaderBytes of a request's unfinished header are part of a connection's UnitSize.
	freeHeaderBytes = 4 << 10
	// headerWeight is the memory that each further byte may take once it is parsed, if the fields are tiny.
	headerWeight = 8
	// maxHeaderBytes is more than a server reads of one header.
	maxHeaderBytes = 72 << 10
	// acceptInterval slows the intake while every new connection sheds an old one,
	// so that each has time to send its request.
	acceptInterval = 500 * time.Microsecond
	// longHeaderPause is how long the rest of a long header waits while the limit on anonymous connections is reached.
	longHeaderPause = time.Second
	// acceptCatchUp is how much of a delay the intake makes up for, since a sleep on a busy machine is long.
	acceptCatchUp = 100 * time.Millisecond
)

// Listener returns a listener whose connections are Conns, counted against the gate's limits.
func (g *Gate) Listener(inner net.Listener) net.Listener { return &listener{Listener: inner, gate: g} }

type listener struct {
	net.Listener
	gate *Gate
	// nextAccept needs no lock, since a server accepts in one goroutine.
	nextAccept time.Time
}

func (l *listener) Accept() (net.Conn, error) {
	inner, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if l.gate.anonymousConns.isNearlyFull() {
		ahead := max(time.Until(l.nextAccept), -acceptCatchUp)
		l.nextAccept = time.Now().Add(ahead + acceptInterval)
		time.Sleep(ahead)
	}
	host, _, _ := net.SplitHostPort(inner.RemoteAddr().String()) // peers without an address count as one
	c := &Conn{Conn: inner, gate: l.gate, client: ClientKey(host), closed: make(chan struct{})}
	c.charge.Open(l.gate.anonymousConns, c.client, UnitSize, c)
	return c, nil
}

// Conn is a client's connection. It counts as anonymous until it has carried a
// signed-in request, and from then on as that user's. So no flood of anonymous
// connections can shed a user's, or those of a load balancer that carry users.
type Conn struct {
	net.Conn
	gate   *Gate
	client string

	closed    chan struct{}
	closeOnce sync.Once
	signedIn  atomic.Bool
	// headerBytes counts what has been read while no request was under way.
	headerBytes atomic.Int64
	// pausedUntil is when reading may go on, in Unix nanoseconds, or zero.
	pausedUntil atomic.Int64
	// handshake is what its TLS handshake was charged, until that is refunded.
	handshake atomic.Pointer[Receipt]

	// mu orders the calls on charge, and guards headerCharge.
	mu           sync.Mutex
	charge       Charge
	headerCharge int64
}

type connKey struct{}

// ConnContext is for http.Server's field of that name. It lets ConnFrom find the connection.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// ConnFrom returns a request's connection, or nil if the server is another program's.
func ConnFrom(ctx context.Context) *Conn {
	c, _ := ctx.Value(connKey{}).(*Conn)
	return c
}

func (c *Conn) Read(p []byte) (int, error) {
	if until := c.pausedUntil.Load(); until != 0 {
		select {
		case <-time.After(time.Until(time.Unix(0, until))):
		case <-c.closed:
		}
		c.pausedUntil.CompareAndSwap(until, 0)
	}
	n, err := c.Conn.Read(p)
	if c.charge.users.Load() > 0 {
		return n, err
	}
	total := c.headerBytes.Add(int64(n))
	if total > freeHeaderBytes {
		c.chargeHeader()
	}
	// Parsing long headers takes the CPU that accepting connections needs. In a flood most are shed while they wait.
	if becameLong := total >= freeHeaderBytes && total-int64(n) < freeHeaderBytes; becameLong && c.gate.anonymousConns.isNearlyFull() {
		c.PauseReading(longHeaderPause)
	}
	return n, err
}

// chargeHeader brings the charge into line with headerBytes.
func (c *Conn) chargeHeader() {
	c.mu.Lock()
	defer c.mu.Unlock()
	due := headerWeight * max(min(c.headerBytes.Load(), maxHeaderBytes)-freeHeaderBytes, 0)
	c.charge.Add(due - c.headerCharge)
	c.headerCharge = due
}

// BeginRequest marks the connection as in use until EndRequest. Idle ones are shed first.
func (c *Conn) BeginRequest() {
	c.charge.users.Add(1)
	if c.headerBytes.Swap(0) > freeHeaderBytes {
		c.chargeHeader() // from here on the request is charged for its header
	}
}

// EndRequest undoes BeginRequest.
func (c *Conn) EndRequest() {
	c.charge.since.Store(int64(uptime()))
	c.charge.users.Add(-1)
}

// PaceHandshake waits until the connection's TLS handshake may use the CPU.
func (c *Conn) PaceHandshake(ctx context.Context) error {
	receipt, err := c.gate.Pace(ctx, Work{Kind: Handshake, Client: c.client, Abandon: c.closed})
	c.handshake.Store(&receipt)
	return err
}

// RefundHandshake notes that the connection has carried a request that was let through.
func (c *Conn) RefundHandshake() {
	if receipt := c.handshake.Load(); receipt != nil && c.handshake.CompareAndSwap(receipt, nil) {
		receipt.Refund()
	}
}

// SignIn counts the connection as the user's, unless it already counts as someone's.
func (c *Conn) SignIn(user string) {
	if c.signedIn.Load() || c.signedIn.Swap(true) {
		return
	}
	c.pausedUntil.Store(0)
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case <-c.closed:
	default:
		c.charge.Release()
		c.charge.Open(c.gate.signedInConns, user, UnitSize+c.headerCharge, c)
	}
}

// PauseReading leaves what an anonymous client sends in the kernel for that long.
// It spares signed-in connections, which may carry other users' requests.
func (c *Conn) PauseReading(pause time.Duration) {
	if !c.signedIn.Load() {
		c.pausedUntil.Store(time.Now().Add(pause).UnixNano())
	}
}

// Shed closes the connection in the background: closing waits for the
// connection's reader to run, which would hold up the accept loop in a flood.
func (c *Conn) Shed() {
	c.markClosed()
	go func() { _ = c.Conn.Close() }()
}

// Close closes the connection and takes it out of the count.
func (c *Conn) Close() error {
	c.markClosed()
	err := c.Conn.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.charge.Release()
	return err
}

func (c *Conn) markClosed() { c.closeOnce.Do(func() { close(c.closed) }) }

// CloseWrite passes on a half close, which net/http sends so that an early answer is not lost.
func (c *Conn) CloseWrite() error {
	if tcp, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return tcp.CloseWrite()
	}
	return errors.ErrUnsupported
}
