package session

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session/internal/store"
)

// This file keeps cached tokens true, and cuts the open requests of those that end.
// Events make an ending prompt; the periodic check makes it certain.

const (
	tokenCheckInterval = 5 * time.Second
	// tokenTrust is how long one answer of the store lasts: until the next is a little overdue.
	tokenTrust = 6 * time.Second
	// tokenCutInterval is how often open requests are looked at.
	tokenCutInterval = 200 * time.Millisecond
	tokenBatchSize   = 200
)

type tokenHolds struct {
	mu   sync.Mutex
	open map[*Hold]*tokenEntry
}

// hold is Manager.Hold for a Session that stands for a token.
func (t *tokens) hold(s *Session, cut func(outage error)) *Hold {
	h := &Hold{session: s, cut: cut}
	entry := t.cache.pin(s.token.state.token.key)
	t.cache.noteUse(entry, t.m.now())
	t.holds.mu.Lock()
	defer t.holds.mu.Unlock()
	if t.holds.open == nil {
		t.holds.open = map[*Hold]*tokenEntry{}
	}
	t.holds.open[h] = entry
	return h
}

// release is Manager.Release for what hold returned.
func (t *tokens) release(h *Hold) {
	t.holds.mu.Lock()
	defer t.holds.mu.Unlock()
	if entry := t.holds.open[h]; entry != nil {
		delete(t.holds.open, h)
		t.cache.unpin(entry)
	}
}

// run does the background work until ctx ends.
func (t *tokens) run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { every(ctx, tokenCutInterval, nil, t.cutEnded) })
	if t.files != nil {
		running.Go(func() { every(ctx, time.Hour, nil, func(context.Context) { t.files.sweep() }) })
	}
	var resyncedEpoch uint64
	var lastFullCheck time.Time
	every(ctx, tokenCheckInterval, t.recheck, func(ctx context.Context) {
		// A wake-up between two ticks is about a few tokens only.
		all := time.Since(lastFullCheck) > tokenCheckInterval/2
		if all {
			lastFullCheck = time.Now()
		}
		t.checkInUse(ctx, all)
		epoch := t.m.epoch.Load()
		if epoch != resyncedEpoch && t.repeatEndings(ctx) == nil {
			resyncedEpoch = epoch
		}
	})
	running.Wait()
}

// apply takes note of an event, and reports whether it was about tokens alone.
func (t *tokens) apply(event store.Event) bool {
	switch {
	case event.Kind == store.Resumed:
		t.checkSoon()
	case strings.HasPrefix(event.Key, tokenKeys):
		if event.Kind == store.Removed {
			t.cache.end(event.Key)
		}
		return true
	case strings.HasPrefix(event.Key, tokenListKeys):
		t.cache.outdateList(event.Key)
		return true
	}
	return false
}

// secretsChanged has every cached token be opened again, under the secrets that are left.
func (t *tokens) secretsChanged() { t.cache.outdateAll() }

func (t *tokens) checkSoon() { nudge(t.recheck) }

// checkInUse asks the store about the tokens in use, in batches: all of them, or those that are not fresh.
func (t *tokens) checkInUse(ctx context.Context, all bool) {
	var due []*tokenEntry
	for _, entry := range t.cache.pinInUse(t.m.now()) {
		defer t.cache.unpin(entry)
		if all || !t.isFresh(t.cache.view(entry)) {
			due = append(due, entry)
		}
	}
	for batch := range slices.Chunk(due, tokenBatchSize) {
		if ctx.Err() != nil || t.m.down.Load() {
			return
		}
		_, err := t.refresh(ctx, batch)
		t.checksFail.Store(err != nil)
		if err != nil {
			return
		}
		for _, entry := range batch {
			t.writeBack(ctx, entry)
		}
	}
}

// repeatEndings runs after each gap in contact with the store. A failover may have
// lost a delete, and an instance that never heard of it would accept the token again.
func (t *tokens) repeatEndings(ctx context.Context) error {
	for batch := range slices.Chunk(t.cache.endedKeys(), tokenBatchSize) {
		values, err := t.getAll(ctx, batch)
		if err != nil {
			return err
		}
		for i, value := range values {
			if value == nil {
				continue
			}
			if err := t.m.use(ctx, func(ctx context.Context) error { return t.store.Remove(ctx, batch[i]) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// cutEnded cuts the open requests whose token no longer works.
func (t *tokens) cutEnded(context.Context) {
	t.holds.mu.Lock()
	defer t.holds.mu.Unlock()
	for h, entry := range t.holds.open {
		if over, outage := t.isOver(h.session.token, entry); over {
			delete(t.holds.open, h)
			t.cache.unpin(entry)
			h.cut(outage)
		}
	}
}

// isOver reports whether an open request must be cut. outage is set if that is because nobody can say.
func (t *tokens) isOver(use *tokenUse, entry *tokenEntry) (over bool, outage error) {
	t.cache.noteUse(entry, t.m.now())
	known := t.cache.view(entry)
	state := known.state
	if state == nil { // the cache was full, and dropped the token just before it was held
		state = use.state
	}
	switch {
	case known.ended, known.lost, t.m.isDisowned(state.token.IdP, state.token.User), state.check(use.policy, t.m.now()) != nil:
		return true, nil
	case t.isFresh(known):
		return false, nil
	case !t.m.down.Load() && !t.checksFail.Load():
		// A check that is merely late, as after a suspend, is no reason to cut.
		t.checkSoon()
		return false, nil
	case known.outdated || !t.isInGrace(state):
		return true, refusal.StoreUnavailable.With("an answer from the session store within outage_grace", "")
	}
	return false, nil
}
