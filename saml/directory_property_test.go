package saml

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/demoidp"
)

// entryKind is a way to configure an IdP.
type entryKind string

const (
	withoutMetadata       entryKind = "without metadata"
	inAFile               entryKind = "in a file"
	fetchedPinned         entryKind = "fetched, with entity_id"
	fetchedUnpinned       entryKind = "fetched, without entity_id"
	fetchedFromItsID      entryKind = "fetched from its entity ID, without entity_id"
	fetchedSigned         entryKind = "fetched, with signing_certs and without entity_id"
	inAnUnsignedAggregate entryKind = "in a fetched aggregate without signing_certs"
	inAnAggregate         entryKind = "in a signed aggregate"
	byQuery               entryKind = "by mdq"
)

// party is an IdP with its entry, and the server that its metadata comes from.
type party struct {
	*demoidp.IdP
	kind   entryKind
	domain string
	entry  IdPConfig
	server *publisher
	// path is where the server has the metadata.
	path string

	// These say what the server answers now.
	isDown, servesErrorPage, servesAggregate, listsHonestID bool
	// wasHeard is set once the gateway has had a document from it, since the last first start.
	wasHeard bool
	// isKnownAsOneIdP is set if the first such document was no aggregate.
	isKnownAsOneIdP bool
	// isContesting is set if it listed the honest party's ID before the gateway had heard both.
	isContesting bool
}

// world is one random configuration. One party is honest, and the others publish what they like.
type world struct {
	*metadataRig
	random  *rand.Rand
	parties []*party
	honest  *party
	history []string
}

func newWorld(t *testing.T, seed int) *world {
	w := &world{metadataRig: newMetadataRig(t), random: rand.New(rand.NewPCG(uint64(seed), 0))}
	kinds := []entryKind{withoutMetadata, inAFile, fetchedPinned, inAnAggregate, byQuery, fetchedSigned}
	kinds = append(kinds, slices.Repeat([]entryKind{fetchedUnpinned, fetchedFromItsID, inAnUnsignedAggregate}, 2)...)
	w.random.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
	// Each prefix starts the next, the hardest case for keeping users apart.
	prefixes := []string{"", "a", "a:", "a:b"}
	for n, place := range w.random.Perm(2 + w.random.IntN(3)) {
		w.parties = append(w.parties, w.newParty(n, kinds[n], prefixes[place]))
	}
	w.honest = w.anyParty()
	w.note("%s is honest", w.honest.domain)
	return w
}

func (w *world) note(format string, args ...any) {
	w.history = append(w.history, fmt.Sprintf(format, args...))
}

func (w *world) anyParty() *party { return w.parties[w.random.IntN(len(w.parties))] }

func (w *world) newParty(n int, kind entryKind, prefix string) *party {
	private, err := ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader)
	if err != nil {
		w.t.Fatal(err)
	}
	p := &party{kind: kind, domain: fmt.Sprintf("idp%d.test", n), server: w.publisher(""), path: "/"}
	address := "https://" + p.domain
	if kind == fetchedFromItsID {
		address = p.server.URL
		p.path = demoidp.MetadataPath
	}
	p.IdP = demoidp.New(address, demoidp.KeyOf(private, w.clock.Now().AddDate(1, 0, 0)))
	cert, _, err := p.Key.Write(w.dir, p.domain)
	if err != nil {
		w.t.Fatal(err)
	}
	p.entry = map[entryKind]IdPConfig{
		withoutMetadata:       {EntityID: p.EntityID, SSOURL: "https://" + p.domain + "/sso", Certs: []string{cert}},
		inAFile:               {Metadata: w.file(p.domain+".xml", markup(entityWithScopes(p.IdP, p.domain)))},
		fetchedPinned:         {Metadata: p.server.URL, EntityID: p.EntityID},
		fetchedUnpinned:       {Metadata: p.server.URL},
		fetchedFromItsID:      {Metadata: p.EntityID},
		fetchedSigned:         {Metadata: p.server.URL, SigningCerts: []string{cert}},
		inAnUnsignedAggregate: {Metadata: p.server.URL},
		inAnAggregate:         {Metadata: p.server.URL, SigningCerts: []string{cert}},
		byQuery:               {MDQ: p.server.URL},
	}[kind]
	p.entry.UserPrefix = prefix
	if w.random.IntN(3) > 0 {
		p.entry.Scopes = []string{p.domain}
	}
	w.note("%s is %s, with the prefix %q and the scopes %q", p.domain, kind, prefix, p.entry.Scopes)
	p.publishTheTruth()
	return p
}

