package throttle

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/refusal"
)

const (
	// inUseDiscount makes a connection with a request under way far less likely to be shed than an idle one.
	inUseDiscount = 1000
	// warningInterval is the least time between two warnings of one ledger.
	warningInterval = time.Minute
)

// A Ledger counts the memory that clients hold for one purpose.
//
// It never turns a newcomer away, or whoever filled it first could lock out all
// others. When it is over its limit it sheds from the client that holds most,
// and of that client's charges the one that has held most for longest. So where
// a flood and real users share an address, the flood's stalled requests go first.
type Ledger struct {
	name   string
	limit  int64
	log    *slog.Logger
	remedy string

	mu       sync.Mutex
	used     int64
	accounts map[string]*account
	shed     uint64
	warnedAt time.Time
}

// account is what one client holds in a ledger.
type account struct {
	client string
	used   int64
	// first begins a doubly linked list, so that opening a charge allocates nothing.
	first *Charge
}

// A Holder is a request or connection that a ledger may shed.
type Holder interface {
	// Shed makes it give up its memory soon. It is called from any goroutine,
	// and may come just after Release.
	Shed()
}

// A Charge is one holder's entry in a ledger. The zero value is in none.
// Its holder must not call Open, Add and Release concurrently.
type Charge struct {
	ledger *Ledger
	// since is when it was opened or last used, by the clock of uptime.
	since atomic.Int64
	// users counts the requests under way on a connection.
	users atomic.Int32

	// The ledger's lock guards the rest. account is nil once it is shed or released.
	holder         Holder
	account        *account
	bytes          int64
	previous, next *Charge
}

var started = time.Now()

// uptime reads only the monotonic clock, which costs half as much as time.Now and never jumps.
func uptime() time.Duration { return time.Since(started) }

func newLedger(name string, limit int64, log *slog.Logger, remedy string) *Ledger {
	return &Ledger{name: name, limit: limit, log: log, remedy: remedy, accounts: map[string]*account{}}
}

// Open enters the charge in a ledger, under a client's address or a user's name.
// It may shed others, or holder itself.
func (c *Charge) Open(l *Ledger, client string, bytes int64, holder Holder) {
	c.ledger = l
	c.since.Store(int64(uptime()))
	l.mu.Lock()
	a := l.accounts[client]
	if a == nil {
		a = &account{client: client}
		l.accounts[client] = a
	}
	c.holder = holder
	c.account = a
	c.next = a.first
	if a.first != nil {
		a.first.previous = c
	}
	a.first = c
	l.addAndUnlock(c, bytes)
}

// Add changes the charge by that many bytes. Like Open, it may shed.
func (c *Charge) Add(bytes int64) {
	if c.ledger != nil {
		c.ledger.mu.Lock()
		c.ledger.addAndUnlock(c, bytes)
	}
}

// Release takes the charge out of its ledger, if it is in one.
func (c *Charge) Release() {
	l := c.ledger
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.account != nil {
		l.remove(c)
	}
	c.ledger = nil
}

// addAndUnlock calls holders and the log without the lock, since either may block.
func (l *Ledger) addAndUnlock(c *Charge, bytes int64) {
	if c.account != nil {
		c.bytes += bytes
		c.account.used += bytes
		l.used += bytes
	}
	var shed []Holder
	var warnOf *account
	for l.used > l.limit {
		now := time.Now()
		largest := l.largestAccount()
		if now.Sub(l.warnedAt) >= warningInterval {
			l.warnedAt = now
			warnOf = largest
		}
		costliest := largest.costliestCharge()
		l.remove(costliest)
		l.shed++
		shed = append(shed, costliest.holder)
	}
	l.mu.Unlock()

	for _, holder := range shed {
		holder.Shed()
	}
	if warnOf != nil {
		l.log.Warn("limit reached", "limit", l.name, "largest_holder", refusal.Clip(warnOf.client), "remedy", l.remedy)
	}
}

func (l *Ledger) largestAccount() *account {
	var largest *account
	for _, a := range l.accounts {
		if largest == nil || a.used > largest.used {
			largest = a
		}
	}
	return largest
}

// costliestCharge returns the one with the highest product of size and age.
func (a *account) costliestCharge() *Charge {
	now := uptime()
	var costliest *Charge
	var highest float64
	for c := a.first; c != nil; c = c.next {
		age := max(now-time.Duration(c.since.Load()), time.Millisecond)
		cost := float64(c.bytes) * float64(age)
		if c.users.Load() > 0 {
			cost /= inUseDiscount
		}
		// The list has the newest first, so a tie goes against the older.
		if costliest == nil || cost >= highest {
			costliest = c
			highest = cost
		}
	}
	return costliest
}

func (l *Ledger) remove(c *Charge) {
	a := c.account
	if c.previous != nil {
		c.previous.next = c.next
	} else {
		a.first = c.next
	}
	if c.next != nil {
		c.next.previous = c.previous
	}
	if a.first == nil {
		delete(l.accounts, a.client)
	}
	a.used -= c.bytes
	l.used -= c.bytes
	c.bytes = 0
	c.account = nil
	c.previous = nil
	c.next = nil
}

// Usage is the state of one ledger.
type Usage struct {
	Name string
	// Used and Limit are in bytes.
	Used, Limit int64
	// Shed counts the requests or connections that were shed.
	Shed uint64
}

// Usage returns the ledger's present state.
func (l *Ledger) Usage() Usage {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Usage{Name: l.name, Used: l.used, Limit: l.limit, Shed: l.shed}
}

// Name is the ledger's name in the log and in metrics.
func (l *Ledger) Name() string { return l.name }

// isNearlyFull reports whether a few more connections would make the ledger shed.
func (l *Ledger) isNearlyFull() bool {
	usage := l.Usage()
	return usage.Used+max(UnitSize, usage.Limit/50) > usage.Limit
}
