package session

import (
	"encoding/json"
	"strings"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/compact"
	"github.com/samlward/samlward/internal/identity"
)

// Session is a live session as one gateway instance knows it. Get one from Manager.Find.
type Session struct {
	// Derived is for the caller to keep what it has worked out from the identity.
	Derived atomic.Value

	key, app, user, idp string
	ends                time.Time
	// packed is the record as JSON. Unpacked, its many small parts would triple the garbage collector's work.
	packed json.RawMessage
	// decoded is the identity as it was decoded when the session was loaded, which spares the first
	// request a second decoding. The first call of Identity takes it, or else the periodic check drops it.
	decoded atomic.Pointer[identity.Identity]
	// token is set if the Session stands for an access token.
	token *tokenUse
	// links names the sets that must list the session; see index.go.
	links atomic.Pointer[links]
	// secretsVersion is the Manager's at the time when the record was last decrypted.
	secretsVersion atomic.Uint64

	// The times are in Unix nanoseconds.

	// used is the time of the last request. renewed is the last such time that the store was told of.
	used, renewed atomic.Int64
	// confirmed is when the store last had the session, and expires is when it would drop it.
	confirmed, expires atomic.Int64
	// epoch is the Manager's at the time of confirmed. If that has moved on, an event may have been missed.
	epoch atomic.Uint64

	// replaced is set once the browser has used a newer cookie. Requests in flight go on, but no new one is served.
	replaced atomic.Bool
	// outdated is set when the record has changed in the store, and must be read again.
	outdated atomic.Bool
	// invalid is set when reading the record again has failed to find a valid one, as after its secret was retired.
	invalid atomic.Bool
}

func newSession(key string, r *record, packed json.RawMessage) *Session {
	kept := compact.Strings(r.App, r.Identity.User, r.Identity.IdP)
	return &Session{key: key, app: kept[0], user: kept[1], idp: kept[2], ends: r.Identity.Ends, packed: packed}
}

func (s *Session) unpack() stored {
	whole := stored{key: s.key}
	_ = json.Unmarshal(s.packed, &whole.record) // it was a record when the session was made
	whole.Identity.Ends = s.ends
	return whole
}

// Identity returns all that the IdP said of the user. It decodes that anew each time, so it is not for every request.
func (s *Session) Identity() *identity.Identity {
	if id := s.decoded.Swap(nil); id != nil {
		return id
	}
	return new(s.unpack().Identity)
}

// User returns the name of the signed-in user.
func (s *Session) User() string { return s.user }

// IdP returns the entity ID of the IdP that signed the user in.
func (s *Session) IdP() string { return s.idp }

// Ends returns when the session ends even if it stays in use.
func (s *Session) Ends() time.Time { return s.ends }

// Label returns a short name that tells sessions apart in logs and lists. It gives no access to one.
func (s *Session) Label() string { return label(s.key) }

const labelSize = 16

func label(key string) string {
	_, digest, _ := strings.Cut(key, ":")
	return digest[:min(len(digest), labelSize)]
}

// End returns when a session for id would end if it began now.
func (c Config) End(id *identity.Identity, now time.Time) time.Time {
	end := now.Add(c.MaxLifetime)
	if id != nil && !id.Ends.IsZero() && id.Ends.Before(end) {
		return id.Ends
	}
	return end
}

// IdleEnd returns when the session would end if nothing more happened after now.
func (m *Manager) IdleEnd(s *Session, now time.Time) time.Time {
	if s == nil {
		return time.Time{}
	}
	return earlier(now.Add(m.config.IdleTimeout), s.ends)
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