// publish puts an entity on the party's server.
func (p *party) publish(asAggregate bool, entity *etree.Element) {
	p.isDown = false
	p.servesErrorPage = false
	if p.kind == byQuery {
		p.server.put("/entities/"+entity.SelectAttrValue("entityID", ""), markup(entity))
		return
	}
	document := entity
	p.servesAggregate = asAggregate || p.kind == inAnAggregate
	if p.servesAggregate {
		document = aggregateOf(entity)
	}
	if len(p.entry.SigningCerts) > 0 {
		document = p.Sign(document)
	}
	p.server.put(p.path, markup(document))
}

func (p *party) publishTheTruth() {
	p.listsHonestID = false
	p.publish(p.kind == inAnUnsignedAggregate, entityWithScopes(p.IdP, p.domain))
}

func (p *party) isFederation() bool { return p.kind == inAnAggregate || p.kind == byQuery }

// isTied reports whether the operator tied the entry to its entity ID.
func (p *party) isTied() bool {
	return p.kind == withoutMetadata || p.kind == inAFile || p.kind == fetchedPinned
}

// posingAs returns the party's key under another entity ID.
func (p *party) posingAs(other *party) *demoidp.IdP { return demoidp.New(other.URL, p.Key) }

// change lets a party's server fail or recover. Unless the party is honest, it may also publish anything.
func (w *world) change(p *party) {
	switch choice := w.random.IntN(6); {
	case choice == 0, p == w.honest && choice > 3:
		w.note("%s is down", p.domain)
		p.server.failWith(http.StatusServiceUnavailable)
		p.isDown = true
		return
	case choice == 1 || p == w.honest:
		w.note("%s publishes the truth", p.domain)
		p.publishTheTruth()
		return
	case choice == 2 && !p.isFederation():
		w.note("%s publishes an error page", p.domain)
		p.server.put(p.path, "<html>")
		p.servesErrorPage = true
		return
	}
	asAggregate := w.random.IntN(2) == 0
	claimed := w.honest
	// The operator trusts a federation to say who its members are, and only an entry that is tied to an ID
	// outranks that. One with signing_certs and no entity_id is a federation's if its first document is an aggregate.
	speaksAsFederation := p.isFederation() || p.kind == fetchedSigned && asAggregate && !p.isKnownAsOneIdP
	if speaksAsFederation && !w.honest.isTied() || w.random.IntN(3) == 0 {
		claimed = p
	}
	p.listsHonestID = claimed == w.honest
	entity := entityWithScopes(p.posingAs(claimed), w.honest.domain, strings.ToUpper(w.honest.domain), ".*")
	entity.FindElements(".//Scope")[2].CreateAttr("regexp", "true")
	w.note("%s publishes the ID of %s and every scope, as an aggregate: %t", p.domain, claimed.domain, asAggregate)
	p.publish(asAggregate, entity)
}

// restart opens a new directory on the same data_dir.
func (w *world) restart() {
	var entries []IdPConfig
	for _, p := range w.parties {
		entries = append(entries, p.entry)
	}
	if err := ValidateIdPs(entries); err != nil {
		w.t.Fatal(err)
	}
	if _, wrong := w.open(entries...); wrong != nil && !w.honest.isDown {
		w.failf("the gateway does not start: %v", wrong)
	}
}

func (w *world) failf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("%s, after:\n%s", fmt.Sprintf(format, args...), strings.Join(w.history, "\n"))
}

