package metadata

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/samlward/samlward/saml/internal/xmlsig"
	"github.com/samlward/samlward/saml/internal/xmlstream"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// storedCertificate is a certificate in DER. That takes a quarter of the memory
// of a parsed one, and the snapshots before and after a refresh share it.
type storedCertificate struct{ der unique.Handle[string] }

// parse cannot fail, since only certificates that were parsed are stored.
func (c storedCertificate) parse() *x509.Certificate { return parseCertificate([]byte(c.der.Value())) }

// keySet collects the signing keys of a role, each distinct key once. A key that
// cannot be used costs only itself.
type keySet struct {
	certs []*x509.Certificate
	// places holds the index in certs of each public key.
	places map[string]int
	// unusable says what was wrong with the last key that was left out.
	unusable string
}

// maxKeysTried bounds the keys that are tried in turn, since anyone can send a message that none has signed.
const maxKeysTried = 128

// signingKeys are the keys of a role, in the order of its metadata.
type signingKeys struct {
	certs []storedCertificate
	// further holds those after the first maxKeysTried, by the hash of their public key.
	further map[[sha256.Size]byte]storedCertificate
}

func (k *keySet) stored() signingKeys {
	keys := signingKeys{certs: make([]storedCertificate, len(k.certs))}
	if len(k.certs) > maxKeysTried {
		keys.further = map[[sha256.Size]byte]storedCertificate{}
	}
	for i, cert := range k.certs {
		keys.certs[i].der = unique.Make(string(cert.Raw))
		if i >= maxKeysTried {
			keys.further[sha256.Sum256(cert.RawSubjectPublicKeyInfo)] = keys.certs[i]
		}
	}
	return keys
}

// SigningCerts returns the certificates whose keys may sign for the role.
func (r *Role) SigningCerts() []*x509.Certificate { return parseAll(r.keys.certs) }

// CertsToTry returns the part of SigningCerts that one message may be checked
// against: the first maxKeysTried, and before them a further one that has the key
// of offered. offered is a certificate in DER, or nil. It is never returned itself.
func (r *Role) CertsToTry(offered []byte) []*x509.Certificate {
	certs := parseAll(r.keys.certs[:min(len(r.keys.certs), maxKeysTried)])
	if len(r.keys.further) == 0 {
		return certs
	}
	if cert := parseCertificate(offered); cert != nil {
		if listed, ok := r.keys.further[sha256.Sum256(cert.RawSubjectPublicKeyInfo)]; ok {
			return slices.Insert(certs, 0, listed.parse())
		}
	}
	return certs
}

func parseAll(stored []storedCertificate) []*x509.Certificate {
	certs := make([]*x509.Certificate, len(stored))
	for i, cert := range stored {
		certs[i] = cert.parse()
	}
	return certs
}

// addDescriptor adds the key of a KeyDescriptor. One without a use signs too (E62).
func (k *keySet) addDescriptor(descriptor *xmlstream.Element) {
	if use := descriptor.Attrs.Get("use"); use != "" && !strings.EqualFold(use, "signing") {
		return
	}
	info := below([]*xmlstream.Element{descriptor}, "KeyInfo")
	var chain [][]byte
	for _, encoded := range below(info, "X509Data", "X509Certificate") {
		chain = append(chain, decodeCertificate(encoded.Text))
	}
	certs := endEntityCertificates(chain)
	if len(certs) == 0 {
		if cert, err := xmlsig.WrapKey(bareKey(info)); err == nil {
			certs = append(certs, cert)
		} else if len(chain) == 0 {
			k.unusable = "a KeyDescriptor with no readable certificate or key in it"
			return
		}
	}
	k.add(certs)
}

// addChain adds the certificates of one file.
func (k *keySet) addChain(chain [][]byte) { k.add(endEntityCertificates(chain)) }

func (k *keySet) add(certs []*x509.Certificate) {
	if len(certs) == 0 {
		k.unusable = "a certificate that is damaged, or whose key is neither RSA nor ECDSA"
	}
	if k.places == nil {
		k.places = map[string]int{}
	}
	for _, cert := range certs {
		place, isRepeated := k.places[string(cert.RawSubjectPublicKeyInfo)]
		switch {
		case keyBits(cert) == 0:
			k.unusable = "a key that is neither ECDSA nor sound RSA of 1024 to 16384 bits"
		case !isRepeated:
			k.places[string(cert.RawSubjectPublicKeyInfo)] = len(k.certs)
			k.certs = append(k.certs, cert)
		case cert.NotAfter.After(k.certs[place].NotAfter):
			k.certs[place] = cert // a renewed certificate stands for its key
		}
	}
}

