package metadata

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/samlward/samlward/internal/pemfile"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// Options is the twin of saml.Options, which describes the fields.
type Options struct {
	CacheDir  string
	ReadOnly  bool
	Log       *slog.Logger
	Now       func() time.Time
	ClockSkew time.Duration
	Progress  func(line string)
}

// environment is what all sources of a Directory share.
type environment struct {
	Options
	// sources are those of all entries but query services.
	sources []*source
	// version counts the snapshots that have come into use.
	version atomic.Uint64
	// progressLock keeps two sources from calling Progress at once.
	progressLock sync.Mutex
}

// validityTime is the time that a validUntil is compared with. It lags by the
// clock skew, since the publisher's clock may be behind.
func (e *environment) validityTime() time.Time { return e.Now().Add(-e.ClockSkew) }

// Directory is the set of trusted IdPs.
type Directory struct {
	env     *environment
	entries []*entry
	// sources are those of the entries that have one, in order.
	sources []*source
	// removed holds the entity IDs of the entries that a reload took away.
	removed map[string]bool

	// These bound the messages that wait for metadata.
	waiters, largeWaiters *semaphore.Weighted
}

// entry is one item of idps at work. It has either a source or a service.
type entry struct {
	IdPConfig
	// key is the entry's place in the configuration, such as idps[0].
	key     string
	source  *source
	service *queryService

	// hasRivals is set if there are other entries.
	hasRivals bool
	// foldedPrefix is UserPrefix, by foldCase.
	foldedPrefix string
	// reservedScopes holds, by foldDomain, the scopes of all entries.
	reservedScopes map[string]bool
}

// NewDirectory returns a directory that is empty until Load. previous is the
// one that it replaces in a reload, or nil.
func NewDirectory(configs []IdPConfig, options Options, previous *Directory) *Directory {
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.Now == nil {
		options.Now = time.Now
	}
	d := &Directory{
		env:          &environment{Options: options},
		waiters:      semaphore.NewWeighted(maxWaiters),
		largeWaiters: semaphore.NewWeighted(maxLargeWaiters),
	}
	reserved := reservedScopes(configs)
	for i, config := range configs {
		e := &entry{
			IdPConfig:      config,
			key:            setting.Index("idps", i),
			hasRivals:      len(configs) > 1,
			foldedPrefix:   foldCase(config.UserPrefix),
			reservedScopes: reserved,
		}
		switch {
		case e.MDQ == "":
			e.source = newSource(d.env, e, e.Metadata, e.EntityID)
		case e.EntityID != "":
			e.source = newSource(d.env, e, queryAddress(e.MDQ, e.EntityID), e.EntityID)
		default:
			e.service = newQueryService(d.env, e, d.waiters)
		}
		d.entries = append(d.entries, e)
		if e.source != nil {
			d.sources = append(d.sources, e.source)
		}
	}
	d.env.sources = d.sources
	for _, s := range d.sources {
		s.loadClaims()
	}
	if previous != nil {
		d.removed = d.removedSince(previous)
		d.inheritRecords(previous)
	}
	return d
}

// inheritRecords keeps a reload from counting as a first start where data_dir has no copy.
func (d *Directory) inheritRecords(previous *Directory) {
	for _, s := range d.sources {
		for _, old := range previous.sources {
			if old.location != s.location || !s.pinsSubject() {
				continue
			}
			if current := old.current.Load(); current != nil {
				s.subject = &current.subject
			}
			if recorded := old.claims.Load(); recorded != nil && s.entry.hasRivals && old.claimsName() == s.claimsName() {
				s.claims.Store(recorded)
			}
		}
	}
}

// Now reads the directory's clock.
func (d *Directory) Now() time.Time { return d.env.Now() }

// Version changes whenever the result of List may have.
func (d *Directory) Version() uint64 { return d.env.version.Load() }

