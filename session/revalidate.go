package session

import (
	"context"
	"time"

	"github.com/samlward/samlward/session/internal/store"
)

// This file, with revalidate_peers.go, is the one place that decides from the store whether a session is still valid.

// A check is one session's part in a call of revalidate.
type check struct {
	session *Session
	// used is the time of its last activity, in Unix nanoseconds.
	used int64

	verdict verdict
	// ttl is how long the store will keep the record.
	ttl time.Duration
	// browser is the set of the session's browser.
	browser []store.Member
}

// verdict is what revalidate has found out about a session.
type verdict int

const (
	// ended means that the record is gone, or that the store has lost another session of the browser.
	ended verdict = iota
	// unlisted means that a set lacks the session. Either the store has lost
	// that set, or the record has changed and now belongs in other sets.
	unlisted
	valid
)

// hasNewActivity reports whether the session has been used since the store was last told.
func (c *check) hasNewActivity() bool { return c.used > c.session.renewed.Load() }

// revalidate tells the store of the sessions' activity, and gives each check its verdict.
// It confirms the valid sessions and ends the ended ones. It takes one round trip, and as
// a rule one more if a browser has several sessions.
func (m *Manager) revalidate(ctx context.Context, checks ...*check) error {
	now := m.now()
	epoch := m.epoch.Load()
	if err := m.checkRecords(ctx, checks, now); err != nil {
		return err
	}
	if err := m.checkPeers(ctx, checks, now); err != nil {
		return err
	}
	for _, c := range checks {
		s := c.session
		switch {
		case c.verdict == valid:
			if hasMember(c.browser, replacedMark(s.key)) {
				s.replaced.Store(true)
			}
			s.confirm(now, epoch, c.used, c.ttl)
		case c.verdict == unlisted:
			m.markOutdated(s.key)
		case c.ttl > 0:
			m.discard(ctx, s.key)
		default:
			m.cache.end(s.key)
		}
	}
	return nil
}

// checkRecords renews each session's record, and looks for the session in each of its sets.
func (m *Manager) checkRecords(ctx context.Context, checks []*check, now time.Time) error {
	var batch store.Batch
	linksOf := make([]*links, len(checks))
	for i, c := range checks {
		lease := store.Lease{Key: c.session.key}
		if c.hasNewActivity() {
			lease.TTL = m.IdleEnd(c.session, time.Unix(0, c.used)).Sub(now)
		}
		batch.Leases = append(batch.Leases, lease)
		linksOf[i] = c.session.links.Load()
		batch.Memberships = append(batch.Memberships, linksOf[i].memberships(lease.Key)...)
		if linksOf[i].browser != "" {
			batch.Listings = append(batch.Listings, store.Listing{Set: linksOf[i].browser})
		}
	}
	if err := m.store.Check(ctx, batch); err != nil {
		return err
	}

	// The answers come in the order of the questions.
	memberships := batch.Memberships
	listings := batch.Listings
	for i, c := range checks {
		l := linksOf[i]
		var listed bool
		listed, memberships = l.isInEveryIndex(memberships)
		if l.browser != "" {
			c.browser = listings[0].Members
			listings = listings[1:]
			listed = listed && hasMember(c.browser, memberName(c.session.key))
		}
		c.ttl = batch.Leases[i].TTL
		switch {
		case c.ttl == 0:
			c.verdict = ended
		case !listed:
			c.verdict = unlisted
		default:
			c.verdict = valid
		}
	}
	return nil
}

// confirm notes that the store had the session when it was asked, and will keep it for ttl.
func (s *Session) confirm(asked time.Time, epoch uint64, used int64, ttl time.Duration) {
	s.renewed.Store(used)
	s.expires.Store(asked.Add(ttl).UnixNano())
	s.confirmed.Store(asked.UnixNano())
	s.epoch.Store(epoch)
}
