package session

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session/internal/store"
)

// Start makes a session, and returns the ticket for its cookie. sibling is nil,
// or a session of the same user in the same browser; see StartIn.
func (m *Manager) Start(ctx context.Context, app string, id identity.Identity, sibling *Session) (Ticket, *Session, error) {
	var b Browser
	if sibling != nil {
		b = Browser{id: sibling.unpack().Browser, previous: sibling.key}
	}
	return m.StartIn(ctx, app, id, b)
}

// StartIn makes a session in a browser, and returns the ticket for its cookie.
// The user's other sessions in that browser go on. Activity in any of them
// keeps all alive, and a logout of any of them ends all.
func (m *Manager) StartIn(ctx context.Context, app string, id identity.Identity, b Browser) (Ticket, *Session, error) {
	if !m.isOpen() {
		return Ticket{}, nil, errNotOpen
	}
	now := m.now()
	id.Ends = m.config.End(&id, now)
	if !id.Ends.After(now) {
		return Ticket{}, nil, refusal.SessionAlreadyEnded.With("a session end after "+now.UTC().Format(time.RFC3339), id.Ends.Format(time.RFC3339))
	}
	if b.id == nil {
		b.id = randomBytes(browserIDSize)
	}
	token := slices.Concat(b.id, randomBytes(tokenSize-browserIDSize))
	ticket := newTicket(token, m.keys.MAC("owner", id.User), now)
	r := record{App: app, Created: now, Identity: id, Browser: b.id}
	if b.replace {
		r.Replaces = b.previous
	}
	packed, err := json.Marshal(r)
	if err != nil {
		return Ticket{}, nil, err
	}

	epoch := m.epoch.Load()
	s := m.newLinkedSession(ticket.key, &r, packed, m.secretsVersion.Load())
	if err := m.insert(ctx, stored{key: s.key, record: r}, packed, s.links.Load(), b); err != nil {
		return Ticket{}, nil, err
	}
	s.used.Store(now.UnixNano())
	s.confirm(now, epoch, now.UnixNano(), m.IdleEnd(s, now).Sub(now))
	if r.Replaces == "" { // otherwise its first request must load it; see markReplaced
		m.cache.add(s)
	}
	return ticket, s, nil
}

// insert writes a new session to the store.
func (m *Manager) insert(ctx context.Context, s stored, packed []byte, l *links, b Browser) error {
	hasPeers, err := m.prepareFor(ctx, s, len(packed), b)
	if err != nil {
		return err
	}
	idleEnd := earlier(s.Created.Add(m.config.IdleTimeout), s.Identity.Ends)
	insertion := store.Insertion{
		Key:    s.key,
		Value:  m.keys.Seal(s.key, packed),
		TTL:    idleEnd.Sub(m.now()),
		Member: s.member(),
		Before: l.underFirstSecret(),
	}
	// The browser's set comes last, because a member without a record ends the browser's
	// other sessions. If there are any, it even waits until the record is known to be stored.
	if !hasPeers {
		insertion.After = []string{l.browser}
	}
	err = m.use(ctx, func(ctx context.Context) error { return m.store.Insert(ctx, insertion) })
	if err != nil || !hasPeers {
		return err
	}
	return m.enlist(ctx, l.browser, s)
}

// prepareFor makes room for a new session among those of its user and its browser.
// It reports whether the browser may have other sessions.
func (m *Manager) prepareFor(ctx context.Context, s stored, recordSize int, b Browser) (hasPeers bool, _ error) {
	listings := []store.Listing{
		{Set: m.userIndex(s.Identity.User)[0], OmitLast: m.config.sessionLimit(recordSize) - 1},
		{Set: browserKey(b.id)},
	}
	if err := m.use(ctx, func(ctx context.Context) error { return m.store.Check(ctx, store.Batch{Listings: listings}) }); err != nil {
		return false, err
	}
	surplus := listings[0]
	browser := listings[1]
	if err := m.makeRoomFor(ctx, &s.Identity, surplus.Set, len(surplus.Members)); err != nil {
		return false, err
	}
	if len(browser.Members) == 0 && b.previous == "" {
		return false, nil
	}
	if err := m.adoptPrevious(ctx, b); err != nil {
		return true, err
	}
	return true, m.prepareBrowser(ctx, browser.Set)
}

// newLinkedSession is newSession for a session that revalidate will check.
func (m *Manager) newLinkedSession(key string, r *record, packed json.RawMessage, secretsVersion uint64) *Session {
	s := newSession(key, r, packed)
	s.links.Store(m.linksOf(r))
	s.secretsVersion.Store(secretsVersion)
	return s
}

// rewrite stores a changed record, and has every gateway instance read it again.
func (m *Manager) rewrite(ctx context.Context, s stored) error {
	// The record will be under the first secret, so it must be listed under that one too.
	if err := m.index(ctx, s); err != nil {
		return err
	}
	defer m.markOutdated(s.key)
	return m.use(ctx, func(ctx context.Context) error {
		sealed, err := m.seal(s.key, &s.record)
		if err != nil {
			return err
		}
		return m.store.Replace(ctx, s.key, sealed)
	})
}
