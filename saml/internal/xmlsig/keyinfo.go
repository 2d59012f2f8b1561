package xmlsig

import (
	"github.com/beevik/etree"

	"github.com/samlward/samlward/saml/internal/xmltree"
)

// OfferedCertificate returns the first certificate in the KeyInfo of el's
// signature, in DER, or nil. Anyone can write it, so it may serve only to choose
// among keys that are trusted already.
func OfferedCertificate(el *etree.Element) []byte {
	for _, tag := range []string{"Signature", "KeyInfo", "X509Data", "X509Certificate"} {
		children := xmltree.Children(el, xmltree.NSSignature, tag)
		if len(children) == 0 {
			return nil
		}
		el = children[0]
	}
	der, _ := xmltree.DecodeBase64(xmltree.Text(el)) // what is damaged names no key
	return der
}
