// Package xmlsig verifies the signatures of SAML messages, and signs the gateway's own.
//
// [Signers.Verify] and [Signers.VerifyQuery], both in signature.go, are the only
// places where a message's signature is checked. markup.go knows the valid XML
// that the libraries cannot verify, and only ever explains a refusal or tidies
// the input of a full check.
package xmlsig

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// Signers are the keys that may have signed something. Any of them will do
// (E68), and a certificate's dates and issuer do not count (E69).
type Signers struct {
	Certs     []*x509.Certificate
	AllowSHA1 bool
	Forbidden Forbidden
}

// IsSigned reports whether el holds a signature, good or bad.
func IsSigned(el *etree.Element) bool { return xmltree.Has(el, xmltree.NSSignature, "Signature") }

var errVerified = errors.New("verified")

// Verify checks the signature that el holds, and returns what was
// signed: a new tree, parsed from the very bytes that were digested. It is the
// only source of XML that package saml trusts.
//
// crewjam/saml does the checking: that the XML survives a round trip, that there
// is one signature with one Reference to its parent, and that SHA-1 is allowed.
// It offers those checks only as the first stage of ParseXMLResponse, and its
// later stages are wrong on E7, E26 and E79. So its hooks are used to keep the
// verified tree and to stop it there. A release that reordered the stages would
// never return errVerified, and everything would be refused.
func (s Signers) Verify(el *etree.Element) (*etree.Element, error) {
	moveDeclarationsLast(el)
	offered := certificateElement(el)
	document := serializeWithout(offered, el)
	if err := xmltree.Within(len(document), xmltree.MaxSize, "bytes once escaped"); err != nil {
		return nil, err
	}
	hook := &keyTrial{Signers: s, offered: offered}
	library := crewjam.ServiceProvider{
		IDPMetadata:          &crewjam.EntityDescriptor{},
		IDPCertificate:       new(placeholderCertificate()),
		RejectSHA1Signatures: !s.AllowSHA1,
		SignatureVerifier:    hook,
		ValidateRequestID:    func(crewjam.Response, []string) error { return errVerified },
	}
	_, err := library.ParseXMLResponse(document, nil, url.URL{})
	if errors.Is(err, errVerified) && hook.signed != nil {
		return hook.signed, nil
	}
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		return nil, refused
	}
	switch {
	case errors.Is(err, crewjam.ErrInvalidSignature) && errors.Is(err, crewjam.ErrUnsupported):
		return nil, refusal.WeakAlgorithm.With("a SHA-2 signature and digest", "SHA-1")
	case errors.Is(err, crewjam.ErrInvalidSignature):
		return nil, refusal.SignatureInvalid.Because("one signature over the element that holds it", errors.Unwrap(err))
	case errors.Is(err, errVerified):
		return nil, refusal.SignatureMissing.With("a signature", "")
	}
	return nil, refusal.MalformedMessage.Because("signed, well-formed XML", errors.Unwrap(err))
}

// keyTrial is the library's hook for choosing the key. The message has no say
// in that: its KeyInfo is dropped and each trusted key is tried.
type keyTrial struct {
	Signers
	// offered is the certificate in the KeyInfo, or nil. It only ever explains a refusal.
	offered *etree.Element
	// signed is the verified tree, once there is one.
	signed *etree.Element
}

// VerifySignature is never called on a SignedElementVerifier.
func (k *keyTrial) VerifySignature(*dsig.ValidationContext, *etree.Element) error {
	return errors.ErrUnsupported
}

