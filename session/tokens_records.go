package session

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/session/internal/store"
)

// A token works only while the store has all three of these. So whatever a full
// Redis evicts, no token lives on that a revocation could not find.
const (
	// tokenKeys and a token's digest name its tokenRecord.
	tokenKeys = "token:"
	// tokenListKeys and a keyed hash of a user name the set of that user's digests.
	tokenListKeys = "token-user:"
	// tokenLoginKeys and a keyed hash of a tokenOwner name that owner's tokenLogin.
	tokenLoginKeys = "token-login:"
)

// tokenStore is the part of store.Store that tokens use.
type tokenStore interface {
	Put(ctx context.Context, key string, value []byte, ttl time.Duration) error
	Replace(ctx context.Context, key string, value []byte) error
	GetAll(ctx context.Context, keys []string) ([][]byte, error)
	Remove(ctx context.Context, key string) error
	Check(ctx context.Context, batch store.Batch) error
	Enlist(ctx context.Context, set string, member store.Member) error
	Delist(ctx context.Context, set string, names ...string) error
	Scan(ctx context.Context, prefix, cursor string) (keys []string, next string, err error)
	Publish(ctx context.Context, event store.Event)
}

// tokenRecord is a token as it is stored; docs/storage.md describes the format.
type tokenRecord struct {
	Name     string    `json:"name"`
	User     string    `json:"user"`
	App      string    `json:"app"`
	IdP      string    `json:"idp"`
	Created  time.Time `json:"created"`
	Ends     time.Time `json:"ends"`
	LastUsed time.Time `json:"last_used,omitzero"`
	// Secret marks the secret that encrypted the record, to tell when it must be encrypted anew.
	Secret string `json:"secret"`
}

// tokenLogin is the latest login of a tokenOwner, as it is stored.
type tokenLogin struct {
	At       time.Time         `json:"at"`
	Identity identity.Identity `json:"identity"`
	// Expires is when the store drops the record.
	Expires time.Time `json:"expires"`
	Secret  string    `json:"secret"`
}

// tokenOwner is one user of one IdP in one app.
type tokenOwner struct{ user, app, idp string }

func (r tokenRecord) tokenOwner() tokenOwner { return tokenOwner{user: r.User, app: r.App, idp: r.IdP} }

// storedToken is a tokenRecord with its key.
type storedToken struct {
	key string
	tokenRecord
}

// tokenDigest is the name that a token has in its user's list.
func tokenDigest(key string) string { return strings.TrimPrefix(key, tokenKeys) }

func (s storedToken) id() string { return tokenDigest(s.key)[:tokenIDLength] }

func (s storedToken) info() TokenInfo {
	return TokenInfo{
		ID: s.id(), Name: s.Name, User: s.User, App: s.App, IdP: s.IdP,
		Created: s.Created.UTC(), Ends: s.Ends.UTC(), LastUsed: s.LastUsed.UTC(),
	}
}

func (t *tokens) listKeys(user string) []string { return t.m.keyed(tokenListKeys, user) }

func (t *tokens) loginKeys(owner tokenOwner) []string {
	return t.m.keyed(tokenLoginKeys, owner.app, owner.idp, owner.user)
}

// firstSecretMark returns a short text that changes when another secret becomes the first, and tells nothing else about
// it.
func (t *tokens) firstSecretMark() string {
	return hex.EncodeToString(t.m.keys.MAC("token secret")[:8])
}

// add stores a new token. It starts to count when it is listed, which comes last.
func (t *tokens) add(ctx context.Context, token storedToken) error {
	token.Secret = t.firstSecretMark()
	return t.m.use(ctx, func(ctx context.Context) error {
		sealed, err := t.m.seal(token.key, token.tokenRecord)
		if err != nil {
			return err
		}
		if err := t.store.Put(ctx, token.key, sealed, token.Ends.Sub(t.m.now())); err != nil {
			return err
		}
		return t.enlist(ctx, token)
	})
}

