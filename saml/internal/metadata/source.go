package metadata

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/textfile"
)

const (
	defaultRefresh  = time.Hour
	longestRefresh  = 24 * time.Hour
	shortestRefresh = time.Second
	// A failed refresh is retried ever more slowly, up to longestRetry. While
	// there is no valid copy, urgentRetry is the limit.
	longestRetry = 10 * time.Minute
	urgentRetry  = time.Minute
	// forceInterval limits the refreshes that messages can force.
	forceInterval = time.Minute
)

// timing says whether a refresh waits until it is due.
type timing string

const (
	whenDue timing = "when due"
	forced  timing = "forced"
)

// source keeps one metadata document fresh. A failed refresh leaves the last good one in use.
type source struct {
	env   *environment
	entry *entry
	// location is a file, a URL or the XML itself. It is empty for an entry without metadata.
	location string
	kind     locationKind
	// only is the one entity ID that is wanted, or "" for all.
	only string

	current atomic.Pointer[snapshot]
	failure atomic.Pointer[error]
	// claims is nil unless the last good document, of this run or an earlier one, was self-asserted.
	claims atomic.Pointer[claims]
	// isWithdrawn is set while the last good answer lacks the IdP.
	isWithdrawn atomic.Bool
	// wasAwaited is set once a session has waited for a query service's first answer.
	wasAwaited atomic.Bool
	// shared joins the messages that wait for the same refresh.
	shared singleflight.Group

	// lock is held for a whole refresh, and guards the fields below.
	lock       *semaphore.Weighted
	due        time.Time
	lastForced time.Time
	retry      time.Duration
	fileStamp  string
	validators validators // of the copy in use
	// subject is what the documents of this source have been about so far.
	subject *subject
	// The last document and its verdict are remembered, so that an aggregate is not verified twice.
	digest  [sha256.Size]byte
	verdict error
}

type locationKind int

const (
	inFile locationKind = iota
	atURL
	inline
	noLocation
)

func newSource(env *environment, e *entry, location, only string) *source {
	s := &source{env: env, entry: e, location: location, only: only, lock: semaphore.NewWeighted(1)}
	switch {
	case location == "":
		s.kind = noLocation
	case IsWebURL(location):
		s.kind = atURL
	case isInline(location):
		s.kind = inline
	}
	return s
}

func (s *source) isFetched() bool { return s.kind == atURL }

// isOnDemand reports whether a message asked for the document, and nothing watches it.
func (s *source) isOnDemand() bool { return s.entry.service != nil }

// idps returns the usable IdPs by entity ID, or nil while there is no snapshot.
func (s *source) idps() map[string]*IdP {
	if current := s.current.Load(); current != nil {
		return current.idps
	}
	return nil
}

// singleEntityID returns the entity ID of a source that stands for one IdP, or "".
func (s *source) singleEntityID() string {
	if current := s.current.Load(); current != nil && !current.federated && len(current.idps) == 1 {
		return current.onlyIdP().EntityID
	}
	return s.entry.EntityID
}

// label names the source without the password or token that a URL may hold.
func (s *source) label() string {
	switch s.kind {
	case atURL:
		u, _ := url.Parse(s.location) // IsWebURL has parsed it
		return u.Scheme + "://" + u.Host + u.EscapedPath()
	case inline:
		return "inline metadata"
	case noLocation:
		return s.entry.EntityID
	}
	return fmt.Sprintf("%.300s", s.location)
}

func (s *source) lastError() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// errUnavailable is the refusal while there is no copy to use.
func (s *source) errUnavailable() error {
	expected := "metadata from " + s.label()
	if err := s.lastError(); err != nil {
		return refusal.MetadataUnavailable.Because(expected, err)
	}
	return refusal.MetadataUnavailable.With(expected, "none yet")
}

func (s *source) errLate() error { return fmt.Errorf("%s: %w in time", s.label(), errUnreachable) }

// refresh reads the source again if that is due, and returns the last attempt's
// error. A forced refresh does not wait until it is due, but is rate-limited.
func (s *source) refresh(ctx context.Context, when timing) error {
	if !s.lock.TryAcquire(1) && s.lock.Acquire(ctx, 1) != nil {
		return s.errLate()
	}
	defer s.lock.Release(1)

	now := s.env.Now()
	switch fileStamp := s.stampFiles(); {
	case fileStamp != s.fileStamp:
		isFirst := s.fileStamp == ""
		s.fileStamp = fileStamp
		s.forgetDocument()
		if isFirst && s.loadKeptCopy() && !s.isOnDemand() {
			return nil // the fetch is still due, and is left to Watch
		}
	case s.mayForce(when, now):
		s.lastForced = now
	case now.Before(s.due):
		return s.lastError()
	}

	before := s.current.Load()
	if before != nil && before.expired(s.env.validityTime()) && s.verdict == nil {
		s.forgetDocument() // the same document now reads differently
	}
	err := s.load(ctx)
	if errors.Is(err, errWithdrawn) {
		s.withdraw(err)
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", s.label(), err)
		// The first failure is the caller's to report. So is a name that a stranger made up.
		if ctx.Err() == nil && (before != nil || s.lastError() != nil && !s.isOnDemand()) {
			s.env.Log.Warn("IdP metadata was not refreshed", "error", err, "last_good_copy_in_use", s.isUsable())
		}
	}
	s.failure.Store(&err)
	s.schedule(err == nil)
	return err
}

// stampFiles changes whenever one of the files that the source depends on does.
func (s *source) stampFiles() string {
	files := slices.Concat(s.entry.SigningCerts, s.entry.Certs, []string{s.entry.CARoot})
	if s.kind == inFile {
		files = append(files, s.location)
	}
	return textfile.Stamp(files...)
}

