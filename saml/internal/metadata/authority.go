package metadata

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/samlward/samlward/internal/refusal"
)

// This file decides which entry answers for an entity ID, for a domain and for
// a user name. Throughout, what the operator wrote outranks what a federation
// says, and that outranks what an IdP says about itself.

// rank orders the entries that list one entity ID. The lowest answers for it.
type rank int

const (
	// rankConfigured is an entry with that entity_id.
	rankConfigured rank = iota
	// rankLocalEntity is one entity in a file, or in the configuration itself.
	rankLocalEntity
	// rankAggregate is an aggregate that is signed, or is in a file.
	rankAggregate
	rankQueryService
	// rankOwnAddress is a self-asserted listing that was fetched from the address
	// that the entity ID names.
	rankOwnAddress
	// rankSelfAsserted is any other listing in a fetched document that no
	// federation vouches for. Any IdP can write one, for any entity ID.
	rankSelfAsserted
)

// isSelfAsserted reports whether the IdP itself may have written the listing.
func (r rank) isSelfAsserted() bool { return r >= rankOwnAddress }

// rank returns the rank of the source as a whole. Until it has loaded, that is the best it could have.
func (s *source) rank() rank { return s.rankOf(s.current.Load()) }

// rankOf gives a fetched document no say in its own rank unless signing_certs
// vouches for it: any IdP can wrap its entity in an aggregate.
func (s *source) rankOf(current *snapshot) rank {
	switch {
	case s.entry.EntityID != "":
		return rankConfigured
	case s.entry.service != nil:
		return rankQueryService
	case !s.isFetched() && (current == nil || !current.federated):
		return rankLocalEntity
	case !s.isFetched():
		return rankAggregate
	case len(s.entry.SigningCerts) == 0:
		return rankSelfAsserted
	case current != nil && current.federated, current == nil && s.claims.Load() == nil:
		return rankAggregate
	}
	return rankSelfAsserted
}

func (e *entry) isSelfAsserted() bool { return e.source != nil && e.source.rank().isSelfAsserted() }

// isAddressOf reports whether the address that the operator wrote is the entity
// ID (E25). An IdP chooses what it serves, but not that address. One on the same
// host, or below the ID, is not enough: it may be another tenant's.
func (s *source) isAddressOf(entityID string) bool { return s.location == entityID }

// turnOf returns the source's turn for an entity ID. One that was never heard may
// have listed the ID all along. One that was heard without it can only come last.
func (s *source) turnOf(entityID string) int {
	recorded := s.claims.Load()
	if recorded == nil {
		return 0
	}
	if turn, isClaimed := recorded.turn(entityID); isClaimed {
		return turn
	}
	return math.MaxInt
}

// nextTurn returns the turn for an entity ID that the source's new document lists.
//
// A document that adds an ID goes behind all who list it already. A source's
// first document ties with the foremost of them: that another entry was heard
// earlier shows only whose server was up, or whom the operator added first.
func (s *source) nextTurn(entityID string) int {
	own := s.claims.Load()
	if turn, isClaimed := own.turn(entityID); isClaimed {
		return turn
	}
	var taken []int
	for _, other := range s.env.sources {
		if turn, isClaimed := other.claims.Load().turn(entityID); isClaimed {
			taken = append(taken, turn)
		}
	}
	switch {
	case len(taken) == 0:
		return 0
	case own == nil:
		return slices.Min(taken)
	}
	return slices.Max(taken) + 1
}

// listing is what one entry says about an entity ID. If it has neither idp nor
// refusal, the entry does not list that ID.
type listing struct {
	entry *entry
	rank  rank
	// turn orders the listings of rankSelfAsserted. The lowest came first.
	turn int
	idp  *IdP
	// refusal is set if the entry lists an IdP that cannot be used, or cannot be
	// asked. It is a function because most callers never need the error.
	refusal func() error
	// isOpen is set if the entry cannot be asked, so that it may yet list the ID.
	isOpen bool
}

