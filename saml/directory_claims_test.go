package saml

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
)

// In these tests neither corp's entry nor the partner's has an entity_id.

func rivalEntries(corpAddress, partnerAddress string) []IdPConfig {
	return []IdPConfig{{Metadata: corpAddress}, {Metadata: partnerAddress, UserPrefix: "partner:"}}
}

func TestAnAggregateThatNobodyVouchesForOutranksNoOtherEntry(t *testing.T) {
	unusable := entityWith(impostor(), "validUntil", "2001-01-01T00:00:00Z")
	for name, claim := range map[string]*etree.Element{"usable": entityWith(impostor()), "unusable": unusable} {
		t.Run(name, func(t *testing.T) {
			r := newMetadataRig(t)
			entries := rivalEntries(r.publisher(markup(entityWith(corpIdP()))).URL, r.publisher(markup(aggregateOf(entityWith(partnerIdP()), claim))).URL)
			r.mustOpen(entries...)
			r.wantLogin(impostor(), refusal.UnknownIdP, "listed twice, in idps[0] and idps[1]", "set entity_id")
			r.wantLogin(corpIdP(), refusal.UnknownIdP, "listed twice, in idps[0] and idps[1]", "set entity_id")
			r.wantLogin(partnerIdP(), nil)
			r.wantWords(r.Warnings(), "idps[0]: the IdP \""+corpIdP().EntityID+"\" is refused")
			if r.Disowns(t.Context(), corpIdP().EntityID, "alice") {
				t.Error("got corp's sessions ended by the partner's claim")
			}

			entries[0].EntityID = corpIdP().EntityID
			r.mustOpen(entries...)
			r.wantUser(corpIdP(), "alice")
			r.wantLogin(impostor(), refusal.UnknownSigningKey)
		})
	}
}

func TestAnIdPGainsNothingByBeingHeardWhileAnotherIsDown(t *testing.T) {
	r := newMetadataRig(t)
	corp := r.publisher(markup(entityWith(corpIdP())))
	corp.failWith(http.StatusServiceUnavailable)
	entries := rivalEntries(corp.URL, r.publisher(markup(aggregateOf(entityWith(impostor())))).URL)
	_, _ = r.open(entries...)
	r.wantLogin(impostor(), refusal.MetadataUnavailable, "an entity_id in idps[1]")

	corp.answer(nil)
	r.mustOpen(entries...)
	r.wantLogin(impostor(), refusal.UnknownIdP, "listed twice")
}

func TestTheEntryThatIsFetchedFromAnEntityIDAnswersForIt(t *testing.T) {
	for name, c := range map[string]struct {
		idPath, metadataPath string
		isDecided            bool
	}{
		"from the ID":                {idPath: "/idp", metadataPath: "/idp", isDecided: true},
		"from below the ID":          {idPath: "/realms/corp", metadataPath: "/realms/corp/descriptor"},
		"from another tenant's path": {idPath: "/realms/corp", metadataPath: "/realms/corporation/descriptor"},
		"from the same host":         {idPath: "/", metadataPath: "/tenant/descriptor"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newMetadataRig(t)
			server := r.publisher("")
			withID := func(idp *demoidp.IdP) *demoidp.IdP {
				idp.EntityID = server.URL + c.idPath
				return idp
			}
			corp := withID(corpIdP())
			server.put(c.metadataPath, markup(entityWith(corp)))
			r.mustOpen(rivalEntries(server.URL+c.metadataPath, r.publisher(markup(aggregateOf(entityWith(withID(impostor()))))).URL)...)
			if !c.isDecided {
				r.wantLogin(corp, refusal.UnknownIdP, "listed twice")
				return
			}
			r.wantUser(corp, "alice")
			r.wantLogin(withID(impostor()), refusal.UnknownSigningKey)
			r.wantWords(r.Warnings(), "idps[1]: the metadata lists", "for which idps[0] answers")
		})
	}
}

func TestAPartnerThatAddsCorpsIDStaysBehindCorp(t *testing.T) {
	r := newMetadataRig(t)
	partner := r.publisher(markup(withAttrs(aggregateOf(entityWith(partnerIdP())), "validUntil", r.in(time.Hour))))
	entries := rivalEntries(r.publisher(markup(entityWith(corpIdP()))).URL, partner.URL)
	r.mustOpen(entries...)

	// It lets its copy expire, so that the next start has none to use.
	partner.failWith(http.StatusServiceUnavailable)
	r.clock.Advance(2 * time.Hour)
	_, _ = r.open(entries...)
	r.wantUser(corpIdP(), "alice")

	partner.put("/", markup(aggregateOf(entityWith(partnerIdP()), entityWith(impostor()))))
	for _, start := range []func(...IdPConfig){r.mustOpen, r.mustOpen, r.reload} {
		start(entries...)
		r.wantUser(corpIdP(), "alice")
		r.wantLogin(impostor(), refusal.UnknownSigningKey)
		r.wantLogin(partnerIdP(), nil)
	}
}

