package metadata

import (
	"cmp"
	"crypto/x509"
	"slices"
	"time"

	"github.com/samlward/samlward/saml/internal/xmlsig"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// Summary is the twin of saml.Summary.
type Summary struct {
	EntityID            string
	SigningKeys         int
	Keys                []Key
	Endpoints           []Endpoint
	ValidUntil          time.Time
	Federated           bool
	WantsSignedRequests bool
}

// Key is the twin of saml.Key.
type Key struct {
	Algorithm   string
	Bits        int
	Fingerprint string
	Expires     time.Time
}

// Endpoint is the twin of saml.Endpoint.
type Endpoint struct {
	Service string
	Binding string
	URL     string
}

// Expiry is the twin of saml.Expiry.
type Expiry struct {
	Entry                 string
	Metadata, Certificate time.Time
}

// DescribeKey describes the key of a certificate for an operator.
func DescribeKey(cert *x509.Certificate) Key {
	key := Key{Algorithm: cert.PublicKeyAlgorithm.String(), Bits: keyBits(cert), Fingerprint: xmlsig.Fingerprint(cert.Raw)}
	if !cert.NotAfter.Equal(xmlsig.NeverExpires) {
		key.Expires = cert.NotAfter
	}
	return key
}

// Summaries describes the IdPs of List in order of entity ID.
func (d *Directory) Summaries() []Summary {
	summaries := []Summary{}
	for _, idp := range d.List() {
		summaries = append(summaries, idp.summary())
	}
	slices.SortFunc(summaries, func(a, b Summary) int { return cmp.Compare(a.EntityID, b.EntityID) })
	return summaries
}

func (idp *IdP) summary() Summary {
	s := Summary{
		EntityID:            idp.EntityID,
		SigningKeys:         len(idp.SSO.keys.certs),
		ValidUntil:          idp.validUntil,
		Federated:           idp.Federated,
		WantsSignedRequests: idp.WantsSignedRequests,
	}
	for _, cert := range idp.SSO.SigningCerts() {
		s.Keys = append(s.Keys, DescribeKey(cert))
	}
	add := func(service string, endpoints []Service) {
		for _, e := range endpoints {
			s.Endpoints = append(s.Endpoints, Endpoint{Service: service, Binding: string(e.Binding), URL: e.Location})
		}
	}
	add("login", idp.SSO.Login)
	add("logout", idp.SSO.Logout)
	add("artifact", idp.SSO.Artifact)
	add("attributes", idp.Authority.Query)
	return s
}

// Expiries gives the earliest validUntil and certificate end of each entry. An
// aggregate of several IdPs has only its own validUntil. Zero times mean none.
func (d *Directory) Expiries() []Expiry {
	var all []Expiry
	for _, s := range d.sources {
		current := s.current.Load()
		if current == nil {
			continue
		}
		expiry := Expiry{Entry: s.entry.key, Metadata: current.validUntil}
		if idp := current.onlyIdP(); idp != nil {
			for _, cert := range idp.SSO.CertsToTry(nil) { // bounds the work of each call
				expiry.Certificate = xmltree.Earlier(expiry.Certificate, DescribeKey(cert).Expires)
			}
		}
		all = append(all, expiry)
	}
	return all
}