func (l listing) isAbsent() bool { return l.idp == nil && l.refusal == nil }

// outranks reports whether l has a better right to its entity ID than other.
func (l listing) outranks(other listing) bool {
	return other.isAbsent() || cmp.Or(cmp.Compare(l.rank, other.rank), cmp.Compare(l.turn, other.turn)) < 0
}

// listing says what the source's present snapshot has for an entity ID.
func (s *source) listing(entityID string) listing {
	current := s.current.Load()
	l := listing{entry: s.entry, rank: s.rankOf(current)}
	switch {
	case s.only != "" && s.only != entityID, s.entry.excludes(entityID):
	case current == nil:
		l.refusal = s.errUnavailable
		l.isOpen = true
	case current.idps[entityID] != nil:
		l.idp = current.idps[entityID]
	case current.unusable[entityID] != "":
		l.refusal = func() error { return refusal.UnknownIdP.With("usable metadata", current.unusable[entityID]) }
	}
	switch {
	case l.isAbsent(), l.rank != rankSelfAsserted, !s.entry.hasRivals:
	case s.isAddressOf(entityID):
		l.rank = rankOwnAddress
	default:
		l.turn = s.turnOf(entityID)
	}
	return l
}

func (e *entry) excludes(entityID string) bool { return slices.Contains(e.Exclude, entityID) }

// decision says who answers for an entity ID. If it has neither idp nor
// refusal, no entry lists that ID.
type decision struct {
	// idp is the IdP that answers, if one does.
	idp     *IdP
	refusal func() error
	// isOpen is set if the refusal is no proof that the IdP is not trusted.
	isOpen bool
	// candidate is an IdP that answers unless an entry that cannot be asked lists its ID.
	candidate *IdP
}

// decide finds the entry that answers for an entity ID. ask gets a query
// service's listing; it is called only where that could change the outcome.
func (d *Directory) decide(entityID string, ask func(*queryService, string) listing) decision {
	// A configured entity_id belongs to its entry, loaded or not.
	if e := d.configuredEntry(entityID); e != nil {
		l := e.source.listing(entityID)
		return decision{idp: l.idp, refusal: l.refusal, isOpen: l.isOpen}
	}

	var c contest
	for _, s := range d.sources {
		c.add(s.listing(entityID))
	}
	if c.best.idp == nil || c.best.rank > rankQueryService {
		// The first query service that does not deny the ID has the word.
		for _, e := range d.entries {
			if e.service == nil {
				continue
			}
			if l := ask(e.service, entityID); !l.isAbsent() {
				c.add(l)
				break
			}
		}
	}
	return c.outcome(entityID)
}

// configuredEntry returns the entry with that entity_id, or nil.
func (d *Directory) configuredEntry(entityID string) *entry {
	for _, e := range d.entries {
		if e.EntityID != "" && e.EntityID == entityID {
			return e
		}
	}
	return nil
}

// contest collects the listings of one entity ID.
type contest struct {
	// best is the usable listing of the lowest rank, and tied is another of that rank.
	best, tied listing
	// unusable and open are the listings of the lowest rank that have a refusal.
	unusable, open listing
}

func (c *contest) add(l listing) {
	switch {
	case l.isAbsent():
	case l.isOpen:
		if l.outranks(c.open) {
			c.open = l
		}
	case l.idp == nil:
		if l.outranks(c.unusable) {
			c.unusable = l
		}
	case l.outranks(c.best):
		c.best = l
		c.tied = listing{}
	case !c.best.outranks(l):
		c.tied = l
	}
}

