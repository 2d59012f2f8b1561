package session

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session/internal/store"
)

// This file makes, lists and ends access tokens. tokens_records.go says how they are
// stored, tokens_find.go checks one, and tokens_holds.go ends its open requests.

const (
	// TokenPrefix starts every access token.
	TokenPrefix = "samlward_"
	// MaxTokens is how many access tokens one user may have, in all apps together.
	MaxTokens = 20

	// tokenRandomLength characters of base 32 are 200 bits.
	tokenRandomLength = 40
	tokenIDLength     = 16
)

// TokenPolicy says how long an app's access tokens work. Both times must be positive.
type TokenPolicy struct {
	// Lifetime counts from when a token is made. Lowering it shortens existing tokens too.
	Lifetime time.Duration
	// LoginWithin suspends a token while its user has not signed in to the app for this long.
	LoginWithin time.Duration
}

// TokenInfo describes an access token. It gives no access.
type TokenInfo struct {
	ID      string    `json:"id"`
	Name    string    `json:"name"`
	User    string    `json:"user"`
	App     string    `json:"app"`
	IdP     string    `json:"idp"`
	Created time.Time `json:"created"`
	Ends    time.Time `json:"ends"`
	// LastUsed may be up to an hour behind. It is zero for a token that was never used.
	LastUsed time.Time `json:"last_used,omitzero"`
}

// tokens is the part of a Manager that keeps access tokens.
type tokens struct {
	m *Manager
	// store is Redis, or else a memory store of its own that is copied to disk.
	store   tokenStore
	files   *tokenFiles // nil with Redis
	cache   *tokenCache
	holds   tokenHolds
	guesses *guessLimit
	// checksFail is set while the store answers pings but not the background check.
	checksFail atomic.Bool
	// recheck wakes the background check.
	recheck chan struct{}
}

func openTokens(m *Manager, dir string) (*tokens, error) {
	t := &tokens{
		m:       m,
		store:   m.store,
		cache:   newTokenCache(m.config.CacheSize),
		guesses: newGuessLimit(),
		recheck: make(chan struct{}, 1),
	}
	if m.config.Redis.Enabled() {
		return t, nil
	}
	var err error
	t.files, err = openTokenFiles(dir, int(m.config.MemoryLimit), m.now)
	t.store = t.files
	return t, err
}

// tokenKey returns the key of a token's record: a digest, which is all that the store learns of the token. The digest
// depends on no secret, so that it outlives them all; a token is too random to be guessed from it.
func tokenKey(token string) string { return tokenKeys + keyring.Digest("access token", token) }

// MakeToken makes an access token for the user, app and IdP of a session. The token is
// returned this once: only its digest is kept. The caller decides whether the session's
// login is recent enough.
func (m *Manager) MakeToken(ctx context.Context, by *Session, name string, policy TokenPolicy) (string, TokenInfo, error) {
	if by == nil || by.token != nil {
		return "", TokenInfo{}, refusal.LoginRequired.With("a session", "")
	}
	t := m.tokens
	existing, err := t.ofUser(ctx, by.user)
	if err != nil {
		return "", TokenInfo{}, err
	}
	if len(existing) >= MaxTokens {
		return "", TokenInfo{}, errTokenLimit
	}
	token := TokenPrefix + strings.ToLower(rand.Text() + rand.Text())[:tokenRandomLength]
	now := m.now()
	made := storedToken{
		key:         tokenKey(token),
		tokenRecord: tokenRecord{Name: name, User: by.user, App: by.app, IdP: by.idp, Created: now, Ends: now.Add(policy.Lifetime)},
	}
	err = t.add(ctx, made)
	if err == nil {
		err = t.confirmAdded(ctx, made, by, policy)
	}
	if err != nil {
		// Nobody knows the token, so a failure here costs only a place in the list.
		_ = t.remove(ctx, made.key, made.User)
		return "", TokenInfo{}, err
	}
	return token, made.info(), nil
}

var errTokenLimit = refusal.TokenLimit.With("a user with room for another token", "one who has the most that are allowed")

