package metadata

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/textfile"
)

// claims is the record of the entity IDs that one of several entries has listed
// with nobody to vouch for them. It never changes.
//
// It is kept beside the last good copy, and outlasts that copy's validUntil. So an
// IdP cannot make a later start look like its first by letting its metadata expire.
type claims struct {
	// Turns holds, for each entity ID, the entry's place in the order in which entries came to list it.
	// The keys are digests, since an IdP chooses the length of its IDs.
	Turns map[string]int `json:"turns"`
}

// turn returns the turn for an entity ID. Nil claims nothing.
func (c *claims) turn(entityID string) (turn int, isClaimed bool) {
	if c == nil {
		return 0, false
	}
	turn, isClaimed = c.Turns[keyring.Digest(entityID)]
	return turn, isClaimed
}

// mayClaim reports whether the source could list an entity ID that is another entry's.
func (s *source) mayClaim() bool { return s.entry.hasRivals && s.pinsSubject() }

// claimsName tells the source's record from others. Entries with one address share
// their copy, but exclude gives them different claims.
func (s *source) claimsName() string {
	hasSameCopy := func(other *source) bool { return other != s && other.location == s.location && other.only == s.only }
	if slices.ContainsFunc(s.env.sources, hasSameCopy) {
		return keyring.Digest(s.location, s.only, s.entry.UserPrefix)
	}
	return keyring.Digest(s.location, s.only)
}

func (s *source) claimsFile() string {
	return filepath.Join(s.env.CacheDir, s.claimsName()+".claims.json")
}

// loadClaims reads the record of an earlier run. A record without its copy does
// not count, since deleting the copy is how an operator starts an entry afresh.
func (s *source) loadClaims() {
	if s.env.CacheDir == "" || !s.mayClaim() {
		return
	}
	if _, err := os.Stat(s.keptCopy()); err != nil {
		return
	}
	var recorded claims
	if data, err := os.ReadFile(s.claimsFile()); err == nil && json.Unmarshal(data, &recorded) == nil {
		s.claims.Store(&recorded)
	}
}

// recordClaims brings the record up to date. It must come before next is published.
func (s *source) recordClaims(next *snapshot) {
	if !s.mayClaim() {
		return
	}
	if !s.rankOf(next).isSelfAsserted() {
		if s.claims.Swap(nil) != nil && s.keepsCopy() {
			_ = os.Remove(s.claimsFile()) // if it stays, the next start drops it again
		}
		return
	}
	turns := map[string]int{}
	for entityID := range next.idps {
		turns[keyring.Digest(entityID)] = s.nextTurn(entityID)
	}
	for entityID := range next.unusable {
		turns[keyring.Digest(entityID)] = s.nextTurn(entityID)
	}
	recorded := &claims{Turns: turns}
	before := s.claims.Swap(recorded)
	if !s.keepsCopy() || before != nil && maps.Equal(before.Turns, turns) {
		return
	}
	data, _ := json.Marshal(recorded) // it cannot fail for this type
	if err := textfile.Replace(s.claimsFile(), data, 0o600); err != nil {
		s.env.Log.Warn("the entity IDs of an entry cannot be recorded in data_dir, so the next start may refuse one that two entries list", "error", err)
	}
}
