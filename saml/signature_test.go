package saml_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
)

func keyOnCurve(t testing.TB, curve elliptic.Curve) demoidp.Key {
	t.Helper()
	private, err := ecdsa.GenerateKey(curve, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return demoidp.KeyOf(private, rigNow.AddDate(1, 0, 0))
}

func TestE26EachAssertionNeedsASignatureOverIt(t *testing.T) {
	r := newRig(t)
	r.accepts(r.around(r.signed()))
	r.accepts(r.Sign(r.around(r.unsigned())))
	r.accepts(r.Sign(r.around(r.signed())))
	r.judges(r.around(r.unsigned()), refusal.SignatureMissing)
	r.judges(r.around(demoidp.Encrypt(r.unsigned(), gatewayKey().Cert)), refusal.SignatureMissing)
	// A bad signature fails even beside a good one.
	r.judges(r.forger().Sign(r.around(r.signed())), refusal.UnknownSigningKey)
	r.judges(r.Sign(r.around(r.forger().Sign(r.unsigned()))), refusal.UnknownSigningKey)
}

func TestUnknownKeyIsToldFromAlteredContent(t *testing.T) {
	rsaKeys := []demoidp.Key{gatewayKey(), demoidp.SharedKey(0), strangerKey()}
	ecKeys := []demoidp.Key{keyOnCurve(t, elliptic.P384()), keyOnCurve(t, elliptic.P256()), keyOnCurve(t, elliptic.P256())}
	for name, keys := range map[string][]demoidp.Key{"RSA": rsaKeys, "ECDSA": ecKeys} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(g *rigging) {
				g.idp.Key = keys[1]
				g.offer.Keys = []demoidp.Key{ecKeys[0], rsaKeys[0], keys[1]}
			})
			r.accepts(r.around(r.signed()))
			r.accepts(r.around(edited(r.signed(), dropElement("Signature/KeyInfo"))))
			r.judges(r.around(edited(r.signed(), setText(atNameID, "bob"))), refusal.SignatureInvalid)
			r.judges(r.around(edited(r.signed(), setText("Signature/SignedInfo", "\n  "))), refusal.SignatureInvalid)
			r.contains("refusal", r.judges(demoidp.New(r.URL, keys[2]).Respond(r.login), refusal.UnknownSigningKey), "offered with certificate sha256:")
			// The message may name any certificate. Only the key that signed counts.
			r.judges(demoidp.New(r.URL, demoidp.Key{Private: keys[2].Private, Cert: keys[1].Cert}).Respond(r.login), refusal.SignatureInvalid)
			r.accepts(demoidp.New(r.URL, demoidp.Key{Private: keys[1].Private, Cert: keys[2].Cert}).Respond(r.login))
		})
	}
}

func TestCertificateDatesDoNotStopALogin(t *testing.T) {
	key := demoidp.SharedKey(0)
	backwards := &x509.Certificate{NotBefore: rigNow, NotAfter: rigNow.AddDate(-1, 0, 0)}
	var err error
	if backwards.Raw, err = x509.CreateCertificate(rand.Reader, backwards, backwards, key.Private.Public(), key.Private); err != nil {
		t.Fatal(err)
	}
	for _, published := range []demoidp.Key{demoidp.KeyOf(key.Private, rigNow.AddDate(-1, 0, 0)), demoidp.KeyOf(key.Private, rigNow.AddDate(15, 0, 0)), {Cert: backwards}} {
		r := newRig(t, func(g *rigging) { g.offer.Keys = []demoidp.Key{published} })
		r.accepts(r.Respond(r.login))
	}
}

func TestE81SHA1NeedsItsSetting(t *testing.T) {
	for allowed, want := range map[bool]*refusal.Reason{false: refusal.WeakAlgorithm, true: nil} {
		r := newRig(t, func(g *rigging) {
			g.idp.Hash = crypto.SHA1
			g.entry.AllowSHA1 = allowed
		})
		r.judges(r.Respond(r.login), want)
		r.notice(r.redirected(r.RedirectURL(r.logoutRequest(), "")), want)
	}
}

func TestDamagedSignatures(t *testing.T) {
	r := newRig(t)
	const info = "Signature/SignedInfo/"
	for _, c := range []assertionCase{
		{"no value", dropElement("Signature/SignatureValue"), refusal.SignatureInvalid},
		{"empty value", setText("Signature/SignatureValue", ""), refusal.SignatureInvalid},
		{"value not base64", setText("Signature/SignatureValue", "*"), refusal.SignatureInvalid},
		{"no SignedInfo", dropElement("Signature/SignedInfo"), refusal.WeakAlgorithm},
		{"no Reference", dropElement(info + "Reference"), refusal.SignatureInvalid},
		{"HMAC", setAttr(info+"SignatureMethod", "Algorithm", "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"), refusal.WeakAlgorithm},
		{"a method named like a library's error", setAttr(info+"CanonicalizationMethod", "Algorithm", "verification"), refusal.SignatureInvalid},
		{"another ID", setAttr(".", "ID", "_other"), refusal.SignatureInvalid},
		{"two signatures", func(el *etree.Element) { el.AddChild(el.SelectElement("Signature").Copy()) }, refusal.SignatureInvalid},
		{"a damaged key hint", setText("Signature/KeyInfo/X509Data/X509Certificate", "*"), nil},
	} {
		t.Run(c.name, func(t *testing.T) { r.in(t).judges(r.around(edited(r.signed(), c.edit)), c.want) })
	}
}

func TestOnlyASignaturesOwnCertificateLiesOutsideItsDigest(t *testing.T) {
	r := newRig(t)
	const certificate = "Signature/KeyInfo/X509Data/X509Certificate"
	signedTwice := func() *etree.Element { return r.Sign(r.around(r.signed())) }
	r.accepts(edited(signedTwice(), setText(certificate, "AAAA")))
	r.judges(edited(signedTwice(), setText("Assertion/"+certificate, "AAAA")), refusal.SignatureInvalid)
	r.judges(edited(signedTwice(), setText("Assertion/"+certificate, "")), refusal.SignatureInvalid)

	// An assertion's signature that is moved up to the Response vouches for neither.
	moved := r.around(r.signed())
	moved.AddChild(moved.FindElement("Assertion/Signature"))
	r.judges(moved, refusal.SignatureInvalid)
}

func TestCommentCannotCutANameShort(t *testing.T) {
	r := newRig(t)
	document := demoidp.Bytes(r.asserting(demoidp.Email, "admin@idp.test.other.test"))
	for _, split := range []string{"<!---->", "<![CDATA[]]>"} {
		explanation := r.sp.Explain(t.Context(), bytes.Replace(document, []byte("admin@idp.test"), []byte("admin@idp.test"+split), 1))
		r.must(explanation.Refusal)
		r.equal("user", explanation.Login.Identity.User, "admin@idp.test.other.test")
	}
}

func TestSignatureMayFollowAThousandElements(t *testing.T) {
	r := newRig(t)
	assertion := r.signed(inGroup(strings.Repeat("a</saml:AttributeValue><saml:AttributeValue>", 1500) + "z"))
	assertion.AddChild(assertion.SelectElement("Signature"))
	r.equal("groups", r.accepts(r.around(assertion)).Identity.Values("groups"), []string{"a", "z"})
}
