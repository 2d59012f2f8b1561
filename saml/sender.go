package saml

import (
	"context"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/metadata"
	"github.com/samlward/samlward/saml/internal/xmlsig"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// messagePart is an element of a message, and whether a signature covers it.
type messagePart struct {
	// el is the element to read. If signed, it was parsed from the bytes that were digested.
	el *etree.Element
	// signed is set if a verified signature covers el: its own, or that of an element around it.
	signed bool
	// raw is the element as it arrived. It is only ever verified, never read. It keeps
	// namespace declarations that canonicalisation dropped from el, and that a
	// signature further in may need.
	raw *etree.Element
	// rawAlone is set for a decrypted element: raw without the declarations around
	// the ciphertext. An IdP may have signed it in its place, or before putting it there.
	rawAlone *etree.Element
}

func unsignedPart(el *etree.Element) messagePart { return messagePart{el: el, raw: el} }

// children returns the child elements that have one of the tags, in document order.
func (outer messagePart) children(namespace string, tags ...string) []messagePart {
	isOther := func(el *etree.Element) bool { return !slices.Contains(tags, el.Tag) || el.NamespaceURI() != namespace }
	elements := slices.DeleteFunc(xmltree.Elements(outer.el), isOther)
	raw := slices.DeleteFunc(xmltree.Elements(outer.raw), isOther)
	if len(elements) != len(raw) {
		return nil
	}
	parts := make([]messagePart, len(elements))
	for i := range elements {
		parts[i] = messagePart{el: elements[i], raw: raw[i], signed: outer.signed}
	}
	return parts
}

// sender is the IdP that a message claims to be from, and the means to prove it.
type sender struct {
	*metadata.IdP
	provider *Provider
	// isAuthority picks the keys of the attribute authority, in place of those for login and logout.
	isAuthority bool
	// refreshed keeps one message from waiting for newer metadata once for each of its assertions.
	refreshed bool
}

// senderNamedBy finds the IdP that el names as its Issuer.
func (p *Provider) senderNamedBy(ctx context.Context, el *etree.Element) (*sender, error) {
	issuer := issuerOf(el)
	if issuer == nil {
		return nil, refusal.IssuerMismatch.With("one Issuer", "")
	}
	idp, err := p.idps.Find(ctx, xmltree.Text(issuer))
	if err != nil {
		return nil, err
	}
	return &sender{IdP: idp, provider: p}, nil
}

// signers returns the keys and algorithms by which the sender may sign. offered
// is a certificate that the other side has shown, or nil.
func (s *sender) signers(offered []byte) xmlsig.Signers {
	role := &s.SSO
	if s.isAuthority {
		role = &s.Authority
	}
	return xmlsig.Signers{Certs: role.CertsToTry(offered), AllowSHA1: s.Entry.AllowSHA1, Forbidden: s.provider.config.ForbidAlgorithms}
}

// withKeys runs check with the sender's keys. After a signature by an unknown
// key it asks for newer metadata, and runs check again if there is some.
func (s *sender) withKeys(ctx context.Context, offered []byte, check func(xmlsig.Signers) error) error {
	err := check(s.signers(offered))
	if !errors.Is(err, refusal.UnknownSigningKey) || s.refreshed {
		return err
	}
	s.refreshed = true
	newer := s.provider.idps.Newer(ctx, s.IdP)
	if newer == nil {
		return err
	}
	s.IdP = newer
	return check(s.signers(offered))
}

// authenticate verifies the part's own signature. A part without one comes
// back as it was. A bad signature fails, even under a good one.
func (s *sender) authenticate(ctx context.Context, part messagePart) (messagePart, error) {
	if !xmlsig.IsSigned(part.raw) {
		return part, nil
	}
	var verified *etree.Element
	err := s.withKeys(ctx, xmlsig.OfferedCertificate(part.raw), func(keys xmlsig.Signers) (err error) {
		verified, err = keys.Verify(part.raw)
		if err == nil || part.rawAlone == nil {
			return err
		}
		if alone, aloneErr := keys.Verify(part.rawAlone); aloneErr == nil {
			verified = alone
			return nil
		}
		return err
	})
	if err != nil {
		return messagePart{}, err
	}
	if xmltree.TagOf(verified) != xmltree.TagOf(part.el) || xmltree.Attr(verified, "ID") != xmltree.Attr(part.el, "ID") {
		return messagePart{}, refusal.SignatureInvalid.With("a signature over "+xmltree.TagOf(part.el), "one over "+xmltree.TagOf(verified))
	}
	return messagePart{el: verified, raw: part.raw, signed: true}, nil
}