// confirmAdded looks again at what another request may have changed while a token
// was added, and stores the login whose attributes the token is to have.
func (t *tokens) confirmAdded(ctx context.Context, made storedToken, by *Session, policy TokenPolicy) error {
	all, err := t.ofUser(ctx, made.User)
	if err != nil {
		return err
	}
	if len(all) > MaxTokens {
		return errTokenLimit
	}
	// A revocation ends sessions before tokens. So either it finds this token, or the session is gone by now.
	sessions, err := t.m.sessionsOfUser(ctx, made.User)
	if err != nil {
		return err
	}
	own := slices.IndexFunc(sessions, func(s stored) bool { return s.key == by.key })
	if own < 0 {
		return refusal.LoginRequired.With("a session", "one that has just ended")
	}
	latest := sessions[own]
	for _, s := range sessions {
		if s.App == made.App && s.Identity.IdP == made.IdP && s.Created.After(latest.Created) {
			latest = s
		}
	}
	kept, err := t.loadLogin(ctx, made.tokenOwner())
	if err != nil {
		return err
	}
	// While a user has tokens, each login is stored, also one whose session has ended since.
	hadTokens := slices.ContainsFunc(all, func(other storedToken) bool {
		return other.key != made.key && other.tokenOwner() == made.tokenOwner()
	})
	if hadTokens && kept != nil && !kept.At.Before(latest.Created) {
		return nil
	}
	return t.saveLogin(ctx, made.App, latest.Identity, latest.Created, policy)
}

// RenewTokens gives a login's attributes to the user's tokens for that app and IdP, and starts policy.LoginWithin again.
// Call it after each login to an app that takes tokens. It stores nothing for a user who has no tokens.
func (m *Manager) RenewTokens(ctx context.Context, login *Session, policy TokenPolicy) error {
	if login == nil || login.token != nil {
		return refusal.LoginRequired.With("a session", "")
	}
	t := m.tokens
	all, err := t.ofUser(ctx, login.user)
	if err != nil {
		return err
	}
	owner := tokenOwner{user: login.user, app: login.app, idp: login.idp}
	if slices.ContainsFunc(all, func(token storedToken) bool { return token.tokenOwner() == owner }) {
		if err := t.saveLogin(ctx, login.app, *login.Identity(), m.now(), policy); err != nil {
			return err
		}
	}
	for _, token := range all {
		if token.Secret == t.firstSecretMark() {
			continue
		}
		if err := t.rewrite(ctx, token); err != nil {
			return err
		}
	}
	return nil
}

// ListTokens returns a user's access tokens in every app, oldest first.
func (m *Manager) ListTokens(ctx context.Context, user string) ([]TokenInfo, error) {
	if !m.isOpen() {
		return nil, errNotOpen
	}
	all, err := m.tokens.ofUser(ctx, user)
	return tokenInfos(all), err
}

// ListTokenPage is ListPage for everyone's access tokens.
func (m *Manager) ListTokenPage(ctx context.Context, cursor string) (page []TokenInfo, next string, err error) {
	if !m.isOpen() {
		return nil, "", errNotOpen
	}
	keys, next, err := m.tokens.scan(ctx, tokenKeys, cursor)
	if err != nil {
		return []TokenInfo{}, "", err
	}
	all, err := m.tokens.loadValid(ctx, keys)
	return tokenInfos(all), next, err
}

// EndToken ends the token with that TokenInfo.ID, on every gateway instance, and returns it.
// It returns nothing if the user has no such token. An empty user means anyone, which searches the whole store.
func (m *Manager) EndToken(ctx context.Context, user, id string) ([]TokenInfo, error) {
	t := m.tokens
	if len(id) != tokenIDLength || strings.Trim(id, "0123456789abcdef") != "" {
		return []TokenInfo{}, nil
	}
	if user == "" {
		return t.endWhere(ctx, tokenKeys+id, func(storedToken) bool { return true })
	}
	all, err := t.ofUser(ctx, user)
	if err != nil {
		return []TokenInfo{}, err
	}
	// The token may be cached elsewhere although the store has lost the user's list.
	defer t.announceChange(ctx, user)
	return t.end(ctx, slices.DeleteFunc(all, func(token storedToken) bool { return token.id() != id }))
}

