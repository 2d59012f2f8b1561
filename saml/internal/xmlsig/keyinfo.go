package xmlsig

import (
	"github.com/beevik/etree"

	"github.com/samlward/samlward/saml/internal/xmltree"
)

// OfferedCertificate returns the first certificate in the KeyInfo of el's
// signature, in DER, or nil. Anyone can write it, so it may serve only to choose
// among keys that are trusted already.
func OfferedCertificate(el *etree.Element) []byte { return certificateIn(certificateElement(el)) }

// certificateElement returns the first X509Certificate in the KeyInfo of el's signature, or nil.
func certificateElement(el *etree.Element) *etree.Element {
	signature := xmltree.Child(el, xmltree.NSSignature, "Signature")
	for _, keyInfo := range xmltree.Children(signature, xmltree.NSSignature, "KeyInfo") {
		for _, data := range xmltree.Children(keyInfo, xmltree.NSSignature, "X509Data") {
			if certs := xmltree.Children(data, xmltree.NSSignature, "X509Certificate"); len(certs) > 0 {
				return certs[0]
			}
		}
	}
	return nil
}

// certificateIn decodes an X509Certificate, which may be nil.
func certificateIn(el *etree.Element) []byte {
	der, _ := xmltree.DecodeBase64(xmltree.Text(el)) // what is damaged names no key
	return der
}
