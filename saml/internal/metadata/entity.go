package metadata

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samlward/samlward/saml/internal/xmlstream"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

const (
	namespaceShibboleth = "urn:mace:shibboleth:metadata:1.0"
	namespaceAlgorithms = "urn:oasis:names:tc:SAML:metadata:algsupport"
)

// entityReader turns the entities of one document into IdPs.
//
// The text of an attribute is part of its whole tag in memory, so whatever an
// IdP keeps is cloned.
type entityReader struct {
	entry     *entry
	federated bool
	now       time.Time
	// algorithms holds one copy of each algorithm's URI for all IdPs.
	algorithms map[string]string
	// logoBytes counts the size of the logos that have been kept.
	logoBytes int
}

func newEntityReader(e *entry, federated bool, now time.Time) *entityReader {
	return &entityReader{entry: e, federated: federated, now: now, algorithms: map[string]string{}}
}

// read returns the IdP of an EntityDescriptor. An error is the rest of a sentence about it.
func (r *entityReader) read(entityID string, entity *xmlstream.Element, outer lifetime) (*IdP, error) {
	if err := checkEntityID(entityID); err != nil {
		return nil, err
	}
	if r.federated && strings.Contains(entityID, "!") {
		return nil, errors.New(`has a "!" in its entityID, so it could name another member's users`)
	}
	own, err := lifetimeOf(entity.Attrs)
	if err != nil {
		return nil, err
	}
	own = outer.narrowed(own)
	sso, ssoLifetime, err := r.currentRoles(entity, "IDPSSODescriptor", own)
	if err != nil {
		return nil, err
	}

	idp := newIdP(r.entry, entityID)
	idp.Federated = r.federated
	idp.lifetime = ssoLifetime
	idp.SSO = readRole(sso)
	if len(idp.SSO.keys.certs) == 0 {
		return nil, fmt.Errorf("has no usable signing key in its metadata (%s), so nothing it sends could be verified; export the metadata with its signing certificate", whyNoKey(sso, idp.SSO))
	}
	if !idp.hasLoginEndpoint() && !r.entry.AllowIdPInitiated {
		return nil, errors.New("has no login endpoint in its metadata (a SingleSignOnService for HTTP-Redirect or HTTP-POST, at an http or https address); export it with one, or set allow_idp_initiated")
	}
	if r.entry.AttributeQuery {
		// An IdP without this role still loads; Warnings names it.
		if authorities, authorityLifetime, err := r.currentRoles(entity, "AttributeAuthorityDescriptor", own); err == nil {
			idp.Authority = readRole(authorities)
			idp.lifetime = idp.narrowed(authorityLifetime)
		}
	}

	// Of several roles, the first gives all but the keys and endpoints.
	role := sso[0]
	idp.WantsSignedRequests = isTrue(role.Attrs.Get("WantAuthnRequestsSigned"))
	if address := role.Attrs.Get("errorURL"); IsWebURL(address) {
		idp.ErrorURL = strings.Clone(address)
	}
	idp.readScopes(slices.Concat(extensions(entity, namespaceShibboleth, "Scope"), extensions(role, namespaceShibboleth, "Scope")))
	r.readAlgorithms(idp, entity, role)
	idp.Display = r.readDisplay(entityID, entity, role)
	return idp, nil
}

// currentRoles returns the SAML 2.0 roles of that name that have not expired, and
// the shortest of their lifetimes. Some IdPs publish a role for each key.
func (r *entityReader) currentRoles(entity *xmlstream.Element, name string, outer lifetime) ([]*xmlstream.Element, lifetime, error) {
	var current []*xmlstream.Element
	shortest := outer
	whyNone := errors.New("has no SAML 2.0 role")
	for _, role := range entity.All(xmltree.NSMetadata, name) {
		own, err := lifetimeOf(role.Attrs)
		own = outer.narrowed(own)
		switch {
		case !speaksSAML2(role):
		case err != nil:
			whyNone = err
		case own.expired(r.now):
			whyNone = errors.New("has metadata that " + own.whyExpired())
		default:
			current = append(current, role)
			shortest = shortest.narrowed(own)
		}
	}
	if len(current) == 0 {
		return nil, outer, whyNone
	}
	return current, shortest, nil
}

// speaksSAML2 is also true of a role that names no protocol, which is then judged by its endpoints.
func speaksSAML2(role *xmlstream.Element) bool {
	protocols := strings.Fields(role.Attrs.Get("protocolSupportEnumeration"))
	return len(protocols) == 0 || slices.Contains(protocols, xmltree.NSProtocol)
}

// describeOtherEntity says what an entity is that is no SAML 2.0 IdP.
func describeOtherEntity(entity *xmlstream.Element) string {
	switch {
	case len(entity.All(xmltree.NSMetadata, "IDPSSODescriptor")) > 0:
		return "an identity provider for other protocols than SAML 2.0 (protocolSupportEnumeration)"
	case len(entity.All(xmltree.NSMetadata, "SPSSODescriptor")) > 0:
		return "a service provider; the gateway needs the metadata of the identity provider (IDPSSODescriptor)"
	}
	return "no SAML 2.0 identity provider: it has no IDPSSODescriptor, and WS-Federation roles do not count"
}