// RevokeTokens ends all of a user's access tokens, in every app, and returns those that it
// ended, also beside an error. Call it after Revoke, or a session could make a new token.
func (m *Manager) RevokeTokens(ctx context.Context, user string) ([]TokenInfo, error) {
	if !m.isOpen() {
		return nil, errNotOpen
	}
	t := m.tokens
	keys, err := t.listedKeys(ctx, user)
	if err != nil {
		return []TokenInfo{}, err
	}
	defer t.announceChange(ctx, user)
	readable, _, err := t.load(ctx, keys)
	if err != nil {
		return []TokenInfo{}, err
	}
	ended, err := t.end(ctx, readable)
	if err != nil {
		return ended, err
	}
	// A record that does not open here may open on an instance that has a newer secret.
	for _, key := range keys {
		if slices.ContainsFunc(readable, func(token storedToken) bool { return token.key == key }) {
			continue
		}
		if err := t.remove(ctx, key, user); err != nil {
			return ended, err
		}
	}
	return ended, nil
}

// end removes tokens, and returns those that it removed, also beside an error.
func (t *tokens) end(ctx context.Context, all []storedToken) ([]TokenInfo, error) {
	for i, token := range all {
		if err := t.remove(ctx, token.key, token.User); err != nil {
			return tokenInfos(all[:i]), err
		}
	}
	return tokenInfos(all), nil
}

// endWhere walks the store, and ends the tokens whose key has the prefix and that are due.
func (t *tokens) endWhere(ctx context.Context, prefix string, due func(storedToken) bool) ([]TokenInfo, error) {
	ended := []TokenInfo{}
	for cursor := ""; ctx.Err() == nil; {
		keys, next, err := t.scan(ctx, prefix, cursor)
		if err != nil {
			return ended, err
		}
		page, _, err := t.load(ctx, keys)
		if err != nil {
			return ended, err
		}
		more, err := t.end(ctx, slices.DeleteFunc(page, func(token storedToken) bool { return !due(token) }))
		ended = append(ended, more...)
		if err != nil || next == "" {
			return ended, err
		}
		cursor = next
	}
	return ended, refusal.StoreUnavailable.Because("time to search the store", ctx.Err())
}

// announceChange has every gateway instance check a user's tokens again before their next use.
func (t *tokens) announceChange(ctx context.Context, user string) {
	for _, list := range t.listKeys(user) {
		event := store.Event{Kind: store.Searched, Key: list}
		t.apply(event)
		_ = t.m.use(ctx, func(ctx context.Context) error { // the periodic check makes up for a lost event
			t.store.Publish(ctx, event)
			return nil
		})
	}
}

// forTokens removes from a login's identity what a token must not have.
func forTokens(id identity.Identity) identity.Identity {
	id.Authentications = nil // so that it meets no authn_context or max_auth_age
	id.SessionIndexes = nil
	id.Ends = time.Time{}
	return id
}

// tokenInfos describes tokens, oldest first. It never returns nil.
func tokenInfos(all []storedToken) []TokenInfo {
	infos := make([]TokenInfo, len(all))
	for i, token := range all {
		infos[i] = token.info()
	}
	slices.SortStableFunc(infos, func(a, b TokenInfo) int { return a.Created.Compare(b.Created) })
	return infos
}

// idpRemoved ends the tokens of IdPs that are no longer configured, so that adding one again does not bring them back.
func (t *tokens) idpRemoved(ctx context.Context, removed func(idp string) bool) error {
	ended, err := t.endWhere(ctx, tokenKeys, func(token storedToken) bool { return removed(token.IdP) })
	for _, info := range ended {
		t.m.log.Info("token ended", "by", "idp_removed", "token", info.ID, "user", info.User, "app", info.App, "idp", info.IdP)
	}
	return err
}
