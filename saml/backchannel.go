package saml

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/loopback"
	"github.com/samlward/samlward/internal/pemfile"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/throttle"
	"github.com/samlward/samlward/saml/internal/metadata"
	"github.com/samlward/samlward/saml/internal/xmlsig"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

const (
	backChannelTimeout = 10 * time.Second
	// maxCalls bounds the calls under way, since anyone can send an artifact.
	maxCalls = 32
)

// call signs a request, sends it over SOAP to its Destination, and returns the
// answer: authenticated if it is signed, and checked to be the answer to this request.
func (p *Provider) call(ctx context.Context, to *sender, request *etree.Element, answerTag string) (messagePart, error) {
	out, err := p.encode(request, delivery{to: to.IdP, binding: xmltree.BindingSOAP})
	if err != nil {
		return messagePart{}, err
	}
	address := xmltree.Attr(request, "Destination")
	message := &Message{binding: xmltree.BindingSOAP}
	select {
	case p.calls <- struct{}{}:
		throttle.WithoutSlot(ctx, func() { message.document, err = p.post(ctx, to, address, out.Body) })
		<-p.calls
	default:
		return messagePart{}, refusal.Busy.With(fmt.Sprintf("at most %d calls to IdPs at once", maxCalls), "more")
	}
	if err != nil {
		return messagePart{}, refusal.BackChannelFailed.Because("an answer from "+address, err)
	}
	root, err := message.root()
	if err != nil {
		return messagePart{}, err
	}
	if err := expectMessage(root, answerTag); err != nil {
		return messagePart{}, err
	}
	answer, err := to.authenticate(ctx, unsignedPart(root))
	if err != nil {
		return messagePart{}, err
	}
	return answer, p.checkAnswer(answer.el, request, to.EntityID)
}

// checkAnswer requires a successful answer to the request, from that IdP and to this provider.
func (p *Provider) checkAnswer(answer, request *etree.Element, entityID string) error {
	l := p.newChecklist(answer.Tag)
	l.checkHeader(answer)
	l.checkStatus(answer)
	l.requireEqual("InResponseTo", refusal.RequestMismatch, xmltree.Attr(request, "ID"), xmltree.Attr(answer, "InResponseTo"))
	if xmltree.Has(answer, xmltree.NSAssertion, "Issuer") {
		l.checkIssuer(answer, entityID)
	}
	// An answer over SOAP arrives at no address of ours, so IdPs differ in which they name, if any.
	if destination := xmltree.Attr(answer, "Destination"); destination != "" {
		l.require("Destination", p.isOwnAddress(destination), refusal.DestinationMismatch, "none, or an endpoint such as "+p.ACS(), destination)
	}
	return l.failure
}

func (p *Provider) isOwnAddress(address string) bool {
	paths := p.config.Paths
	isAt := func(path string) bool { return sameAddress(p.origin+path, address) }
	return address == p.entityID || slices.ContainsFunc([]string{paths.ACS, paths.SLO.Redirect, paths.SLO.POST, paths.SLO.SOAP}, isAt)
}

// post sends a SOAP envelope, and returns the body of the answer.
func (p *Provider) post(ctx context.Context, to *sender, address string, envelope []byte) ([]byte, error) {
	if loopback.Exposed(address) {
		return nil, fmt.Errorf("%s is plain HTTP", address)
	}
	tlsConfig, err := p.backChannelTLS(to, address)
	if err != nil {
		return nil, err
	}
	client := &http.Client{
		Timeout:       backChannelTimeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: tlsConfig, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(envelope))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", mediaTypeSOAP)
	request.Header.Set("Soapaction", `"http://www.oasis-open.org/committees/security"`)
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, MaxMessageSize+1))
	if err == nil && response.StatusCode != http.StatusOK && !bytes.Contains(body, []byte(xmltree.NSSOAP)) {
		return nil, fmt.Errorf("HTTP status %s", response.Status)
	}
	return body, err
}