// readRole joins the keys and endpoints of the roles.
func readRole(roles []*xmlstream.Element) Role {
	var keys keySet
	for _, role := range roles {
		for _, descriptor := range role.All(xmltree.NSMetadata, "KeyDescriptor") {
			keys.addDescriptor(descriptor)
		}
	}
	frontOrSOAP := []xmltree.Binding{xmltree.BindingRedirect, xmltree.BindingPOST, xmltree.BindingSOAP}
	return Role{
		keys:         keys.stored(),
		unusableKey:  keys.unusable,
		Login:        readEndpoints(below(roles, "SingleSignOnService"), frontOrSOAP...),
		Logout:       readEndpoints(below(roles, "SingleLogoutService"), frontOrSOAP...),
		ManageNameID: readEndpoints(below(roles, "ManageNameIDService"), frontOrSOAP...),
		Artifact:     readEndpoints(below(roles, "ArtifactResolutionService"), xmltree.BindingSOAP),
		Query:        readEndpoints(below(roles, "AttributeService"), xmltree.BindingSOAP),
	}
}

func whyNoKey(roles []*xmlstream.Element, read Role) string {
	switch {
	case read.unusableKey != "":
		return read.unusableKey
	case len(below(roles, "KeyDescriptor")) > 0:
		return "only a key for encryption"
	}
	return "no KeyDescriptor in its IDPSSODescriptor"
}

// readEndpoints keeps those with a wanted binding and a web address.
func readEndpoints(listed []*xmlstream.Element, wanted ...xmltree.Binding) []Service {
	var usable []Service
	for _, element := range listed {
		attrs := element.Attrs
		binding := slices.Index(wanted, xmltree.Binding(attrs.Get("Binding")))
		location := attrs.Get("Location")
		responseLocation := attrs.Get("ResponseLocation")
		if binding < 0 || !IsWebURL(location) || responseLocation != "" && !IsWebURL(responseLocation) {
			continue
		}
		service := newService(wanted[binding], strings.Clone(location))
		if responseLocation != "" {
			service.ResponseLocation = strings.Clone(responseLocation)
		}
		if index, err := strconv.Atoi(attrs.Get("index")); err == nil {
			service.index = index
		}
		if value := attrs.Get("isDefault"); isTrue(value) {
			service.mark = markedDefault
		} else if value != "" {
			service.mark = markedNotDefault
		}
		usable = append(usable, service)
	}
	return usable
}

// newService returns an endpoint that takes responses where it takes requests (E41).
func newService(binding xmltree.Binding, location string) Service {
	return Service{Binding: binding, Location: location, ResponseLocation: location, index: -1}
}

// readAlgorithms reads each kind of algorithm from the role, or else from the entity.
func (r *entityReader) readAlgorithms(idp *IdP, entity, role *xmlstream.Element) {
	declared := func(name string) []*xmlstream.Element {
		if ofRole := extensions(role, namespaceAlgorithms, name); len(ofRole) > 0 {
			return ofRole
		}
		return extensions(entity, namespaceAlgorithms, name)
	}
	for _, element := range declared("SigningMethod") {
		method := SigningMethod{Algorithm: r.algorithmOf(element)}
		// A size that is absent or no number sets no bound.
		method.MinKeySize, _ = strconv.Atoi(element.Attrs.Get("MinKeySize"))
		method.MaxKeySize, _ = strconv.Atoi(element.Attrs.Get("MaxKeySize"))
		idp.SigningMethods = append(idp.SigningMethods, method)
	}
	for _, element := range declared("DigestMethod") {
		idp.DigestMethods = append(idp.DigestMethods, r.algorithmOf(element))
	}
}

func (r *entityReader) algorithmOf(element *xmlstream.Element) string {
	algorithm := element.Attrs.Get("Algorithm")
	shared, ok := r.algorithms[algorithm]
	if !ok {
		shared = strings.Clone(algorithm)
		r.algorithms[shared] = shared
	}
	return shared
}

// extensions returns the elements of that name in the Extensions of an entity or a role.
func extensions(parent *xmlstream.Element, space, local string) []*xmlstream.Element {
	var found []*xmlstream.Element
	for _, container := range parent.All(xmltree.NSMetadata, "Extensions") {
		found = append(found, container.All(space, local)...)
	}
	return found
}

// below follows a path of names down from the elements. It ignores namespaces,
// which hand-made metadata often gets wrong below the role.
func below(elements []*xmlstream.Element, path ...string) []*xmlstream.Element {
	for _, local := range path {
		var found []*xmlstream.Element
		for _, element := range elements {
			for _, child := range element.Children {
				if child.Name.Local == local {
					found = append(found, child)
				}
			}
		}
		elements = found
	}
	return elements
}

// isTrue reads a boolean of XML Schema.
func isTrue(value string) bool { return value == "true" || value == "1" }