func (t *tokens) enlist(ctx context.Context, token storedToken) error {
	return t.store.Enlist(ctx, t.listKeys(token.User)[0], store.Member{Name: tokenDigest(token.key), Until: token.Ends})
}

// rewrite stores a token that was just found valid again, under the first secret.
// It cannot bring back one that has been ended meanwhile, since Replace makes no record.
func (t *tokens) rewrite(ctx context.Context, token storedToken) error {
	mark := t.firstSecretMark()
	return t.m.use(ctx, func(ctx context.Context) error {
		if token.Secret != mark {
			if err := t.enlist(ctx, token); err != nil {
				return err
			}
			token.Secret = mark
		}
		sealed, err := t.m.seal(token.key, token.tokenRecord)
		if err != nil {
			return err
		}
		return t.store.Replace(ctx, token.key, sealed)
	})
}

// remove ends a token. The record goes first, so that a retry after a failure still finds it listed.
func (t *tokens) remove(ctx context.Context, key, user string) error {
	if err := t.m.use(ctx, func(ctx context.Context) error { return t.store.Remove(ctx, key) }); err != nil {
		return err
	}
	t.cache.end(key)
	t.delist(ctx, user, []string{key})
	return nil
}

// delist tidies a user's list of tokens that have no record. If it fails, the next listing tries again.
func (t *tokens) delist(ctx context.Context, user string, keys []string) {
	if len(keys) == 0 {
		return
	}
	digests := make([]string, len(keys))
	for i, key := range keys {
		digests[i] = tokenDigest(key)
	}
	for _, list := range t.listKeys(user) {
		_ = t.m.use(ctx, func(ctx context.Context) error { return t.store.Delist(ctx, list, digests...) })
	}
}

// listedKeys returns the keys in a user's list, under every secret.
func (t *tokens) listedKeys(ctx context.Context, user string) ([]string, error) {
	var listings []store.Listing
	for _, list := range t.listKeys(user) {
		listings = append(listings, store.Listing{Set: list})
	}
	err := t.m.use(ctx, func(ctx context.Context) error { return t.store.Check(ctx, store.Batch{Listings: listings}) })
	var keys []string
	for _, listing := range listings {
		for _, member := range listing.Members {
			keys = append(keys, tokenKeys+member.Name)
		}
	}
	return identity.Distinct(keys), err
}

// ofUser returns a user's valid tokens.
func (t *tokens) ofUser(ctx context.Context, user string) ([]storedToken, error) {
	keys, err := t.listedKeys(ctx, user)
	if err != nil {
		return nil, err
	}
	found, missing, err := t.load(ctx, keys)
	t.delist(ctx, user, missing)
	return found, err
}

func (t *tokens) getAll(ctx context.Context, keys []string) (values [][]byte, err error) {
	if len(keys) == 0 {
		return nil, nil
	}
	err = t.m.use(ctx, func(ctx context.Context) (err error) {
		values, err = t.store.GetAll(ctx, keys)
		return err
	})
	return values, err
}

// load returns the records that open and have not expired, and the keys that have no record at all.
func (t *tokens) load(ctx context.Context, keys []string) (found []storedToken, missing []string, err error) {
	values, err := t.getAll(ctx, keys)
	if err != nil {
		return nil, nil, err
	}
	for i, sealed := range values {
		token := storedToken{key: keys[i]}
		// A record that cannot be read lets nobody in, and must not keep the others from being revoked.
		plain, _ := t.m.open(token.key, sealed, &token.tokenRecord)
		switch {
		case sealed == nil:
			missing = append(missing, token.key)
		case plain != nil && t.m.now().Before(token.Ends):
			found = append(found, token)
		}
	}
	return found, missing, nil
}