// VerifySignedElement verifies el with whichever trusted key signed it, and keeps the result.
func (k *keyTrial) VerifySignedElement(_ *dsig.ValidationContext, el *etree.Element) (*etree.Element, error) {
	signature := xmltree.Child(el, xmltree.NSSignature, "Signature")
	if err := xmltree.Within(xmltree.CountElements(signature, ""), xmltree.MaxSignatureElements, "elements in a signature"); err != nil {
		return nil, err
	}
	dropKeyInfo(signature)
	signed, err := k.tryEachKey(el, signature)
	if errors.Is(err, errNoKeyFits) {
		return nil, k.whyNoKeyFits(signature, certificateIn(k.offered))
	}
	if err != nil {
		return nil, err
	}
	k.signed = signed
	return emptyResponse(), nil
}

var errNoKeyFits = errors.New("no trusted key made the signature")

func (s Signers) tryEachKey(el, signature *etree.Element) (*etree.Element, error) {
	value := xmltree.Child(signature, xmltree.NSSignature, "SignatureValue")
	raw, err := xmltree.DecodeBase64(xmltree.Text(value))
	if value == nil || err != nil {
		return nil, refusal.SignatureInvalid.With("a SignatureValue in base64", "something else")
	}
	info := signedInfoOf(signature)
	algorithm, err := s.algorithm(xmltree.Attr(xmltree.Child(info, xmltree.NSSignature, "SignatureMethod"), "Algorithm"))
	if err != nil {
		return nil, err
	}
	if err := s.Forbidden.CheckElement(info); err != nil {
		return nil, err
	}
	// A Reference leaves comments out whatever its transforms say, which goxmldsig overlooks.
	dropComments(el, signature)
	// goxmldsig takes the first signature it meets, and gives up after 1,000
	// elements. The digest does not cover where the signature stands.
	el.InsertChildAt(0, signature)

	for _, cert := range s.Certs {
		if cert.PublicKeyAlgorithm != algorithm.key {
			continue
		}
		for _, encoded := range encodings(raw, cert) {
			value.Child = nil
			value.SetText(base64.StdEncoding.EncodeToString(encoded))
			signed, err := validate(el, *cert)
			if err == nil {
				return signed, nil
			}
			if !byAnotherKey(err) {
				return retryOrExplain(el, signature, cert, err)
			}
		}
	}
	return nil, errNoKeyFits
}

// retryOrExplain deals with content that failed its signature. The fault may be the library's.
func retryOrExplain(el, signature *etree.Element, cert *x509.Certificate, cause error) (*etree.Element, error) {
	unsupported := unsupportedInContent(el, signature)
	if dropNeedlessEmptyNamespaces(el, signature) {
		if signed, err := validate(el, *cert); err == nil {
			return signed, nil
		}
	}
	if unsupported != nil {
		return nil, unsupported
	}
	return nil, refusal.SignatureInvalid.Because("content that matches its signature", cause)
}

// whyNoKeyFits picks the reason, which is all that the offered certificate is
// used for. An unknown key has metadata fetched again, which mends nothing else.
func (s Signers) whyNoKeyFits(signature *etree.Element, offered []byte) error {
	cert, err := x509.ParseCertificate(offered)
	known := err == nil && slices.ContainsFunc(s.Certs, SameKey(cert))
	if !known && len(offered) > 0 {
		return refusal.UnknownSigningKey.With(s.describe(), "a signature that none of them made, offered with certificate "+Fingerprint(offered))
	}
	if err := unsupportedInSignedInfo(signature); err != nil {
		return err
	}
	if known {
		return refusal.SignatureInvalid.With("a SignedInfo that matches its signature", "one that does not, offered with a known key")
	}
	return refusal.UnknownSigningKey.With(s.describe(), "a signature that none of them made")
}

func signedInfoOf(signature *etree.Element) *etree.Element {
	return xmltree.Child(signature, xmltree.NSSignature, "SignedInfo")
}

func referenceOf(signature *etree.Element) *etree.Element {
	return xmltree.Child(signedInfoOf(signature), xmltree.NSSignature, "Reference")
}

