package metadata

import (
	"crypto/sha1" //nolint:gosec // the artifact binding defines SourceID with it
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/samlward/samlward/saml/internal/xmltree"
)

// maxEntityIDSize is the limit that SAML's schema sets.
const maxEntityIDSize = 1024

// IdP is what the gateway keeps of an identity provider's metadata. It never changes:
// fresh metadata makes a new one.
type IdP struct {
	EntityID string
	Display

	// Entry holds the operator's settings for the IdP.
	Entry *IdPConfig
	// Federated is set for an IdP taken from a whole aggregate or query service.
	Federated bool
	// SSO signs users in and out. Authority answers attribute queries, and is read only for those.
	SSO, Authority      Role
	WantsSignedRequests bool
	// ErrorURL is the IdP's http or https page for users whose login failed, or "".
	ErrorURL string
	// SigningMethods and DigestMethods are the algorithms that the IdP declares,
	// the preferred one first. Most IdPs declare none.
	SigningMethods []SigningMethod
	DigestMethods  []string

	entry *entry
	// scopes and scopePatterns are those that the metadata publishes. InScope says which count.
	scopes        []string
	scopePatterns []scopePattern
	lifetime
}

func newIdP(e *entry, entityID string) *IdP {
	return &IdP{EntityID: entityID, Entry: &e.IdPConfig, entry: e}
}

// SigningMethod is a signature algorithm that an IdP accepts. A zero size sets no bound.
type SigningMethod struct {
	Algorithm              string
	MinKeySize, MaxKeySize int
}

// Role is the keys and endpoints of one role of an IdP.
type Role struct {
	keys signingKeys
	// unusableKey says what was wrong with a signing key that was left out, if one was.
	unusableKey string

	Login, Logout, Artifact, ManageNameID, Query []Service
}

// Service is an endpoint of an IdP.
type Service struct {
	Binding                    xmltree.Binding
	Location, ResponseLocation string
	// index is -1 if the metadata gives none.
	index int
	mark  defaultMark
}

// defaultMark is an endpoint's isDefault.
type defaultMark int8

const (
	unmarked defaultMark = iota
	markedDefault
	markedNotDefault
)

// PickEndpoint returns the first endpoint for the first of the bindings that has one.
func PickEndpoint(endpoints []Service, preferred ...xmltree.Binding) (Service, bool) {
	for _, binding := range preferred {
		if i := slices.IndexFunc(endpoints, func(e Service) bool { return e.Binding == binding }); i >= 0 {
			return endpoints[i], true
		}
	}
	return Service{}, false
}

// IndexedEndpoint returns the endpoint with that index, or else the default one (E37).
func IndexedEndpoint(endpoints []Service, index int) (Service, bool) {
	for _, fits := range []func(Service) bool{
		func(e Service) bool { return e.index == index },
		func(e Service) bool { return e.mark == markedDefault },
		func(e Service) bool { return e.mark == unmarked },
		func(Service) bool { return true },
	} {
		if i := slices.IndexFunc(endpoints, fits); i >= 0 {
			return endpoints[i], true
		}
	}
	return Service{}, false
}

// hasLoginEndpoint reports whether a browser can be sent to the IdP.
func (idp *IdP) hasLoginEndpoint() bool {
	_, ok := PickEndpoint(idp.SSO.Login, xmltree.BindingRedirect, xmltree.BindingPOST)
	return ok
}

// checkEntityID says what is wrong with an entity ID, as the rest of a sentence about its IdP.
func checkEntityID(entityID string) error {
	switch {
	case entityID == "":
		return errors.New("has no entityID")
	case len(entityID) > maxEntityIDSize || strings.ContainsFunc(entityID, unicode.IsControl):
		return fmt.Errorf("has an entityID with a line break or other control character, or of more than %d bytes", maxEntityIDSize)
	}
	return nil
}

// SourceID is how an artifact names its issuer.
type SourceID [sha1.Size]byte

// SourceOf returns the SourceID of an entity ID.
func SourceOf(entityID string) SourceID { return sha1.Sum([]byte(entityID)) } //nolint:gosec // as above
