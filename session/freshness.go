package session

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/samlward/samlward/session/internal/store"
)

// This file decides how long a gateway instance may trust its cache. Events
// make the end of a session prompt; the periodic check makes it certain.

const (
	longestCheckInterval = 5 * time.Second
	// inUseFor is how long after its last request a session is still checked in
	// the background. After that, its next request waits for the store.
	inUseFor = 5 * time.Minute
	// batchSize is how many sessions are checked in one round trip.
	batchSize = 500
	// noEpoch is never the Manager's, so a session with this epoch is checked before it is served.
	noEpoch = math.MaxUint64
)

func (m *Manager) checkInterval() time.Duration {
	return min(longestCheckInterval, m.config.IdleTimeout/4)
}

// trustFor returns how many nanoseconds one confirmation lasts: until the next is a little overdue.
func (m *Manager) trustFor() int64 { return int64(m.checkInterval() * 6 / 5) }

// isFresh reports whether s may be served without asking the store.
func (m *Manager) isFresh(s *Session, at time.Time) bool {
	now := at.UnixNano()
	expires := s.expires.Load()
	if now >= expires || now >= s.confirmed.Load()+m.trustFor() || s.epoch.Load() != m.epoch.Load() || m.down.Load() {
		return false
	}
	// Near its idle end, a session has to be renewed before the next periodic check would do it.
	outlastsNextCheck := now+m.trustFor() < expires
	isRenewedToItsEnd := s.ends.UnixNano()-expires < int64(m.checkInterval()/10)
	return outlastsNextCheck || isRenewedToItsEnd
}

// isInGrace reports whether s may be served although the store cannot be asked.
// The grace runs from the last moment at which s was known to be valid.
func (m *Manager) isInGrace(s *Session, now time.Time) bool {
	knownValid := min(m.lastContact.Load(), s.confirmed.Load()+m.trustFor())
	idleEnd := max(s.expires.Load(), s.used.Load()+int64(m.config.IdleTimeout))
	return now.UnixNano() < min(knownValid+int64(m.config.OutageGrace), idleEnd) && !m.cache.hasEnded(s.key)
}

// checkSessionsInUse renews the sessions in use and learns which have ended, in batches.
func (m *Manager) checkSessionsInUse(ctx context.Context) {
	failed := false
	for batch := range slices.Chunk(m.sessionsInUse(), batchSize) {
		if ctx.Err() != nil || m.down.Load() {
			return
		}
		checks := make([]*check, len(batch))
		for i, s := range batch {
			checks[i] = &check{session: s, used: s.used.Load()}
		}
		if m.use(ctx, func(ctx context.Context) error { return m.revalidate(ctx, checks...) }) != nil {
			failed = true
			m.checksFail.Store(true)
		}
	}
	if m.reloadActive(ctx) != nil {
		failed = true
	}
	m.checksFail.Store(failed)
}

// sessionsInUse returns the sessions that have a request in flight or had one lately.
// It drops from the cache those that can no longer be served, and the decoded identities that nobody took.
func (m *Manager) sessionsInUse() []*Session {
	now := m.now()
	var inUse []*Session
	active := m.active.sessions() // these may have left the cache
	for s := range active {
		s.used.Store(now.UnixNano())
		inUse = append(inUse, s)
	}
	for _, s := range m.cache.all() {
		s.decoded.Store(nil)
		used := s.used.Load()
		switch {
		case !now.Before(s.ends) || m.lacksIdP(s.idp):
			m.cache.forget(s.key)
		case active[s]:
		case now.UnixNano()-used <= int64(inUseFor) || used > s.renewed.Load():
			inUse = append(inUse, s)
		}
	}
	return inUse
}

// checkSoon starts the periodic check ahead of its time.
func (m *Manager) checkSoon() { nudge(m.recheck) }

// apply acts on an event, from this gateway instance or another.
func (m *Manager) apply(e store.Event) {
	if m.tokens.apply(e) {
		return
	}
	switch e.Kind {
	case store.Removed:
		m.cache.end(e.Key)
	case store.Replaced:
		m.markOutdated(e.Key)
	case store.Searched:
		m.distrust(m.linkedTo(e.Key))
	case store.Resumed:
		m.epoch.Add(1)
		m.checkSoon()
	}
}

// distrust has sessions checked before their next request, and at once if they have one in flight.
func (m *Manager) distrust(sessions []*Session) {
	if len(sessions) == 0 {
		return
	}
	active := m.active.sessions()
	for _, s := range sessions {
		s.epoch.Store(noEpoch)
		if active[s] && !m.cache.hasEnded(s.key) {
			m.checkSoon()
		}
	}
}

// markOutdated has a session's record read again: at its next request, and at once if it has one in flight.
func (m *Manager) markOutdated(key string) {
	m.cache.forget(key)
	for s := range m.active.sessions() {
		if s.key == key && !s.outdated.Swap(true) {
			m.checkSoon()
		}
	}
}

// SecretsChanged must be called when the secrets of Options.Keys have been replaced. Every session is
// decrypted again under those that are left, and the requests of those that fail are cut.
func (m *Manager) SecretsChanged() {
	if !m.isOpen() {
		return
	}
	m.secretsVersion.Add(1)
	m.cache.purge()
	m.tokens.secretsChanged()
	m.checkSoon()
}

// repeatRemovals runs after each gap in contact. A failover may have lost a
// delete, and a gateway instance that never heard of it would serve the session again.
func (m *Manager) repeatRemovals(ctx context.Context) {
	epoch := m.epoch.Load()
	if epoch == m.resyncedEpoch || m.down.Load() {
		return
	}
	for batch := range slices.Chunk(m.cache.ended(), batchSize) {
		if ctx.Err() != nil || m.use(ctx, func(ctx context.Context) error { return m.removeAgain(ctx, batch) }) != nil {
			return
		}
	}
	m.resyncedEpoch = epoch
}

// removeAgain removes those of the ended sessions that the store still has.
func (m *Manager) removeAgain(ctx context.Context, keys []string) error {
	leases := make([]store.Lease, len(keys))
	for i, key := range keys {
		leases[i].Key = key
	}
	if err := m.store.Check(ctx, store.Batch{Leases: leases}); err != nil {
		return err
	}
	for _, lease := range leases {
		if lease.TTL == 0 {
			continue
		}
		if err := m.store.Remove(ctx, lease.Key); err != nil {
			return err
		}
	}
	return nil
}