// backChannelTLS accepts a server that holds one of the role's signing keys
// (E62), or whose certificate is good in the ordinary way.
func (p *Provider) backChannelTLS(to *sender, address string) (*tls.Config, error) {
	config, err := pemfile.ClientTLS(to.Entry.CARoot, "", "")
	if err != nil {
		return nil, err
	}
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	config.Certificates = []tls.Certificate{{Certificate: [][]byte{p.keys[0].cert.Raw}, PrivateKey: p.keys[0].private}}
	config.InsecureSkipVerify = true // VerifyConnection takes its place
	config.VerifyConnection = func(state tls.ConnectionState) error {
		leaf := state.PeerCertificates[0]
		if slices.ContainsFunc(to.signers(leaf.Raw).Certs, xmlsig.SameKey(leaf)) {
			return nil
		}
		options := x509.VerifyOptions{DNSName: u.Hostname(), Roots: config.RootCAs, Intermediates: x509.NewCertPool()}
		for _, cert := range state.PeerCertificates[1:] {
			options.Intermediates.AddCert(cert)
		}
		_, err := leaf.Verify(options)
		return err
	}
	return config, nil
}

// The layout of an artifact of type 4 (E4): type code, endpoint index, SourceID, message handle.
const (
	artifactType      = 4
	artifactIndexAt   = 2
	artifactSourceAt  = 4
	artifactMessageAt = 24
	artifactSize      = 44
)

// resolveArtifact exchanges an artifact for its Response, at the endpoint that the artifact names (E2).
func (p *Provider) resolveArtifact(ctx context.Context, m *Message) (messagePart, error) {
	raw, err := xmltree.DecodeBase64(m.artifact)
	if err != nil || len(raw) != artifactSize || binary.BigEndian.Uint16(raw) != artifactType {
		return messagePart{}, refusal.MalformedMessage.With("an artifact of type 4", "something else")
	}
	idp, err := p.idps.FindSource(ctx, metadata.SourceID(raw[artifactSourceAt:artifactMessageAt]))
	if err != nil {
		return messagePart{}, err
	}
	service, ok := metadata.IndexedEndpoint(idp.SSO.Artifact, int(binary.BigEndian.Uint16(raw[artifactIndexAt:])))
	if !ok {
		return messagePart{}, refusal.BackChannelFailed.With("an ArtifactResolutionService", "none in the metadata of "+idp.EntityID)
	}
	request := p.newMessage("ArtifactResolve", service.Location)
	request.CreateElement("samlp:Artifact").SetText(m.artifact)
	answer, err := p.call(ctx, &sender{IdP: idp, provider: p}, request, "ArtifactResponse")
	if err != nil {
		return messagePart{}, err
	}
	responses := answer.children(xmltree.NSProtocol, "Response")
	if len(responses) != 1 {
		return messagePart{}, refusal.Replayed.With("one Response for the artifact", "none: it is used or has expired")
	}
	m.resolvedBy = idp.EntityID
	return responses[0], nil
}

// queryAttributes adds what the IdP's attribute authority says of the user (E33, E42).
func (v *responseValidator) queryAttributes(ctx context.Context) error {
	service, ok := metadata.PickEndpoint(v.from.Authority.Query, xmltree.BindingSOAP)
	if !ok {
		return refusal.BackChannelFailed.With("an AttributeService for SOAP", "none in the metadata of "+v.from.EntityID)
	}
	id := &v.login.Identity
	principal := id.NameIDs[0] // checkWithoutNameID has refused a login that has none
	query := v.provider.newMessage("AttributeQuery", service.Location)
	writeNameID(query.CreateElement("saml:Subject"), principal)

	answer := v.provider.newValidator("Attribute query")
	answer.from = &sender{IdP: v.from.IdP, provider: v.provider, isAuthority: true}
	response, err := v.provider.call(ctx, answer.from, query, "Response")
	if err != nil {
		return err
	}
	if !answer.checkResponseSigned(response) || len(assertionsIn(response)) == 0 {
		return answer.failure
	}
	rules := func(l *checklist, a *assertion) {
		answer.checkAssertion(l, a)
		answer.checkConditions(l, a)
		isPrincipal := a.nameID.Matches(principal) && formatOf(a.nameID) == formatOf(principal)
		l.require("Subject", isPrincipal, refusal.PrincipalMismatch, describeNameID(principal), describeNameID(a.nameID))
	}
	for _, a := range answer.validAssertions(ctx, response, rules) {
		id.Attributes = append(id.Attributes, a.attributes...)
	}
	v.login.Notes = append(v.login.Notes, answer.login.Notes...)
	v.login.Warnings = identity.Distinct(append(v.login.Warnings, answer.login.Warnings...))
	return answer.failure
}