// keyBits is zero for a key that cannot verify anything here.
func keyBits(cert *x509.Certificate) int {
	switch key := cert.PublicKey.(type) {
	case *rsa.PublicKey:
		// crypto/rsa's complaint about a malformed key would end the trial of the good ones.
		isSound := key.N.Bit(0) == 1 && key.E%2 == 1 && key.E >= 3 && key.E <= math.MaxInt32
		if bits := key.N.BitLen(); isSound && bits >= 1024 && bits <= 16384 {
			return bits
		}
	case *ecdsa.PublicKey:
		return key.Params().BitSize
	}
	return 0
}

// endEntityCertificates parses a chain and drops its CAs. A CA's certificate may
// come along with the IdP's, but its key is not the IdP's.
func endEntityCertificates(chain [][]byte) []*x509.Certificate {
	var certs []*x509.Certificate
	issuers := map[string]bool{}
	for _, der := range chain {
		cert := parseCertificate(der)
		if cert == nil {
			continue
		}
		certs = append(certs, cert)
		if string(cert.RawIssuer) != string(cert.RawSubject) {
			issuers[string(cert.RawIssuer)] = true
		}
	}
	// The certificate that could not be read may be the one that a CA issued.
	isBroken := len(certs) < len(chain)
	return slices.DeleteFunc(certs, func(cert *x509.Certificate) bool {
		return issuers[string(cert.RawSubject)] || isBroken && cert.IsCA
	})
}

var pemArmour = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// decodeCertificate returns the DER in the text of an X509Certificate. It also
// takes a PEM file that was pasted in whole, or encoded once more.
func decodeCertificate(text string) []byte {
	const sequenceTag = 0x30
	der := []byte(text)
	for range 2 {
		if len(der) > 0 && der[0] != sequenceTag {
			bare := strings.Join(strings.Fields(pemArmour.ReplaceAllString(string(der), "")), "")
			der, _ = base64.RawStdEncoding.DecodeString(strings.TrimRight(bare, "=")) // what is damaged will not parse
		}
	}
	return der
}

// parseCertificate returns nil if der holds no key.
func parseCertificate(der []byte) *x509.Certificate {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		cert = parseOddCertificate(der)
	}
	// Dates do not count (E69), but goxmldsig needs some moment that lies within them.
	if cert != nil && cert.NotAfter.Before(cert.NotBefore) {
		cert.NotBefore = cert.NotAfter
	}
	return cert
}

// parseOddCertificate reads what matters of a certificate that Go will not parse,
// such as one with a negative serial number.
func parseOddCertificate(der []byte) *x509.Certificate {
	var odd struct {
		Body struct {
			Version                                           int `asn1:"optional,explicit,tag:0"`
			Serial, Algorithm, Issuer, Validity, Subject, Key asn1.RawValue
		}
	}
	_, _ = asn1.Unmarshal(der, &odd) // a failure leaves no key
	key, _ := x509.ParsePKIXPublicKey(odd.Body.Key.FullBytes)
	cert, err := xmlsig.WrapKey(key)
	if err != nil {
		return nil
	}
	cert.Raw = der
	cert.RawIssuer = odd.Body.Issuer.FullBytes
	cert.RawSubject = odd.Body.Subject.FullBytes
	var validity struct{ NotBefore, NotAfter time.Time }
	if _, err := asn1.Unmarshal(odd.Body.Validity.FullBytes, &validity); err == nil {
		cert.NotAfter = validity.NotAfter
	}
	return cert
}

var namedCurves = map[string]elliptic.Curve{
	"urn:oid:1.2.840.10045.3.1.7": elliptic.P256(),
	"urn:oid:1.3.132.0.34":        elliptic.P384(),
	"urn:oid:1.3.132.0.35":        elliptic.P521(),
}

// bareKey returns the key that a KeyInfo holds without a certificate, or nil.
func bareKey(info []*xmlstream.Element) crypto.PublicKey {
	decoded := func(path ...string) []byte {
		for _, element := range below(info, path...) {
			if raw, err := xmltree.DecodeBase64(element.Text); err == nil {
				return raw
			}
		}
		return nil
	}
	if exponent := decoded("KeyValue", "RSAKeyValue", "Exponent"); len(exponent) > 0 && len(exponent) <= 4 {
		modulus := decoded("KeyValue", "RSAKeyValue", "Modulus")
		return &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: int(new(big.Int).SetBytes(exponent).Int64())}
	}
	for _, named := range below(info, "KeyValue", "ECKeyValue", "NamedCurve") {
		if curve := namedCurves[named.Attrs.Get("URI")]; curve != nil {
			if key, err := ecdsa.ParseUncompressedPublicKey(curve, decoded("KeyValue", "ECKeyValue", "PublicKey")); err == nil {
				return key
			}
		}
	}
	key, _ := x509.ParsePKIXPublicKey(decoded("DEREncodedKeyValue"))
	return key
}