// Load reads every entry's metadata. saml.Directory.Load describes its results.
func (d *Directory) Load(ctx context.Context) (unreachable, wrong error) {
	outcomes := map[*source]chan error{}
	for _, s := range d.sources {
		outcome := make(chan error, 1)
		outcomes[s] = outcome
		go func() { outcome <- s.refresh(ctx, whenDue) }()
	}
	failures := map[*source]error{}
	for s, outcome := range outcomes {
		select {
		case failures[s] = <-outcome:
		case <-ctx.Done():
			failures[s] = s.errLate()
			if len(outcome) > 0 {
				failures[s] = <-outcome
			}
		}
	}

	var later, problems setting.Problems
	for _, e := range d.entries {
		if err := e.checkTrustFiles(); err != nil {
			problems.Include(e.key, err)
			continue
		}
		switch err := failures[e.source]; {
		case err == nil:
		case errors.Is(err, errUnreachable):
			later.Include(e.sourceKey(), err)
		case e.source.isFetched() && d.Ready():
			// What one IdP's server answers must not keep the others from starting.
			later.Include(e.sourceKey(), err)
		default:
			problems.Include(e.sourceKey(), err)
		}
	}
	problems.Include("", d.checkRepeatedIdPs())
	return later.Err(), problems.Err()
}

// sourceKey is the setting that names the entry's source.
func (e *entry) sourceKey() string {
	switch {
	case e.hasNoMetadata():
		return e.key + ".certs"
	case e.MDQ != "":
		return e.key + ".mdq"
	}
	return e.key + ".metadata"
}

// checkTrustFiles finds a bad file at the start, and not when a server first answers.
func (e *entry) checkTrustFiles() error {
	var problems setting.Problems
	_, err := pemfile.Certificates(e.SigningCerts...)
	problems.Include("signing_certs", err)
	_, err = pemfile.ClientTLS(e.CARoot, "", "")
	problems.Include("ca_root", err)
	return problems.Err()
}

// checkRepeatedIdPs finds an IdP that the operator has given two entries. It
// leaves out repeats that an IdP can cause by editing its own metadata.
func (d *Directory) checkRepeatedIdPs() error {
	var problems setting.Problems
	for i, s := range d.sources {
		entityID := s.singleEntityID()
		repeats := func(earlier *source) bool {
			byOperator := s.location == earlier.location || s.rank() <= rankLocalEntity && earlier.rank() <= rankLocalEntity
			return byOperator && entityID != "" && entityID == earlier.singleEntityID()
		}
		if first := slices.IndexFunc(d.sources[:i], repeats); first >= 0 {
			problems.Addf(s.entry.sourceKey(), "the IdP %q is listed twice, here and in %s; remove one", entityID, d.sources[first].entry.sourceKey())
		}
	}
	return problems.Err()
}

// Watch keeps the metadata fresh until ctx ends.
func (d *Directory) Watch(ctx context.Context) {
	var group sync.WaitGroup
	for _, s := range d.sources {
		group.Go(func() { d.watchSource(ctx, s) })
	}
	group.Wait()
}

// watchSource also logs the warnings that a new document brings. Those of the
// first one are the caller's to report, after Load.
func (d *Directory) watchSource(ctx context.Context, s *source) {
	seen := s.current.Load()
	warned := d.warningsOf(s.entry)
	for ctx.Err() == nil {
		_ = s.refresh(ctx, whenDue) // it logs its failures
		if current := s.current.Load(); current != seen {
			warnings := d.warningsOf(s.entry)
			for _, warning := range warnings {
				if !slices.Contains(warned, warning) {
					d.env.Log.Warn("IdP metadata", "warning", s.entry.key+": "+warning)
				}
			}
			seen = current
			warned = warnings
		}
		select {
		case <-ctx.Done():
		case <-time.After(shortestRefresh):
		}
	}
}

// Ready reports whether some entry can be used, so that one that is down does not take out the rest.
func (d *Directory) Ready() bool {
	return slices.ContainsFunc(d.entries, func(e *entry) bool { return e.service != nil || e.source.current.Load() != nil })
}

// HasUnlisted reports whether an entry is a query service, whose IdPs List does not return.
func (d *Directory) HasUnlisted() bool { return len(d.sources) < len(d.entries) }

// loneSource returns the source of the only entry, or nil.
func (d *Directory) loneSource() *source {
	if len(d.entries) != 1 {
		return nil
	}
	return d.entries[0].source
}