func TestAnIDThatAnotherEntryHasCostsAnAggregateOnlyThatMember(t *testing.T) {
	r := newMetadataRig(t)
	federation := r.publisher(markup(aggregateOf(entityWith(partnerIdP()))))
	r.mustOpen(rivalEntries(r.publisher(markup(entityWith(corpIdP()))).URL, federation.URL)...)
	federation.put("/", markup(aggregateOf(entityWith(corpIdP()), entityWith(member(2, 2)))))
	r.pass(time.Hour)
	r.wantListed(corpIdP(), member(2, 2))
	r.wantUser(corpIdP(), "alice")
}

func TestAPartnerThatIsFetchedFromBelowCorpsIDGainsNothingByIt(t *testing.T) {
	for name, corpPath := range map[string]string{"corp is fetched from its ID": "/saml", "corp is fetched from elsewhere": "/corp.xml"} {
		t.Run(name, func(t *testing.T) {
			r := newMetadataRig(t)
			const partnerPath = "/saml/tenants/partner"
			server := r.publisher("")
			corp := corpIdP()
			corp.EntityID = server.URL + "/saml"
			posing := impostor()
			posing.EntityID = corp.EntityID
			server.put(corpPath, markup(entityWith(corp)))
			server.put(partnerPath, markup(aggregateOf(entityWith(partnerIdP()))))
			entries := rivalEntries(server.URL+corpPath, server.URL+partnerPath)
			r.mustOpen(entries...)

			server.put(partnerPath, markup(aggregateOf(entityWith(partnerIdP()), entityWith(posing))))
			r.pass(time.Hour)
			r.wantUser(corp, "alice")
			r.wantLogin(posing, refusal.UnknownSigningKey)

			r.deleteKeptCopies()
			r.mustOpen(entries...)
			if user, err := r.login(posing); err == nil {
				t.Errorf("at a first start: got %q signed in under corp's entity ID", user)
			}
		})
	}
}

func TestAnAggregateThatWithdrawsAllItsIdPsKeepsNoTurn(t *testing.T) {
	r := newMetadataRig(t)
	corp := r.publisher(markup(aggregateOf(entityWith(member(2, 2)))))
	partner := r.publisher(markup(aggregateOf(entityWith(impostor()))))
	entries := rivalEntries(corp.URL, partner.URL)
	r.mustOpen(entries...)
	noIdP := entityWith(partnerIdP())
	noIdP.RemoveChild(noIdP.SelectElement("IDPSSODescriptor"))
	partner.put("/", markup(aggregateOf(noIdP)))
	r.pass(time.Hour)

	corp.put("/", markup(aggregateOf(entityWith(member(2, 2)), entityWith(corpIdP()))))
	r.pass(time.Hour)
	r.wantLogin(corpIdP(), nil)

	partner.put("/", markup(aggregateOf(entityWith(impostor()))))
	r.pass(time.Hour)
	r.wantLogin(corpIdP(), nil)
	r.wantLogin(impostor(), refusal.UnknownSigningKey)
}

func TestEntriesThatShareAnAggregateKeepTheirOwnTurns(t *testing.T) {
	r := newMetadataRig(t)
	other := member(2, 2)
	otherImpostor := member(2, 1)
	shared := r.publisher(markup(aggregateOf(entityWith(corpIdP()), entityWith(other))))
	partner := r.publisher(markup(aggregateOf(entityWith(partnerIdP()))))
	entries := []IdPConfig{
		{Metadata: shared.URL, Exclude: []string{other.EntityID}},
		{Metadata: shared.URL, Exclude: []string{corpIdP().EntityID}, UserPrefix: "other:"},
		{Metadata: partner.URL, UserPrefix: "partner:"},
	}
	r.mustOpen(entries...)
	partner.put("/", markup(aggregateOf(entityWith(impostor()), entityWith(otherImpostor))))
	r.pass(time.Hour)
	for _, start := range []func(...IdPConfig){r.mustOpen, r.reload} {
		start(entries...)
		r.wantLogin(corpIdP(), nil)
		r.wantLogin(other, nil)
		r.wantLogin(impostor(), refusal.UnknownSigningKey)
		r.wantLogin(otherImpostor, refusal.UnknownSigningKey)
	}
}

func TestTheRecordOfClaimsDoesNotGrowWithTheLengthOfEntityIDs(t *testing.T) {
	r := newMetadataRig(t)
	const count = 100
	partner := aggregateOf(entityWith(partnerIdP()))
	for n := range count {
		// JSON writes each > in six bytes.
		listing := withAttrs(partner.CreateElement("md:EntityDescriptor"), "entityID", fmt.Sprint(n, strings.Repeat(">", 1000)))
		listing.CreateElement("md:IDPSSODescriptor")
	}
	r.mustOpen(rivalEntries(r.publisher(markup(entityWith(corpIdP()))).URL, r.publisher(markup(partner)).URL)...)
	paths, _ := filepath.Glob(filepath.Join(r.dir, "kept", "*.claims.json"))
	if len(paths) != 2 {
		t.Fatalf("got the records %q, want two", paths)
	}
	for _, path := range paths {
		if record, err := os.ReadFile(path); err != nil || len(record) > 100*count {
			t.Errorf("got a record of %d bytes and %v, want at most 100 for each IdP", len(record), err)
		}
	}
}
