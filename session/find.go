package session

import (
	"bytes"
	"context"
	"time"
)

// Find returns the ticket's session, and counts that as activity. It returns nil if there is none.
// A session that was confirmed in the last few seconds costs no round trip to the store.
func (m *Manager) Find(ctx context.Context, app string, ticket Ticket) (*Session, error) {
	if !m.isOpen() {
		return nil, errNotOpen
	}
	now := m.now()
	cached := m.cache.get(ticket.key)
	if cached != nil && cached.secretsVersion.Load() != m.secretsVersion.Load() {
		cached = nil
	}
	if cached != nil && !cached.opens(app, now) {
		return nil, nil
	}
	if cached != nil && m.isFresh(cached, now) {
		m.hits.Add(1)
		cached.used.Store(now.UnixNano())
		return cached, nil
	}

	m.misses.Add(1)
	var found *Session
	err := m.use(ctx, func(ctx context.Context) (err error) {
		found, err = m.checkStore(ctx, app, ticket.key, cached)
		return err
	})
	now = m.now() // a failing store takes seconds to say so
	if err != nil && cached != nil && m.isInGrace(cached, now) {
		found = cached
	} else if err != nil {
		return nil, err
	}
	if found == nil || !found.opens(app, now) {
		return nil, nil
	}
	found.used.Store(now.UnixNano())
	return found, nil
}

// opens reports whether s may serve a new request to app, as far as it can tell without the store.
func (s *Session) opens(app string, now time.Time) bool {
	return s.app == app && now.Before(s.ends) && !s.replaced.Load()
}

// checkStore asks the store about a session that a request wants, and caches it. cached may be nil.
func (m *Manager) checkStore(ctx context.Context, app, key string, cached *Session) (*Session, error) {
	if m.cache.hasEnded(key) {
		_ = m.removeAgain(ctx, []string{key}) // it stays ended here either way
		return nil, nil
	}
	now := m.now().UnixNano()
	if cached != nil && !m.lacksIdP(cached.idp) {
		check := &check{session: cached, used: now}
		if err := m.revalidate(ctx, check); err != nil {
			return nil, err
		}
		if check.verdict == valid && !m.cache.hasEnded(key) {
			return cached, nil
		}
		if check.verdict != unlisted {
			return nil, nil
		}
	}
	s, err := m.loadValid(ctx, app, key, now)
	if s == nil || !m.cache.add(s) {
		return nil, err
	}
	return s, nil
}

// loadValid reads a session from the store and revalidates it. It returns nil if there is no valid one.
// used is the time of the activity to record, or zero for none.
func (m *Manager) loadValid(ctx context.Context, app, key string, used int64) (*Session, error) {
	var unlistedAs []byte
	for {
		secretsVersion := m.secretsVersion.Load()
		var r record
		packed, err := m.load(ctx, key, &r)
		if packed == nil || r.App != app || m.lacksIdP(r.Identity.IdP) {
			return nil, err
		}
		// A record that has not changed since it was found unlisted was not just being renamed.
		if bytes.Equal(packed, unlistedAs) {
			m.discard(ctx, key)
			return nil, nil
		}
		r.Identity.Ends = m.config.End(&r.Identity, r.Created) // max_lifetime may have been lowered since
		if !m.now().Before(r.Identity.Ends) {
			return nil, nil
		}
		check := &check{session: m.newLinkedSession(key, &r, packed, secretsVersion), used: used}
		if err := m.revalidate(ctx, check); err != nil {
			return nil, err
		}
		switch check.verdict {
		case valid:
			check.session.used.Store(used)
			check.session.decoded.Store(&r.Identity)
			m.markReplaced(ctx, &r, check.browser)
			return check.session, nil
		case ended:
			return nil, nil
		case unlisted:
			unlistedAs = packed
		}
	}
}

// confirmLive asks the store, and not the cache, whether s is still valid.
func (m *Manager) confirmLive(ctx context.Context, s *Session) (bool, error) {
	var found *Session
	err := m.use(ctx, func(ctx context.Context) (err error) {
		found, err = m.loadValid(ctx, s.app, s.key, 0)
		return err
	})
	return found != nil && !m.cache.hasEnded(s.key), err
}