func (s *source) mayForce(when timing, now time.Time) bool {
	return when == forced && now.Sub(s.lastForced) >= forceInterval
}

func (s *source) isUsable() bool {
	current := s.current.Load()
	return current != nil && len(current.idps) > 0 && !current.expired(s.env.validityTime())
}

// schedule sets the time of the next refresh.
func (s *source) schedule(succeeded bool) {
	after := urgentRetry
	if s.isUsable() {
		after = s.current.Load().refreshAfter(s.env.validityTime())
	}
	if succeeded {
		s.retry = 0
	} else {
		s.retry = min(max(2*s.retry, shortestRefresh), longestRetry, after)
		after = s.retry
	}
	s.due = s.env.Now().Add(after)
}

// forgetDocument makes the next refresh fetch and verify the document even if it is unchanged.
func (s *source) forgetDocument() {
	s.validators = validators{}
	s.digest = [sha256.Size]byte{}
	s.verdict = nil
}

// load fetches the document, and puts it to use if it is new and good.
func (s *source) load(ctx context.Context) error {
	if s.kind == noLocation {
		configured, err := s.entry.configuredSnapshot()
		if err == nil {
			s.publish(configured)
		}
		return err
	}
	doc, latest, err := s.fetch(ctx)
	if errors.Is(err, errNotModified) {
		return nil
	}
	if err != nil {
		return err
	}
	defer doc.close()
	// A refusal may have been the clock's fault, so it is remembered only where reading again is costly.
	isRemembered := s.verdict == nil || doc.size > largeDocument && !errors.Is(s.verdict, errValidTooLong)
	if doc.digest != s.digest || !isRemembered {
		// A document that withdraws the IdP is kept too: it still says what the source is about.
		err := s.use(doc)
		if isWorthKeeping := err == nil || errors.Is(err, errWithdrawn) && s.pinsSubject(); isWorthKeeping && s.keepsCopy() {
			if err := doc.keepAs(s.keptCopy()); err != nil {
				s.env.Log.Warn("IdP metadata cannot be kept in data_dir, so the next start needs the network", "error", err)
			}
		}
	}
	s.validators = latest
	if s.verdict != nil {
		// An error page's date could hide the return of the good document.
		s.validators = validators{}
	}
	return s.verdict
}

// use verifies a document, and replaces the snapshot if it is good.
func (s *source) use(doc *document) error {
	next, err := s.read(doc)
	if err == nil && !s.mayBecome(next.subject) {
		err = errSwapped
	} else if none, ok := errors.AsType[*noIdPsError](err); ok && errors.Is(err, errWithdrawn) && !s.mayBecome(none.subject) {
		err = errSwapped
	}
	s.digest = doc.digest
	s.verdict = err
	if err != nil {
		return err
	}
	s.subject = &next.subject
	s.recordClaims(next)
	s.publish(next)
	s.env.Log.Info("IdP metadata loaded", "source", s.label(), "idps", len(next.idps), "skipped", next.skippedCount)
	return nil
}

func (s *source) publish(next *snapshot) {
	s.current.Store(next)
	s.isWithdrawn.Store(len(next.idps) == 0)
	s.env.version.Add(1)
}

var errSwapped = errors.New("it describes other IdPs than before, as if swapped on the way; if that is meant, set entity_id, or delete the copy in data_dir and restart")

// mayBecome reports whether a fetched document may change what it is about.
//
// Among several entries it may not, or an IdP could take another's entity ID. A
// signed one may not either: a federation also signs each member's own document,
// and as the only IdP that member could name anyone.
func (s *source) mayBecome(next subject) bool {
	return !s.pinsSubject() || s.subject == nil || *s.subject == next
}

// pinsSubject reports whether the source's first document decides what the later ones may be about.
func (s *source) pinsSubject() bool {
	isFixedByEntry := s.entry.EntityID != "" || s.isOnDemand()
	return !isFixedByEntry && s.isFetched() && (s.entry.hasRivals || len(s.entry.SigningCerts) > 0)
}

// withdraw ends the use of the last good copy. It leaves a snapshot without
// IdPs, so that the gateway stays ready.
func (s *source) withdraw(cause error) {
	s.isWithdrawn.Store(true)
	before := s.current.Load()
	if before == nil {
		return
	}
	empty := &snapshot{subject: before.subject, federated: before.federated}
	if none, ok := errors.AsType[*noIdPsError](cause); ok {
		empty.unusable = none.unusable
	}
	s.recordClaims(empty)
	s.publish(empty)
	if s.verdict == nil {
		s.forgetDocument()
	}
	if s.keepsCopy() && !s.pinsSubject() {
		_ = os.Remove(s.keptCopy()) // if it stays, the next refresh withdraws it again
	}
}

// keepsCopy is false for the answer to a hash, since a stranger can ask for any number of those.
func (s *source) keepsCopy() bool {
	return s.env.CacheDir != "" && !s.env.ReadOnly && s.isFetched() && (!s.isOnDemand() || s.only != "")
}

// keptCopy is the path of the last good copy. It differs for entries that pick
// different IdPs of one aggregate, so that each can withdraw its own.
func (s *source) keptCopy() string {
	return filepath.Join(s.env.CacheDir, keyring.Digest(s.location, s.only)+".xml")
}

// loadKeptCopy verifies the copy on disk as if it had just been fetched.
func (s *source) loadKeptCopy() bool {
	if s.env.CacheDir == "" || !s.isFetched() {
		return false
	}
	doc, err := openDocument(s.keptCopy())
	if err != nil {
		return false
	}
	defer doc.close()
	// Even a copy that has expired fixes the subject, or an IdP could change its ID by letting it expire.
	if about, err := peekSubject(doc.opener()); err == nil {
		s.subject = &about
	}
	return s.use(doc) == nil
}