// Several reports whether more than one IdP is, or may come to be, trusted.
func (d *Directory) Several() bool {
	lone := d.loneSource()
	if lone == nil {
		return len(d.entries) > 0
	}
	current := lone.current.Load()
	return current != nil && current.federated
}

// Sole returns the IdP if there is no choice to make, and else nil.
func (d *Directory) Sole(ctx context.Context) (*IdP, error) {
	lone := d.loneSource()
	if lone == nil {
		return nil, nil
	}
	current := lone.current.Load()
	if current == nil || len(current.idps) == 0 {
		return nil, lone.errUnavailable()
	}
	if idp := current.onlyIdP(); idp != nil {
		return d.Find(ctx, idp.EntityID)
	}
	return nil, nil
}

// List returns the IdPs that are known without a query, in no order. It leaves
// out one that is listed twice, and one that yields to another entry's.
func (d *Directory) List() []*IdP {
	var all []*IdP
	for _, s := range d.sources {
		for entityID, idp := range s.idps() {
			if decided := d.decide(entityID, (*queryService).recall); decided.idp == idp || decided.candidate == idp {
				all = append(all, idp)
			}
		}
	}
	return all
}

// Find returns the IdP with that entity ID, if its metadata is in force.
func (d *Directory) Find(ctx context.Context, entityID string) (*IdP, error) {
	idp, err := d.lookUp(ctx, entityID)
	if err != nil || !idp.expired(d.env.validityTime()) {
		return idp, err
	}
	if newer := d.Newer(ctx, idp); newer != nil { // E25
		return newer, nil
	}
	return nil, refusal.MetadataExpired.With("validUntil after "+xmltree.FormatTime(d.Now()), xmltree.FormatTime(idp.validUntil))
}

// lookUp is Find without regard to validUntil.
func (d *Directory) lookUp(ctx context.Context, entityID string) (*IdP, error) {
	decided := d.decide(entityID, func(service *queryService, entityID string) listing {
		// A name that some document lists is not one that a stranger made up.
		isListed := func(s *source) bool { return s.idps()[entityID] != nil }
		if slices.ContainsFunc(d.sources, isListed) {
			service.admit(entityID)
		}
		return service.ask(ctx, entityID, whenDue)
	})
	switch {
	case decided.idp != nil:
		return decided.idp, nil
	case decided.refusal != nil:
		return nil, decided.refusal()
	}
	return nil, d.errUnknown(entityID)
}

func (d *Directory) errUnknown(received string) error {
	expected := "an IdP in the metadata"
	if lone := d.loneSource(); lone != nil {
		expected = cmp.Or(lone.singleEntityID(), expected)
	}
	return refusal.UnknownIdP.With(expected, received)
}

// FindSource is Find for the hash of an entity ID.
func (d *Directory) FindSource(ctx context.Context, id SourceID) (*IdP, error) {
	for _, s := range d.sources {
		if current := s.current.Load(); current != nil && current.bySourceID[id] != nil {
			return d.Find(ctx, current.bySourceID[id].EntityID)
		}
	}
	for _, e := range d.entries {
		if e.service == nil {
			continue
		}
		if entityID := e.service.entityIDOf(ctx, id); entityID != "" {
			return d.Find(ctx, entityID)
		}
	}
	for _, s := range d.sources {
		if s.current.Load() == nil {
			return nil, s.errUnavailable()
		}
	}
	return nil, d.errUnknown(fmt.Sprintf("the SourceID %x", id))
}

// Newer refreshes an IdP's metadata ahead of time, and returns the IdP if that
// changed it. It never returns an IdP of another entry.
func (d *Directory) Newer(ctx context.Context, old *IdP) *IdP {
	// If the refresh fails, the IdP stays as it was.
	if e := old.entry; e.service != nil {
		e.service.ask(ctx, old.EntityID, forced)
	} else {
		_ = e.source.await(ctx, d.waiters, loginTimeout)
	}
	idp := d.decide(old.EntityID, (*queryService).recall).idp
	if idp == nil || idp == old || idp.entry != old.entry || idp.expired(d.env.validityTime()) {
		return nil
	}
	return idp
}