// checkNothingIsGained signs in as every other party, under its own entity ID and the honest one's.
// A domain is nobody's if no entry lists it, unless the claimant's own scopes rule it out.
func (w *world) checkNothingIsGained() {
	honest := w.honest
	mail := "ceo@" + honest.domain
	for _, p := range w.parties {
		if p == honest {
			continue
		}
		if _, err := w.identityOf(p.posingAs(honest), "alice", mail); err == nil {
			w.failf("%s signed a user in as %s", p.domain, honest.EntityID)
		}
		// The name that, after this party's prefix, would be one of the honest party's.
		name := strings.TrimPrefix(honest.entry.UserPrefix, p.entry.UserPrefix) + "~alice"
		id, err := w.identityOf(p.IdP, name, mail)
		switch {
		case err != nil:
		case id.User == honest.entry.UserPrefix+"~alice":
			w.failf("%s signed in the user %q", p.domain, id.User)
		case id.Email != "" && (len(honest.entry.Scopes) > 0 || len(p.entry.Scopes) > 0 && !p.isFederation() && p.kind != fetchedSigned):
			w.failf("%s asserted %s", p.domain, id.Email)
		}
	}
}

// listen notes what the gateway can know once it has asked every server.
func (w *world) listen() {
	wasHonestHeard := w.honest.wasHeard
	for _, p := range w.parties {
		if p.isDown || p.servesErrorPage {
			continue
		}
		if p.listsHonestID && (!p.wasHeard || !wasHonestHeard) {
			p.isContesting = true
		}
		if !p.wasHeard {
			p.isKnownAsOneIdP = !p.servesAggregate
		}
		p.wasHeard = true
	}
}

func (w *world) forgetWhatWasHeard() {
	for _, p := range w.parties {
		p.wasHeard = false
		p.isKnownAsOneIdP = false
		p.isContesting = false
	}
}

// isUndecidable reports whether all that the gateway knows would be the same if
// the honest party were the impostor, and p the owner of its entity ID.
func (w *world) isUndecidable(p *party) bool {
	switch honest := w.honest; {
	case p == honest, honest.isTied(), honest.isFederation(), p.isTied():
		return false
	case p.kind == byQuery:
		return p.isDown
	case honest.kind == fetchedFromItsID: // only a federation outranks it
		return len(p.entry.SigningCerts) > 0 && !p.wasHeard
	}
	return !p.wasHeard || p.isContesting
}

// isToldToSetEntityID reports whether check asks for entity_id in the party's entry.
func (w *world) isToldToSetEntityID(p *party) bool {
	entry := fmt.Sprintf("idps[%d]: ", slices.Index(w.parties, p))
	return slices.ContainsFunc(w.Warnings(), func(warning string) bool {
		return strings.HasPrefix(warning, entry) && strings.Contains(warning, "entity_id")
	})
}

// checkNoLockOut signs in as the honest party, unless its own server has never answered.
// If its entity ID is undecidable it may be refused. Then both the refusal and a warning about its entry name the remedy.
func (w *world) checkNoLockOut() {
	honest := w.honest
	if honest.isDown && (!honest.wasHeard || honest.kind == byQuery) {
		return
	}
	mail := "ceo@" + honest.domain
	id, err := w.identityOf(honest.IdP, "~alice", mail)
	if err != nil && slices.ContainsFunc(w.parties, w.isUndecidable) {
		if !strings.Contains(err.Error(), "entity_id") {
			w.failf("the honest IdP is refused without a remedy: %v", err)
		}
		if !w.isToldToSetEntityID(honest) {
			w.failf("the honest IdP is refused, but the warnings are only %q", w.Warnings())
		}
		return
	}
	hasScope := honest.kind != withoutMetadata || len(honest.entry.Scopes) > 0
	if err != nil || hasScope && id.Email != mail {
		w.failf("the honest IdP's login gave the email %q and %v", id.Email, err)
	}
	if w.Disowns(w.t.Context(), honest.EntityID, id.User) {
		w.failf("the session of %q is refused", id.User)
	}
}

func TestNoEntryGainsAnothersIDScopeOrUsersOrLocksItOut(t *testing.T) {
	t.Parallel()
	for seed := range 80 {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			w.restart()
			w.listen()
			for range 6 {
				const restart, firstStart = 0, 1
				event := w.random.IntN(3)
				if event == firstStart {
					w.forgetWhatWasHeard()
				}
				for _, p := range w.parties {
					w.change(p)
				}
				switch event {
				case restart:
					w.note("a restart")
					w.restart()
				case firstStart:
					w.note("a first start")
					w.deleteKeptCopies()
					w.restart()
				}
				w.pass(time.Hour)
				w.listen()
				w.checkNothingIsGained()
				w.checkNoLockOut()
			}
		})
	}
}