// serializeWithout writes el, but leaves out the text of the offered certificate. That is a quarter
// of an ordinary assertion, and the library would parse it four times before dropKeyInfo removes it.
func serializeWithout(offered, el *etree.Element) []byte {
	if offered != nil && len(offered.ChildElements()) == 0 {
		text := offered.Child
		offered.Child = nil
		defer func() { offered.Child = text }()
	}
	return xmltree.Serialize(el)
}

func dropKeyInfo(signature *etree.Element) {
	for _, keyInfo := range xmltree.Children(signature, xmltree.NSSignature, "KeyInfo") {
		signature.RemoveChild(keyInfo)
	}
}

func dropComments(el, except *etree.Element) {
	el.Child = slices.DeleteFunc(el.Child, func(token etree.Token) bool {
		_, comment := token.(*etree.Comment)
		return comment
	})
	el.ReindexChildren()
	for c := range el.ChildElementsSeq() {
		if c != except {
			dropComments(c, except)
		}
	}
}

// validate has goxmldsig check el against one key, with the certificate's dates out of play.
func validate(el *etree.Element, cert x509.Certificate) (*etree.Element, error) {
	cert.NotAfter = cert.NotBefore
	context := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{&cert}})
	context.Clock = dsig.NewFakeClockAt(cert.NotBefore)
	return context.Validate(el)
}

// byAnotherKey tells a wrong key from wrong content. For ECDSA crypto/x509 has
// only its words; were they to change, a second key would be refused, never accepted.
func byAnotherKey(err error) bool {
	return errors.Is(err, rsa.ErrVerification) || err.Error() == "x509: ECDSA verification failure"
}

// emptyResponse carries the library from its signature stage to the hook that stops it.
func emptyResponse() *etree.Element {
	el := etree.NewElement("Response")
	el.CreateAttr("xmlns", xmltree.NSProtocol)
	el.CreateAttr("Version", "2.0")
	return el
}

// VerifyQuery checks a Redirect binding's signature over the query's bytes as sent.
func (s Signers) VerifyQuery(q *QuerySignature) error {
	algorithm, err := s.algorithm(q.Method)
	if err != nil {
		return err
	}
	for _, cert := range s.Certs {
		for _, encoded := range encodings(q.Value, cert) {
			if cert.CheckSignature(algorithm.x509, []byte(q.Content), encoded) == nil {
				return nil
			}
		}
	}
	return refusal.UnknownSigningKey.With(s.describe(), "a signature that none of them made over this query")
}

// algorithm looks up a signature method, and refuses one that is weak or forbidden.
func (s Signers) algorithm(method string) (signatureAlgorithm, error) {
	algorithm, known := signatureAlgorithms[method]
	if !known || strings.HasSuffix(method, "-sha1") && !s.AllowSHA1 {
		return algorithm, refusal.WeakAlgorithm.With("RSA or ECDSA with SHA-2", method)
	}
	return algorithm, s.Forbidden.Check(method)
}

// encodings returns a signature value in the forms worth trying. XML Signature
// writes ECDSA as r||s, Go reads only ASN.1, and Go IdPs send the latter.
func encodings(value []byte, cert *x509.Certificate) [][]byte {
	key, ok := cert.PublicKey.(*ecdsa.PublicKey)
	if !ok || len(value) != 2*((key.Params().BitSize+7)/8) {
		return [][]byte{value}
	}
	half := len(value) / 2
	der, _ := asn1.Marshal([]*big.Int{new(big.Int).SetBytes(value[:half]), new(big.Int).SetBytes(value[half:])})
	return [][]byte{der, value}
}

func (s Signers) describe() string {
	prints := make([]string, len(s.Certs))
	for i, cert := range s.Certs {
		prints[i] = Fingerprint(cert.Raw)
	}
	return "a signature by the key of " + strings.Join(prints, " or ")
}

// Fingerprint names a certificate in the log.
func Fingerprint(der []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(der)) }

// QuerySignature is the signature of a message in the Redirect binding, and what it covers.
type QuerySignature struct {
	Content, Method string
	Value           []byte
}