// loadValid is load for keys that did not come from a user's list. It leaves out tokens that are not listed.
func (t *tokens) loadValid(ctx context.Context, keys []string) ([]storedToken, error) {
	found, _, err := t.load(ctx, keys)
	if len(found) == 0 {
		return nil, err
	}
	var questions []store.Membership
	for _, token := range found {
		for _, list := range t.listKeys(token.User) {
			questions = append(questions, store.Membership{Set: list, Name: tokenDigest(token.key)})
		}
	}
	if err := t.m.use(ctx, func(ctx context.Context) error { return t.store.Check(ctx, store.Batch{Memberships: questions}) }); err != nil {
		return nil, err
	}
	listed := map[string]bool{}
	for _, answer := range questions {
		listed[answer.Name] = listed[answer.Name] || answer.Listed
	}
	return slices.DeleteFunc(found, func(token storedToken) bool { return !listed[tokenDigest(token.key)] }), nil
}

// scan returns about pageSize of the keys that start with prefix, and the cursor for the next.
func (t *tokens) scan(ctx context.Context, prefix, cursor string) ([]string, string, error) {
	var keys []string
	for {
		badCursor := false
		err := t.m.use(ctx, func(ctx context.Context) error {
			found, next, err := t.store.Scan(ctx, prefix, cursor)
			badCursor = errors.Is(err, store.ErrBadCursor)
			if badCursor {
				return nil // no fault of the store's
			}
			keys = append(keys, found...)
			cursor = next
			return err
		})
		switch {
		case err != nil:
			return nil, "", err
		case badCursor:
			return nil, "", refusal.BadRequest.With("the cursor that the previous page gave", cursor)
		case cursor == "" || len(keys) >= pageSize:
			return identity.Distinct(keys), cursor, nil
		}
	}
}

// saveLogin stores a login under the name that each secret gives it, so that no older
// login stays behind for an instance that has other secrets, or in case one is evicted.
func (t *tokens) saveLogin(ctx context.Context, app string, id identity.Identity, at time.Time, policy TokenPolicy) error {
	login := tokenLogin{At: at, Identity: forTokens(id), Expires: at.Add(policy.LoginWithin)}
	defer t.announceChange(ctx, id.User)
	for _, key := range t.loginKeys(tokenOwner{user: id.User, app: app, idp: id.IdP}) {
		if err := t.putLogin(ctx, key, login); err != nil {
			return err
		}
	}
	return nil
}

func (t *tokens) putLogin(ctx context.Context, key string, login tokenLogin) error {
	login.Secret = t.firstSecretMark()
	return t.m.use(ctx, func(ctx context.Context) error {
		sealed, err := t.m.seal(key, login)
		if err != nil {
			return err
		}
		return t.store.Put(ctx, key, sealed, max(login.Expires.Sub(t.m.now()), time.Millisecond))
	})
}

// loadLogin returns nil if no login of the owner's is stored.
func (t *tokens) loadLogin(ctx context.Context, owner tokenOwner) (*tokenLogin, error) {
	logins, err := t.loadLogins(ctx, []tokenOwner{owner})
	return logins[owner], err
}

// loadLogins returns the latest stored login of each owner that has one.
func (t *tokens) loadLogins(ctx context.Context, owners []tokenOwner) (map[tokenOwner]*tokenLogin, error) {
	var keys []string
	ownerOf := map[string]tokenOwner{}
	for _, owner := range owners {
		for _, key := range t.loginKeys(owner) {
			keys = append(keys, key)
			ownerOf[key] = owner
		}
	}
	keys = identity.Distinct(keys)
	values, err := t.getAll(ctx, keys)
	if err != nil {
		return nil, err
	}
	latest := map[tokenOwner]*tokenLogin{}
	for i, sealed := range values {
		var login tokenLogin
		plain, _ := t.m.open(keys[i], sealed, &login) // an unreadable login suspends the token until the next
		owner := ownerOf[keys[i]]
		if plain != nil && (latest[owner] == nil || login.At.After(latest[owner].At)) {
			latest[owner] = &login
		}
	}
	return latest, nil
}
