package session

import (
	"context"
	"encoding/json"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/refusal"
)

// lastUsedStep is how far behind a record's LastUsed may fall before it is written again.
const lastUsedStep = time.Hour

// tokenState is what the store said about a valid token. It does not change once it is shared.
type tokenState struct {
	token storedToken
	// login is nil if none is stored, which suspends the token.
	login *tokenLogin
	// lists are the names of the user's list, by which events refer to it.
	lists []string

	// confirmed is when the store was asked. epoch and version are the Manager's and the
	// entry's counts at that time; if either has moved on, something may have changed.
	confirmed      time.Time
	epoch, version uint64

	// session is made at first use, and shared by later states for as long as the login is the same.
	session *atomic.Pointer[Session]
}

// tokenUse marks a Session that stands for an access token.
type tokenUse struct {
	state  *tokenState
	policy TokenPolicy
}

// FindToken checks an access token, and returns a Session that stands for it: it has the
// identity of the user's latest login to the app, but no authentications. It can be passed
// to Hold, and its Label is the token's ID. The error is a refusal that says what is wrong.
// A token that is in use is cached, and costs no round trip to the store.
func (m *Manager) FindToken(ctx context.Context, app, token string, policy TokenPolicy) (*Session, error) {
	if len(token) != len(TokenPrefix)+tokenRandomLength || !strings.HasPrefix(token, TokenPrefix) {
		return nil, refusal.TokenInvalid.With("a whole token", "one of another length")
	}
	t := m.tokens
	entry := t.cache.pin(tokenKey(token))
	state, asked, err := t.stateOf(ctx, entry)
	if state != nil && state.token.App == app {
		t.cache.noteUse(entry, m.now())
		if asked {
			t.writeBack(ctx, entry)
		}
	}
	t.cache.unpin(entry)

	switch {
	case err != nil:
		return nil, err
	case state == nil:
		t.guesses.slowDown(ctx)
		return nil, refusal.TokenInvalid.With("a token that was made here and has not ended", "another")
	case state.token.App != app:
		return nil, refusal.TokenInvalid.With("a token for "+app, "token "+state.token.id()+", for "+state.token.App)
	case m.lacksIdP(state.token.IdP):
		return nil, refusal.TokenInvalid.With("a token from a configured IdP", state.describe()+", from "+state.token.IdP)
	}
	if err := state.check(policy, m.now()); err != nil {
		return nil, err
	}
	return state.sessionFor(policy)
}

// stateOf returns nil for a token that is not valid. asked reports whether the store has just answered.
func (t *tokens) stateOf(ctx context.Context, entry *tokenEntry) (state *tokenState, asked bool, err error) {
	known := t.cache.view(entry)
	switch {
	case known.ended:
		return nil, false, nil
	case t.isFresh(known):
		t.m.hits.Add(1)
		return known.state, false, nil
	case known.state == nil:
		leave, err := t.guesses.enter(ctx)
		if err != nil {
			return nil, false, err
		}
		defer leave()
	}
	t.m.misses.Add(1)
	states, err := t.refresh(ctx, []*tokenEntry{entry})
	if err == nil {
		return states[0], true, nil
	}
	known = t.cache.view(entry) // a failing store takes seconds to say so
	if known.state != nil && !known.outdated && t.isInGrace(known.state) {
		return known.state, false, nil
	}
	return nil, false, err
}

// isFresh reports whether a cached token may be used without asking the store.
func (t *tokens) isFresh(known tokenView) bool {
	return known.state != nil && !known.outdated && known.state.epoch == t.m.epoch.Load() && !t.m.down.Load() &&
		t.m.now().Before(known.state.confirmed.Add(tokenTrust))
}

// isInGrace reports whether a token may be used although the store cannot be asked.
// As for sessions, the grace runs from the last moment at which it was known to be good.
func (t *tokens) isInGrace(state *tokenState) bool {
	knownGood := min(t.m.lastContact.Load(), state.confirmed.Add(tokenTrust).UnixNano())
	return t.m.now().UnixNano() < knownGood+int64(t.m.config.OutageGrace)
}

