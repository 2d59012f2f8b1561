package session

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// tokenInUseFor is how long after its last request a token stays cached and is checked in the background.
	tokenInUseFor = 5 * time.Minute
	// tokenWriteInterval keeps instances that disagree about the first secret from rewriting a record all the time.
	tokenWriteInterval = time.Minute
	maxEndedTokens     = 10_000
	// A token counts as this many sessions toward cache_size, since it keeps its identity unpacked too.
	tokenWeight = 4
)

// tokenCache holds the valid tokens that are in use, and the keys of those that were ended.
// The endings keep a lookup that raced a revocation from bringing its token back.
type tokenCache struct {
	limit int

	mu      sync.Mutex
	entries map[string]*tokenEntry
	ended   *simplelru.LRU[string, struct{}]
}

// tokenEntry is a token's place in the cache. All fields but key are guarded by tokenCache.mu.
type tokenEntry struct {
	key string
	// state is nil until the store has confirmed the token, and once it no longer does; lost tells which.
	state *tokenState
	lost  bool
	// version counts the events that may have changed the token.
	version uint64
	// pins counts the lookups and open requests that use the entry. A pinned entry stays in the cache.
	pins          int
	used, written time.Time
}

// tokenView is an entry at one moment.
type tokenView struct {
	state       *tokenState
	version     uint64
	used        time.Time
	ended, lost bool
	// outdated is set if an event has come since the store was asked.
	outdated bool
}

func newTokenCache(cacheSize int) *tokenCache {
	ended, _ := simplelru.NewLRU[string, struct{}](maxEndedTokens, nil) // fails only for a size below 1
	return &tokenCache{limit: max(cacheSize/tokenWeight, 1), entries: map[string]*tokenEntry{}, ended: ended}
}

// pin returns the key's entry, which hears of events from now until unpin.
func (c *tokenCache) pin(key string) *tokenEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := c.entries[key]
	if entry == nil {
		entry = &tokenEntry{key: key}
		c.entries[key] = entry
	}
	entry.pins++
	return entry
}

// unpin forgets an entry that is no valid token, so that wrong guesses leave nothing behind.
func (c *tokenCache) unpin(entry *tokenEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry.pins--
	if entry.pins == 0 && entry.state == nil {
		delete(c.entries, entry.key)
	}
}

// pinInUse pins and returns the tokens that have an open request or were used lately. It forgets the others.
func (c *tokenCache) pinInUse(now time.Time) (inUse []*tokenEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, entry := range c.entries {
		switch {
		case entry.pins == 0 && now.Sub(entry.used) > tokenInUseFor:
			delete(c.entries, key)
		case !entry.used.IsZero(): // the others are being looked up for the first time
			entry.pins++
			inUse = append(inUse, entry)
		}
	}
	return inUse
}

// view returns a copy of the entry as it is now.
func (c *tokenCache) view(entry *tokenEntry) tokenView {
	c.mu.Lock()
	defer c.mu.Unlock()
	return tokenView{
		state: entry.state, version: entry.version, used: entry.used, ended: c.ended.Contains(entry.key), lost: entry.lost,
		outdated: entry.state != nil && entry.state.version != entry.version,
	}
}

// set records what the store said. It reports false if the token has been ended meanwhile.
func (c *tokenCache) set(entry *tokenEntry, state *tokenState) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended.Contains(entry.key) {
		return false
	}
	if entry.state == nil {
		c.makeRoom()
	}
	entry.state = state
	entry.lost = false
	return true
}

// makeRoom drops arbitrary entries. One that is still wanted costs a lookup.
func (c *tokenCache) makeRoom() {
	for key, entry := range c.entries {
		if len(c.entries) <= c.limit {
			return
		}
		if entry.pins == 0 {
			delete(c.entries, key)
		}
	}
}

// markLost records that the store does not confirm the token.
func (c *tokenCache) markLost(entry *tokenEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry.state = nil
	entry.lost = true
	entry.version++ // an answer that is still on its way is older than this one
}

func (c *tokenCache) noteUse(entry *tokenEntry, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry.used = now
}

// mayWrite reports true at most once in tokenWriteInterval.
func (c *tokenCache) mayWrite(entry *tokenEntry, now time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.Sub(entry.written) < tokenWriteInterval {
		return false
	}
	entry.written = now
	return true
}

// end remembers that a token was removed from the store.
func (c *tokenCache) end(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended.Add(key, struct{}{})
	if entry := c.entries[key]; entry != nil {
		entry.state = nil
		entry.lost = true
		if entry.pins == 0 {
			delete(c.entries, key)
		}
	}
}

func (c *tokenCache) endedKeys() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ended.Keys()
}

// outdateList has the tokens of one user's list checked again, and any whose user is not known yet.
func (c *tokenCache) outdateList(list string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range c.entries {
		if entry.state == nil || slices.Contains(entry.state.lists, list) {
			entry.version++
		}
	}
}

// outdateAll has every token checked, and written, again.
func (c *tokenCache) outdateAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range c.entries {
		entry.version++
		entry.written = time.Time{}
	}
}
