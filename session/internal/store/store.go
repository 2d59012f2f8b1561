// Package store keeps values and sets that expire, in memory or in Redis.
//
// It knows nothing of sessions: package session names the keys and encrypts
// the values. Both stores pass one suite of tests, which is in that package.
package store

import (
	"context"
	"errors"
	"time"
)

// Store holds values and sets that expire. Every ttl is positive, and a missing
// value is nil, not an error. It is safe for concurrent use.
type Store interface {
	// Put stores a value, in place of any other under that key.
	Put(ctx context.Context, key string, value []byte, ttl time.Duration) error
	// Replace changes a value that exists, keeps its expiry, and publishes Replaced.
	Replace(ctx context.Context, key string, value []byte) error
	// Get returns a value.
	Get(ctx context.Context, key string) ([]byte, error)
	// GetAll is Get for each key, in one round trip.
	GetAll(ctx context.Context, keys []string) ([][]byte, error)
	// Take returns a value and deletes it, so that only one caller gets it.
	Take(ctx context.Context, key string) ([]byte, error)
	// Claim reports true to the first caller within ttl.
	Claim(ctx context.Context, key string, ttl time.Duration) (bool, error)
	// Remove deletes a value and publishes Removed.
	Remove(ctx context.Context, key string) error
	// Check answers all the questions of a batch, as a rule in one round trip.
	Check(ctx context.Context, batch Batch) error

	// Enlist puts a member in a set. The set lasts as long as its last member.
	Enlist(ctx context.Context, set string, member Member) error
	// Insert stores a value and lists it in sets, as a rule in one round trip.
	Insert(ctx context.Context, insertion Insertion) error
	// Delist takes members out of a set.
	Delist(ctx context.Context, set string, names ...string) error
	// Members returns a set, in the order of Until. It may include members whose time has passed.
	Members(ctx context.Context, set string) ([]Member, error)
	// Scan returns some of the keys of values that start with prefix, and the cursor for
	// the next call. The first and the last cursor are empty. A key may come twice.
	Scan(ctx context.Context, prefix, cursor string) (keys []string, next string, err error)

	// Publish tells the other gateway instances of an event. It may be lost.
	Publish(ctx context.Context, event Event)
	// Watch reports published events until ctx ends.
	Watch(ctx context.Context, notify func(Event))
	// Ping returns nil if the store answers.
	Ping(ctx context.Context) error
	// Close releases the store's connections.
	Close() error
}

// ErrBadCursor is Scan's error for a cursor that it did not return.
var ErrBadCursor = errors.New("not a cursor that an earlier page gave")

// scanSize is about how many keys one call of Scan looks at.
const scanSize = 1000

// Member is an entry of a set.
type Member struct {
	// Name should be at most 64 bytes long, or Redis needs more memory for the set.
	Name string
	// Until is when the member may be dropped. It is kept to the millisecond.
	Until time.Time
}

// Batch is a list of questions for Store.Check, which fills in the answers.
type Batch struct {
	Leases      []Lease
	Memberships []Membership
	Listings    []Listing
}

// Lease lengthens the life of a value, and asks how much of it is left.
type Lease struct {
	Key string
	// TTL is the least life that the value is to have; zero only asks. A life is never
	// shortened. Check sets TTL to what is left, which is zero if the value is gone.
	TTL time.Duration
}

// Membership asks whether a set has a member.
type Membership struct {
	Set, Name string
	// Listed is the answer.
	Listed bool
}

// Listing asks for the members of a set, in the order of Until.
type Listing struct {
	Set string
	// OmitLast is how many members at the end are not wanted.
	OmitLast int
	// Members is the answer.
	Members []Member
}

// Event is a change that other gateway instances should hear of.
type Event struct {
	Kind EventKind
	Key  string
}

// EventKind is the first byte of a message on the Redis channel. Unknown kinds are to be ignored.
type EventKind byte

// The kinds of event.
const (
	// Removed says that the value under Key was deleted.
	Removed EventKind = '-'
	// Replaced says that the value under Key has changed.
	Replaced EventKind = '~'
	// Searched says that a logout has relied on the set Key. Whatever should be in
	// that set is to be checked again, in case the store has lost it.
	Searched EventKind = '!'
	// Resumed is never published. Watch reports it when events may have been lost.
	Resumed EventKind = '?'
)