func (c *contest) outcome(entityID string) decision {
	// What an IdP says about itself must outrank every other listing, usable or
	// not, and so waits for an entry that cannot be asked. Federations do not wait
	// for each other, or one that is down would stop all.
	blocks := func(l listing) bool {
		return !l.isAbsent() && (c.best.idp == nil || c.best.rank.isSelfAsserted() && !c.best.outranks(l))
	}
	switch {
	case c.best.idp == nil && blocks(c.open):
		return decision{refusal: c.open.refusal, isOpen: true}
	case blocks(c.unusable) && c.unusable.outranks(c.best):
		return decision{refusal: c.unusable.refusal}
	case blocks(c.unusable):
		return decision{refusal: errListedTwice(entityID, c.best.entry, c.unusable.entry), isOpen: true}
	case c.tied.idp != nil:
		return decision{refusal: errListedTwice(entityID, c.best.entry, c.tied.entry), isOpen: true}
	case blocks(c.open):
		return decision{refusal: errMustWait(c.best.entry, c.open), isOpen: true, candidate: c.best.idp}
	}
	return decision{idp: c.best.idp}
}

func errListedTwice(entityID string, first, second *entry) func() error {
	return func() error {
		const remedy = "; set entity_id in the entry that it belongs to, or exclude in the other"
		return refusal.UnknownIdP.With("an entity ID that one entry of idps lists",
			entityID+", which is listed twice, in "+first.key+" and "+second.key+remedy)
	}
}

func errMustWait(waiting *entry, open listing) func() error {
	return func() error {
		expected := "an entity_id in " + waiting.key + ", or word from " + open.entry.key + " that it does not list the same IdP"
		return refusal.MetadataUnavailable.With(expected, refusal.From(open.refusal()).Received)
	}
}

// HasScopes reports whether the entry or the metadata names any domain for the IdP.
func (idp *IdP) HasScopes() bool {
	return len(idp.Entry.Scopes)+len(idp.scopes)+len(idp.scopePatterns) > 0
}

// InScope reports whether the IdP may assert values of a domain.
func (idp *IdP) InScope(domain string) bool {
	// Lengths must agree, or folding would take the Kelvin sign for a k.
	isDomain := func(scope string) bool { return len(scope) == len(domain) && strings.EqualFold(scope, domain) }
	switch {
	case slices.ContainsFunc(idp.Entry.Scopes, isDomain):
		return true
	case idp.entry.reservedScopes[foldDomain(domain)], idp.hasOnlyConfiguredScopes():
		return false
	}
	return slices.ContainsFunc(idp.scopes, isDomain) ||
		slices.ContainsFunc(idp.scopePatterns, func(p scopePattern) bool { return p.matches(domain) })
}

// hasOnlyConfiguredScopes reports whether the entry's scopes replace those that the IdP publishes.
func (idp *IdP) hasOnlyConfiguredScopes() bool {
	e := idp.entry
	if !e.hasRivals || len(e.Scopes) == 0 || e.source == nil || !e.source.isFetched() {
		return false
	}
	return !idp.Federated || len(e.SigningCerts) == 0
}

// reservedScopes returns the domains that are refused to every entry that does not list them.
func reservedScopes(configs []IdPConfig) map[string]bool {
	reserved := map[string]bool{}
	for _, config := range configs {
		for _, scope := range config.Scopes {
			reserved[foldDomain(scope)] = true
		}
	}
	return reserved
}

// foldDomain makes equal what some app takes for the same domain.
func foldDomain(domain string) string {
	return foldCase(strings.TrimRight(strings.TrimSpace(domain), "."))
}

// NamespaceOf returns the entry whose user_prefix is the longest start of user,
// or nil. Case does not count, since it does not for many apps.
func (d *Directory) NamespaceOf(user string) *IdPConfig {
	if owner := d.entryOfUser(user); owner != nil {
		return &owner.IdPConfig
	}
	return nil
}

func (d *Directory) entryOfUser(user string) (owner *entry) {
	folded := foldCase(user)
	for _, e := range d.entries {
		if strings.HasPrefix(folded, e.foldedPrefix) && (owner == nil || len(e.foldedPrefix) > len(owner.foldedPrefix)) {
			owner = e
		}
	}
	return owner
}
