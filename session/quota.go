package session

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session/internal/store"
)

// This file bounds what one user can put in the store by signing in. Saved forms have their bounds in forms.go.

const (
	// userShare is the part of memory_limit that one user's sessions may take, and again their recent logins.
	userShare = 8
	// minPerUser is how many sessions a user can have however large they are, unless max_per_user is less.
	minPerUser = 4

	// loginCost is roughly what a login stores apart from its identity: the IDs that it uses up.
	loginCost = 1 << 10
	// loginWindow is how long those IDs are kept.
	loginWindow = 30 * time.Minute
	// maxMeteredUsers is how many users' recent logins are counted.
	maxMeteredUsers = 10_000
)

// sessionLimit returns how many sessions a user may have whose records are of that size.
func (c Config) sessionLimit(recordSize int) int {
	most := cmp.Or(c.MaxPerUser, defaultMaxPerUser)
	bytes := int64(most) * ordinarySize
	if !c.Redis.Enabled() {
		bytes = min(bytes, int64(c.MemoryLimit)/userShare)
	}
	return max(int(bytes/int64(max(recordSize, ordinarySize))), min(most, minPerUser))
}

// makeRoomFor ends count of the sessions in set, which is the index of the newcomer's user.
func (m *Manager) makeRoomFor(ctx context.Context, newcomer *identity.Identity, set string, count int) error {
	if count == 0 {
		return nil
	}
	surplus, err := m.leastNeeded(ctx, set, count, newcomer.Ends)
	if err != nil {
		return err
	}
	var names, keys []string
	for _, member := range surplus {
		names = append(names, member.Name)
		keys = append(keys, sessionKeys+member.Name)
	}
	sessions, err := m.loadAll(ctx, keys)
	if err != nil {
		return err
	}
	// They leave their sets first, so that the other sessions of their browsers go on.
	m.unindex(ctx, sessions)
	for _, s := range sessions {
		if err := m.remove(ctx, []string{s.key}); err != nil {
			return err
		}
		m.log.Info("session ended to keep its user within session.max_per_user", "user", newcomer.User, "session", label(s.key))
	}
	return m.delist(ctx, set, names...)
}

// leastNeeded picks that many members of a user's index: first those that have idled out, then the oldest.
func (m *Manager) leastNeeded(ctx context.Context, set string, count int, newcomerEnds time.Time) ([]store.Member, error) {
	members, err := m.members(ctx, set)
	if err != nil {
		return nil, err
	}
	leases := make([]store.Lease, len(members))
	for i, member := range members {
		leases[i].Key = sessionKeys + member.Name
	}
	if err := m.use(ctx, func(ctx context.Context) error { return m.store.Check(ctx, store.Batch{Leases: leases}) }); err != nil {
		return nil, err
	}
	var idle, others []store.Member
	for i, member := range members {
		// A login under way is listed before it has a record, and ends at about the same time as the newcomer.
		if leases[i].TTL == 0 && member.Until.Before(newcomerEnds.Add(-endMargin)) {
			idle = append(idle, member)
		} else {
			others = append(others, member)
		}
	}
	slices.SortStableFunc(others, func(a, b store.Member) int { return a.Until.Compare(b.Until) })
	// All that have idled out go, so that the next logins need not look again.
	return append(idle, others[:min(max(count-len(idle), 0), len(others))]...), nil
}

// AdmitLogin calls record, which stores what a verified login needs, and charges that to its
// user if it succeeds. If the user's logins of the last half hour have taken an eighth of
// session.memory_limit on this gateway instance, it returns a too_many_logins refusal instead.
func (m *Manager) AdmitLogin(id *identity.Identity, record func() error) error {
	if !m.isOpen() {
		return errNotOpen
	}
	if id == nil || record == nil {
		return errNilArgument
	}
	share := int64(m.config.MemoryLimit) / userShare
	if m.logins.charged(id.User, m.now(), share) >= share {
		return refusal.TooManyLogins.With(
			fmt.Sprintf("logins of one user that store at most %d KB in %s", share>>10, loginWindow), "more, of "+id.User)
	}
	packed, err := json.Marshal(id)
	if err != nil {
		return err
	}
	if err := record(); err != nil {
		return err
	}
	m.logins.charge(id.User, m.now(), share, int64(loginCost+len(packed)))
	return nil
}

// loginMeter is a leaky bucket for each user. A full bucket, of share bytes, drains in loginWindow.
type loginMeter struct {
	mu sync.Mutex
	// emptyAt is when each user's bucket will be empty.
	emptyAt *simplelru.LRU[string, time.Time]
}

func newLoginMeter() *loginMeter {
	emptyAt, _ := simplelru.NewLRU[string, time.Time](maxMeteredUsers, nil) // fails only for a size below 1
	return &loginMeter{emptyAt: emptyAt}
}

// charged returns the bytes in a user's bucket.
func (l *loginMeter) charged(user string, now time.Time, share int64) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	emptyAt, _ := l.emptyAt.Get(user)
	return int64(float64(share) * float64(max(emptyAt.Sub(now), 0)) / float64(loginWindow))
}

// charge adds bytes to a user's bucket.
func (l *loginMeter) charge(user string, now time.Time, share, bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	emptyAt, _ := l.emptyAt.Get(user)
	if emptyAt.Before(now) {
		emptyAt = now
	}
	l.emptyAt.Add(strings.Clone(user), emptyAt.Add(time.Duration(float64(loginWindow)*float64(bytes)/float64(share))))
}