// refresh asks the store about pinned entries, and returns the state of each: nil if it is not valid.
func (t *tokens) refresh(ctx context.Context, entries []*tokenEntry) ([]*tokenState, error) {
	asked := t.m.now()
	epoch := t.m.epoch.Load()
	keys := make([]string, len(entries))
	before := make([]tokenView, len(entries))
	for i, entry := range entries {
		keys[i] = entry.key
		before[i] = t.cache.view(entry)
	}
	found, err := t.loadValid(ctx, keys)
	if err != nil {
		return nil, err
	}
	valid := map[string]storedToken{}
	var owners []tokenOwner
	for _, token := range found {
		valid[token.key] = token
		owners = append(owners, token.tokenOwner())
	}
	logins, err := t.loadLogins(ctx, owners)
	if err != nil {
		return nil, err
	}

	states := make([]*tokenState, len(entries))
	for i, entry := range entries {
		token, isValid := valid[entry.key]
		if !isValid {
			t.cache.markLost(entry)
			continue
		}
		state := &tokenState{
			token: token, login: logins[token.tokenOwner()], lists: t.listKeys(token.User),
			confirmed: asked, epoch: epoch, version: before[i].version, session: new(atomic.Pointer[Session]),
		}
		if old := before[i].state; old != nil && reflect.DeepEqual(old.login, state.login) {
			state.login = old.login
			state.session = old.session
		}
		if t.cache.set(entry, state) {
			states[i] = state
		}
	}
	return states, nil
}

// writeBack notes a token's use in its record, and encrypts the record and its login
// anew after a rotation of the secrets. The token works whether or not that succeeds.
func (t *tokens) writeBack(ctx context.Context, entry *tokenEntry) {
	known := t.cache.view(entry)
	if known.state == nil || known.used.IsZero() {
		return
	}
	token := known.state.token
	login := known.state.login
	mark := t.firstSecretMark()
	loginIsDue := login != nil && login.Secret != mark
	isDue := loginIsDue || token.Secret != mark || known.used.Sub(token.LastUsed) >= lastUsedStep
	if !isDue || !t.cache.mayWrite(entry, t.m.now()) {
		return
	}
	token.LastUsed = known.used
	err := t.rewrite(ctx, token)
	if err == nil && loginIsDue {
		// A login at this very moment is also stored under the other secrets' names, and the latest counts.
		err = t.putLogin(ctx, t.loginKeys(token.tokenOwner())[0], *login)
	}
	if err != nil {
		t.m.log.Warn("an access token's record could not be written", "token", token.id(), "error", err)
	}
}

// ends returns when the token expires. The policy's lifetime may have been lowered since it was made.
func (s *tokenState) ends(policy TokenPolicy) time.Time {
	return earlier(s.token.Ends, s.token.Created.Add(policy.Lifetime))
}

// check returns a refusal if the token has expired or is suspended.
func (s *tokenState) check(policy TokenPolicy, now time.Time) error {
	switch {
	case !now.Before(s.ends(policy)):
		return refusal.TokenInvalid.With("a token that has not expired", s.describe()+", which has")
	case s.login == nil || !now.Before(s.login.At.Add(policy.LoginWithin)):
		return refusal.TokenSuspended.With("a login within "+policy.LoginWithin.String(), s.describe()+", who has had none")
	}
	return nil
}

func (s *tokenState) describe() string { return "token " + s.token.id() + " of " + s.token.User }

// sessionFor returns the Session that stands for a token that has passed check.
func (s *tokenState) sessionFor(policy TokenPolicy) (*Session, error) {
	if made := s.session.Load(); made != nil && made.token.policy == policy {
		return made, nil
	}
	r := &record{App: s.token.App, Created: s.token.Created, Identity: s.login.Identity}
	r.Identity.Ends = earlier(s.ends(policy), s.login.At.Add(policy.LoginWithin))
	packed, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	// No session has this key. It gives the Session the token's ID as its Label.
	made := newSession(sessionKeys+tokenDigest(s.token.key), r, packed)
	made.token = &tokenUse{state: s, policy: policy}
	s.session.Store(made)
	return made, nil
}
