package metadata

import (
	"crypto/x509"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/loopback"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

const (
	certificateNotice = 30 * 24 * time.Hour
	metadataNotice    = 7 * 24 * time.Hour
	// maxSkippedShown bounds each list of a federation's members in the warnings.
	maxSkippedShown = 20
)

// warningList collects sentences for the operator.
type warningList []string

func (w *warningList) addf(format string, args ...any) { *w = append(*w, fmt.Sprintf(format, args...)) }

// Warnings says what is weak or near its end about the key, as of now.
func (k Key) Warnings(now time.Time) []string {
	var w warningList
	if k.Algorithm == x509.RSA.String() && k.Bits < 2048 {
		w.addf("a weak %d-bit RSA key; it works, but should be replaced by one of 2048 bits or more", k.Bits)
	}
	if k.Algorithm == x509.ECDSA.String() && k.Bits < 256 {
		w.addf("a weak %d-bit EC key; it works, but should be replaced by one of 256 bits or more", k.Bits)
	}
	switch day := k.Expires.Format(time.DateOnly); {
	case k.Expires.IsZero():
	case k.Expires.Before(now):
		w.addf("a certificate that expired on %s; its key still works here (E69), but expect a new one", day)
	case k.Expires.Sub(now) < certificateNotice:
		w.addf("a certificate that expires on %s; expect a new key", day)
	}
	return w
}

// Warnings says what will break, or is weaker than it should be. Each starts
// with its entry, such as "idps[0]: ". The members of a federation are its own
// business, unless they were left out.
func (d *Directory) Warnings() []string {
	var all []string
	for _, e := range d.entries {
		for _, warning := range d.warningsOf(e) {
			all = append(all, e.key+": "+warning)
		}
	}
	return all
}

// warningsOf returns the warnings about one entry.
func (d *Directory) warningsOf(e *entry) []string {
	const sharedScopes = "every member of the federation may assert the domains in scopes; give the IdP that owns them an entry of its own, with entity_id"
	if e.service != nil {
		if len(e.Scopes) > 0 {
			return []string{sharedScopes}
		}
		return nil
	}
	current := e.source.current.Load()
	if current == nil {
		return nil
	}
	w := e.source.documentWarnings(current)
	if current.federated && len(current.idps) > 1 && len(e.Scopes) > 0 {
		w = append(w, sharedScopes)
	}
	w = append(w, e.source.trustWarnings(current)...)
	w = append(w, d.conflictWarnings(current)...)
	if idp := current.onlyIdP(); idp != nil {
		for _, warning := range d.idpWarnings(idp) {
			w.addf("%s has %s", idp.EntityID, warning)
		}
	}
	return w
}

// documentWarnings are about the document as a whole.
func (s *source) documentWarnings(current *snapshot) warningList {
	var w warningList
	if err := s.lastError(); err != nil {
		w.addf("the last refresh failed: %v", err)
	}
	notice := metadataNotice
	if !s.isFetched() {
		notice = certificateNotice // someone has to replace the file
	}
	switch {
	case current.expired(s.env.validityTime()):
		w.addf("the metadata %s", current.whyExpired())
	case !current.validUntil.IsZero() && current.validUntil.Sub(s.env.Now()) < notice:
		w.addf("the metadata expires at %s (validUntil); logins stop then unless it is refreshed", xmltree.FormatTime(current.validUntil))
	case current.validUntil.IsZero() && loopback.Exposed(s.location):
		w.addf("the metadata comes over plain HTTP and has no validUntil, so anyone on the way can serve an old copy for ever")
	}
	if current.hasOddCacheDuration {
		w.addf("the metadata has a cacheDuration that is no duration such as PT6H, so it is ignored")
	}
	if current.federated && len(current.idps) == 1 {
		w.addf("the metadata is an aggregate, so users are named ENTITY_ID!value; set entity_id to name them plainly")
	}
	for _, why := range current.skipped {
		w.addf("skipped: %s", why)
	}
	if more := current.skippedCount - len(current.skipped); more > 0 {
		w.addf("skipped: %d more; set entity_id to one to see why", more)
	}
	return w
}

// trustWarnings are about what fetched metadata may decide for itself, for want of a setting.
func (s *source) trustWarnings(current *snapshot) warningList {
	var w warningList
	e := s.entry
	switch {
	case s.rankOf(current) != rankSelfAsserted:
	case current.federated && e.hasRivals:
		w.addf("the metadata is an aggregate that nothing vouches for, so its IdPs are refused while another entry lists the same ID or cannot be asked; set signing_certs for a federation, or entity_id for one IdP")
	case current.federated:
	case strings.HasPrefix(strings.ToLower(s.location), "http:") && len(e.SigningCerts) > 0:
		w.addf("the metadata comes over plain HTTP, so at a first start anyone on the way can serve another document by the same signer; set entity_id: %s", s.singleEntityID())
	case e.hasRivals:
		w.addf("the IdP chooses its own entity ID, so it is refused while another entry lists that ID or cannot be asked; set entity_id: %s", s.singleEntityID())
	}
	if idp := current.onlyIdP(); idp != nil && e.hasRivals && s.isFetched() && !current.federated && len(e.Scopes) == 0 && idp.HasScopes() {
		w.addf("the entry has no scopes, so the IdP can give itself any domain that no entry lists; set scopes to its domains")
	}
	return w
}

// conflictWarnings name the IdPs and scopes of a snapshot that do not count, because of another entry.
func (d *Directory) conflictWarnings(current *snapshot) warningList {
	var w warningList
	for _, entityID := range slices.Sorted(maps.Keys(current.idps)) {
		idp := current.idps[entityID]
		switch decided := d.decide(entityID, (*queryService).recall); {
		case decided.idp == idp, decided.candidate == idp:
			if ignored := idp.ignoredScopes(); len(ignored) > 0 {
				w.addf("the IdP %q publishes scopes that are left out, since this entry's scopes do not list them: %s", entityID, refusal.Clip(strings.Join(ignored, ", ")))
			}
		case decided.idp == nil && decided.refusal != nil && decided.isOpen && d.configuredEntry(entityID) == nil:
			w.addf("the IdP %q is refused: %s", entityID, refusal.From(decided.refusal()).Received)
		case decided.idp != nil && decided.idp.entry.isSelfAsserted():
			w.addf("the metadata lists %q, for which %s answers; set entity_id in the entry that it belongs to, or exclude in the other", entityID, decided.idp.entry.key)
		case !current.federated:
			w.addf("the IdP %q is refused here, since another entry answers for that entity ID", entityID)
		}
	}
	if more := len(w) - maxSkippedShown; more > 0 {
		w = w[:maxSkippedShown]
		w.addf("%d more IdPs are in conflict with other entries", more)
	}
	return w
}

// ignoredScopes returns the scopes in the IdP's metadata that InScope refuses.
func (idp *IdP) ignoredScopes() []string {
	var ignored []string
	for _, scope := range idp.scopes {
		// Only a scope that could be refused is looked up, which keeps this linear.
		isAtRisk := idp.hasOnlyConfiguredScopes() || idp.entry.reservedScopes[foldDomain(scope)]
		if isAtRisk && !idp.InScope(scope) {
			ignored = append(ignored, scope)
		}
	}
	if idp.hasOnlyConfiguredScopes() {
		for _, pattern := range idp.scopePatterns {
			ignored = append(ignored, pattern.text)
		}
	}
	return ignored
}

// idpWarnings are about an IdP that is alone in its document. Each is the rest of "IDP has ...".
func (d *Directory) idpWarnings(idp *IdP) warningList {
	var w warningList
	summary := idp.summary()
	for _, key := range summary.Keys[:min(len(summary.Keys), maxKeysTried)] {
		w = append(w, key.Warnings(d.Now())...)
	}
	if len(summary.Keys) > maxKeysTried {
		w.addf("%d signing keys; one after the first %d works only in a message that carries its certificate, which a logout by redirect does not", len(summary.Keys), maxKeysTried)
	}
	if idp.SSO.unusableKey != "" {
		w.addf("a signing key that is left out: %s", idp.SSO.unusableKey)
	}
	if !idp.hasLoginEndpoint() {
		w.addf("no login endpoint (SingleSignOnService), so every login must begin at the IdP")
	}
	switch hasSingleLogout := len(idp.SSO.Logout) > 0; {
	case !hasSingleLogout && idp.Entry.LogoutURL == "":
		w.addf("no logout endpoint (SingleLogoutService), so signing out leaves its session open; if it has a sign-out page, set logout_url")
	case hasSingleLogout && idp.Entry.LogoutURL != "":
		w.addf("a logout endpoint (SingleLogoutService), which is used in place of logout_url")
	}
	isPlainHTTP := func(e Endpoint) bool { return strings.HasPrefix(strings.ToLower(e.URL), "http:") }
	if i := slices.IndexFunc(summary.Endpoints, isPlainHTTP); i >= 0 {
		address := summary.Endpoints[i].URL
		if loopback.Exposed(address) {
			w.addf("a plain-HTTP address, %s, so passwords and assertions can be read on the way", address)
		} else {
			w.addf("a plain-HTTP address, %s, which is fit only for a trial on this machine", address)
		}
	}
	if idp.Entry.AttributeQuery && len(idp.Authority.Query) == 0 {
		w.addf("no AttributeService, so attribute_query will fail every login")
	}
	if d.Several() && !idp.HasScopes() {
		w.addf("no scopes, so its email and other scoped values are dropped; list its domains in scopes")
	}
	return w
}
