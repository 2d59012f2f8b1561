package saml

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
)

func (r *metadataRig) newKey(curve elliptic.Curve) demoidp.Key {
	r.t.Helper()
	private, err := ecdsa.GenerateKey(curve, rand.Reader)
	if err != nil {
		r.t.Fatal(err)
	}
	return demoidp.KeyOf(private, r.clock.Now().AddDate(1, 0, 0))
}

// openWithKeys opens member 0 with that many signing keys, and returns them.
func (r *metadataRig) openWithKeys(count int) []demoidp.Key {
	r.t.Helper()
	var keys []demoidp.Key
	for range count {
		keys = append(keys, r.newKey(elliptic.P256()))
	}
	r.mustOpen(IdPConfig{Metadata: r.file("idp.xml", markup(member(0, 0).Entity(demoidp.Offer{Keys: keys})))})
	return keys
}

// loginOffering has key sign a login of member 0, with offered in its KeyInfo. For nil there is no KeyInfo.
func (r *metadataRig) loginOffering(key demoidp.Key, offered []byte) error {
	provider, err := NewProvider("https://app.test", DefaultConfig(), r.Directory)
	if err != nil {
		return err
	}
	response := demoidp.New(member(0, 0).URL, key).Respond(demoidp.Login{
		RequestID: "_request", ACS: provider.ACS(), Audience: provider.EntityID(), Now: r.clock.Now(),
		NameID: identity.NameID{Value: "alice"},
	})
	info := response.FindElement(".//KeyInfo")
	info.FindElement(".//X509Certificate").SetText(base64.StdEncoding.EncodeToString(offered))
	if offered == nil {
		info.Parent().RemoveChild(info)
	}
	return provider.Explain(r.t.Context(), demoidp.Bytes(response)).Refusal
}

func TestAnIdPMayHaveAnyNumberOfSigningKeys(t *testing.T) {
	r := newMetadataRig(t)
	keys := r.openWithKeys(500)
	r.wantSigningKeys(500)
	for _, n := range []int{0, 127, 128, 499} {
		r.wantLogin(demoidp.New(member(0, 0).URL, keys[n]), nil)
	}
	renewed := demoidp.KeyOf(keys[499].Private, r.clock.Now().AddDate(2, 0, 0))
	r.wantLogin(demoidp.New(member(0, 0).URL, renewed), nil)
	r.wantWords(r.Warnings(), "500 signing keys; one after the first 128 works only in a message that carries its certificate")
}

func TestKeyInfoPicksAmongTheMetadatasKeysAndIsNeverTrusted(t *testing.T) {
	r := newMetadataRig(t)
	keys := r.openWithKeys(130)
	stranger := r.newKey(elliptic.P256())
	for name, c := range map[string]struct {
		key     demoidp.Key
		offered []byte
		want    *refusal.Reason
	}{
		"a stranger's own certificate":     {key: stranger, offered: stranger.Cert.Raw, want: refusal.UnknownSigningKey},
		"a listed certificate, a stranger": {key: stranger, offered: keys[129].Cert.Raw, want: refusal.SignatureInvalid},
		"an early key, and no KeyInfo":     {key: keys[127]},
		"an early key, another's KeyInfo":  {key: keys[127], offered: keys[129].Cert.Raw},
		"an early key, a damaged KeyInfo":  {key: keys[0], offered: []byte("0damaged")},
		"a late key, and no KeyInfo":       {key: keys[128], want: refusal.UnknownSigningKey},
	} {
		err := r.loginOffering(c.key, c.offered)
		if c.want != nil {
			r.wantWords(err, c.want.Name)
		} else if err != nil {
			t.Errorf("%s: got %v, want a login", name, err)
		}
	}

	role := &r.inner.List()[0].SSO
	if got := len(role.CertsToTry(keys[129].Cert.Raw)); got != 129 {
		t.Errorf("got %d keys to try for one message, want 129", got)
	}
}

func TestScopePatternsBeyondTheLimitsMatchNoDomain(t *testing.T) {
	r := newMetadataRig(t)
	var numbered []string
	for n := range 21 {
		numbered = append(numbered, fmt.Sprintf(`d%d\.test`, n))
	}
	// A class is one instruction, however long its text.
	ofSize := func(size int) string { return "[" + strings.Repeat("a", size-len(`[]\.test`)) + `]\.test` }
	for name, c := range map[string]struct {
		patterns []string
		domain   string
		matches  bool
	}{
		"the 20th":                 {patterns: numbered, domain: "d19.test", matches: true},
		"the 21st":                 {patterns: numbered, domain: "d20.test"},
		"512 bytes":                {patterns: []string{ofSize(512)}, domain: "a.test", matches: true},
		"513 bytes":                {patterns: []string{ofSize(513)}, domain: "a.test"},
		"a modest repetition":      {patterns: []string{`a{1,63}\.test`}, domain: "a.test", matches: true},
		"a vast repetition":        {patterns: []string{`a{1,1000}\.test`}, domain: "a.test"},
		"one after a bad one":      {patterns: []string{`(`, `a{1,1000}`, `a\.test`}, domain: "a.test", matches: true},
		"a domain of 255 bytes":    {patterns: []string{`.*`}, domain: strings.Repeat("a", 255), matches: true},
		"a domain that is too big": {patterns: []string{`.*`}, domain: strings.Repeat("a", 256)},
	} {
		entity := entityWithScopes(member(0, 0), c.patterns...)
		for _, scope := range entity.FindElements(".//Scope") {
			scope.CreateAttr("regexp", "true")
		}
		r.mustOpen(IdPConfig{Metadata: markup(entity)})
		if got := r.inner.List()[0].InScope(c.domain); got != c.matches {
			t.Errorf("%s: got a match %t", name, got)
		}
	}
}

func TestOnly64DomainsOfALoginAreLookedAt(t *testing.T) {
	r := newMetadataRig(t)
	var domains, values []string
	for n := range 65 {
		domains = append(domains, fmt.Sprintf("d%d.test", n))
		values = append(values, "staff@"+domains[n])
	}
	const again = "member@d0.test"
	r.mustOpen(IdPConfig{Metadata: markup(entityWithScopes(member(0, 0), domains...))})
	provider, err := NewProvider("https://app.test", DefaultConfig(), r.Directory)
	if err != nil {
		t.Fatal(err)
	}
	explained := provider.Explain(t.Context(), demoidp.Bytes(member(0, 0).Respond(demoidp.Login{
		RequestID: "_request", ACS: provider.ACS(), Audience: provider.EntityID(), Now: r.clock.Now(),
		NameID:     identity.NameID{Value: "alice"},
		Attributes: []identity.Attribute{demoidp.Attribute("eduPersonScopedAffiliation", append(values, again)...)},
	})))
	got := explained.Login.Identity.Values("eduPersonScopedAffiliation")
	if want := append(values[:64:64], again); explained.Refusal != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, explained.Refusal, want)
	}
}
