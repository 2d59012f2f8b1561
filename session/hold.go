package session

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/samlward/samlward/internal/refusal"
)

// cutInterval is how often requests in flight are looked at. That costs no round trip.
const cutInterval = 200 * time.Millisecond

// Hold ties a request in flight to its session.
type Hold struct {
	session *Session
	cut     func(outage error)
	// place is the hold's index in activeRequests, while it is there.
	place int
}

// activeRequests are the requests in flight. The zero value has none.
type activeRequests struct {
	mu    sync.Mutex
	holds []*Hold
}

// Hold registers a request in flight, which counts as activity until Release.
// If the session ends before that, cut is called once; it must not block. Its
// argument is nil if the session has ended, and a store_unavailable refusal if
// the store has been unreachable for too long to tell.
func (m *Manager) Hold(s *Session, cut func(outage error)) *Hold {
	if cut == nil {
		cut = func(error) {}
	}
	if !m.isOpen() || s == nil || s.key == "" { // there is no session, so it has ended
		cut(nil)
		return &Hold{}
	}
	if s.token != nil {
		return m.tokens.hold(s, cut)
	}
	return m.active.add(s, cut)
}

// Release ends a hold. Its cut is not running, and will not run, once this returns.
func (m *Manager) Release(h *Hold) {
	if h == nil || h.session == nil {
		return
	}
	if h.session.token != nil {
		m.tokens.release(h)
		return
	}
	m.active.remove(h)
}

func (a *activeRequests) add(s *Session, cut func(outage error)) *Hold {
	h := &Hold{session: s, cut: cut}
	a.mu.Lock()
	defer a.mu.Unlock()
	h.place = len(a.holds)
	a.holds = append(a.holds, h)
	return h
}

func (a *activeRequests) remove(h *Hold) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.drop(h)
}

// drop puts the last hold in the place of h, unless h has gone already. The caller has the lock.
func (a *activeRequests) drop(h *Hold) {
	last := len(a.holds) - 1
	if h.place > last || a.holds[h.place] != h {
		return
	}
	a.holds[h.place] = a.holds[last]
	a.holds[h.place].place = h.place
	a.holds[last] = nil
	a.holds = a.holds[:last]
}

// sessions returns the set of sessions that have a request in flight.
func (a *activeRequests) sessions() map[*Session]bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	active := map[*Session]bool{}
	for _, hold := range a.holds {
		active[hold.session] = true
	}
	return active
}

// cut ends the requests of the sessions in causes, each with its cause.
func (a *activeRequests) cut(causes map[*Session]error) {
	if len(causes) == 0 {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	// Going backward, drop moves only holds that have been seen.
	for _, hold := range slices.Backward(a.holds) {
		if outage, due := causes[hold.session]; due {
			a.drop(hold)
			hold.cut(outage)
		}
	}
}

// cutEndedStreams cuts the requests whose session has ended, or can no longer be confirmed.
func (m *Manager) cutEndedStreams(context.Context) {
	now := m.now()
	causes := map[*Session]error{}
	for s := range m.active.sessions() {
		s.used.Store(now.UnixNano())
		// A check that is merely late, as after a suspend, is no reason to cut.
		isOverdue := now.UnixNano() > s.confirmed.Load()+m.trustFor()
		isCutOff := m.down.Load() || isOverdue && m.checksFail.Load()
		switch {
		case !now.Before(s.ends), m.cache.hasEnded(s.key), s.invalid.Load(), m.isDisowned(s.idp, s.user):
			causes[s] = nil
		case isCutOff && !m.isInGrace(s, now):
			causes[s] = refusal.StoreUnavailable.With("an answer from the session store within outage_grace", "")
		case isOverdue && !isCutOff:
			m.checkSoon()
		}
	}
	m.active.cut(causes)
}

// reloadActive reads again the records of sessions with a request in flight, where the record
// or the secrets have changed. Other sessions just leave the cache, but a request keeps its Session.
func (m *Manager) reloadActive(ctx context.Context) error {
	for s := range m.active.sessions() {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if !s.outdated.Load() && s.secretsVersion.Load() == m.secretsVersion.Load() {
			continue
		}
		var latest *Session
		if err := m.use(ctx, func(ctx context.Context) (err error) {
			latest, err = m.loadValid(ctx, s.app, s.key, 0)
			return err
		}); err != nil {
			return err
		}
		if latest == nil {
			s.invalid.Store(true)
			continue
		}
		s.links.Store(latest.links.Load())
		s.secretsVersion.Store(latest.secretsVersion.Load())
		s.confirmed.Store(latest.confirmed.Load())
		s.outdated.Store(false)
	}
	return nil
}
