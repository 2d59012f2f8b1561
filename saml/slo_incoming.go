package saml

import (
	"context"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/beevik/etree"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/metadata"
	"github.com/samlward/samlward/saml/internal/xmlsig"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// NoticeKind says what an IdP's message is about.
type NoticeKind int

// The kinds of Notice.
const (
	// LogoutRequested asks that the sessions in Subject end.
	LogoutRequested NoticeKind = iota + 1
	// LogoutAnswered answers the request InResponseTo with Outcome.
	LogoutAnswered
	// NameIDChanged gives Subject the value NewID, and nothing else (E12).
	NameIDChanged
	// NameIDTerminated retires Subject's NameID. It ends no session (E8).
	NameIDTerminated
)

// Notice is a verified logout or name management message. The caller must record Used before acting.
//
// There is one exception. A LogoutResponse without a signature asks for nothing,
// so it is not refused, but it proves nothing either: its Outcome is a refusal
// and its Used is empty.
type Notice struct {
	Kind NoticeKind
	// Subject names the IdP and, in a request, the user and the sessions that are meant.
	Subject identity.Logout
	// Issued is the message's IssueInstant, on the IdP's clock.
	Issued time.Time
	// NewID is set for NameIDChanged.
	NewID string
	// InResponseTo and Outcome are set for LogoutAnswered. Outcome is nil if the IdP confirms a complete logout.
	InResponseTo string
	Outcome      error
	Used         UsedID
}

// noticeLifetime is how long after IssueInstant a notice is accepted, in addition to the skew.
const noticeLifetime = 5 * time.Minute

// The messages that Receive takes.
const (
	tagLogoutRequest       = "LogoutRequest"
	tagLogoutResponse      = "LogoutResponse"
	tagManageNameIDRequest = "ManageNameIDRequest"
)

// Exchange is a message that came to the logout or name management endpoint,
// and the way to answer it.
type Exchange struct {
	// Notice is nil when the message is refused.
	Notice *Notice

	provider *Provider
	message  *Message
	// tag and id are the message's. They are empty if it is of no kind that Receive takes.
	tag, id string
	// verified is the sender, once its signature has been verified.
	verified *metadata.IdP
}

// Receive verifies a logout or name management message that came to path, as
// the browser sent it. The Exchange is never nil, so that a refusal can be answered too.
func (p *Provider) Receive(ctx context.Context, m *Message, path string) (*Exchange, error) {
	x := &Exchange{provider: p, message: m}
	if err := p.checkCall(m); err != nil {
		return x, err
	}
	var err error
	x.Notice, err = x.read(p.idps.MarkLarge(ctx, len(m.document)), path)
	return x, err
}

func (x *Exchange) read(ctx context.Context, path string) (*Notice, error) {
	root, err := x.message.root()
	if err != nil {
		return nil, err
	}
	if !xmltree.Is(root, xmltree.NSProtocol, tagManageNameIDRequest) && !xmltree.Is(root, xmltree.NSProtocol, tagLogoutResponse) {
		if err := expectMessage(root, tagLogoutRequest); err != nil {
			return nil, err
		}
	}
	x.tag = root.Tag
	x.id = xmltree.Attr(root, "ID")
	if x.tag == tagManageNameIDRequest && !x.provider.config.ManageNameID {
		return nil, refusal.NotEnabled.With("sp.manage_name_id", "a ManageNameIDRequest")
	}
	from, err := x.provider.senderNamedBy(ctx, root)
	if err != nil {
		return nil, err
	}
	part, err := x.authenticate(ctx, from, root)
	switch {
	case err != nil:
		return nil, err
	case part.signed:
		x.verified = from.IdP
		return x.readVerified(part.el, path)
	case x.tag == tagLogoutResponse:
		return &Notice{
			Kind:         LogoutAnswered,
			Subject:      identity.Logout{IdP: from.EntityID},
			InResponseTo: xmltree.Attr(root, "InResponseTo"),
			Outcome:      errUnsignedLogoutResponse(),
		}, nil
	}
	return nil, refusal.SignatureMissing.With("a signed "+x.tag, "")
}

// authenticate verifies the signature in the query if there is one, and else that in the XML.
func (x *Exchange) authenticate(ctx context.Context, from *sender, root *etree.Element) (messagePart, error) {
	query := x.message.query
	if query == nil {
		return from.authenticate(ctx, unsignedPart(root))
	}
	if err := from.withKeys(ctx, nil, func(keys xmlsig.Signers) error { return keys.VerifyQuery(query) }); err != nil {
		return messagePart{}, err
	}
	return messagePart{el: root, raw: root, signed: true}, nil
}

func (x *Exchange) readVerified(el *etree.Element, path string) (*Notice, error) {
	p := x.provider
	entityID := x.verified.EntityID
	l := p.newChecklist(el.Tag)
	n := &Notice{Subject: identity.Logout{IdP: entityID}, Issued: l.checkHeader(el)}
	n.Used = UsedID{ID: entityID + " " + xmltree.Attr(el, "ID"), Until: n.Issued.Add(noticeLifetime + l.skew)}
	l.checkIssuer(el, entityID)
	l.requireAfter("IssueInstant", n.Issued, l.now.Add(-noticeLifetime-l.skew), refusal.Expired)
	l.checkValidityPeriod(el)
	if destination := xmltree.Attr(el, "Destination"); destination != "" || x.message.binding != xmltree.BindingSOAP {
		l.requireAddress("Destination", refusal.DestinationMismatch, p.origin+path, destination)
	}
	switch el.Tag {
	case tagLogoutResponse:
		n.Kind = LogoutAnswered
		n.InResponseTo = xmltree.Attr(el, "InResponseTo")
		n.Outcome = p.logoutOutcome(el)
	case tagLogoutRequest:
		l.record("NameID", x.readLogoutRequest(el, n))
	default:
		l.record("NameID", x.readManageNameIDRequest(el, n))
	}
	if l.failure != nil {
		return nil, l.failure
	}
	return n, nil
}

func (x *Exchange) readLogoutRequest(el *etree.Element, n *Notice) (err error) {
	n.Kind = LogoutRequested
	for _, index := range xmltree.Children(el, xmltree.NSProtocol, "SessionIndex") {
		if value := xmltree.Text(index); value != "" {
			n.Subject.SessionIndexes = append(n.Subject.SessionIndexes, value)
		}
	}
	n.Subject.NameID, err = x.provider.readNameID(el)
	return err
}

func (x *Exchange) readManageNameIDRequest(el *etree.Element, n *Notice) error {
	nameID, err := x.provider.readNameID(el)
	if err != nil {
		return err
	}
	// E55. A request that states no Format can only mean the one that logins must have.
	impliesTransient := formatOf(nameID) == identity.Unspecified && x.verified.Entry.NameIDFormat == xmltree.FormatTransient
	if nameID.IsTransient() || impliesTransient {
		return refusal.NameIDInvalid.With("a stable NameID to manage", "a transient one")
	}
	n.Subject.NameID = nameID
	if xmltree.Has(el, xmltree.NSProtocol, "Terminate") {
		n.Kind = NameIDTerminated
		return nil
	}
	newID := xmltree.Child(el, xmltree.NSProtocol, "NewID")
	if encrypted := xmltree.Child(el, xmltree.NSProtocol, "NewEncryptedID"); encrypted != nil {
		if newID, err = x.provider.decrypt(encrypted, xmltree.NSProtocol, "NewID"); err != nil {
			return err
		}
	}
	n.Kind = NameIDChanged
	n.NewID = xmltree.Text(newID)
	if n.NewID == "" || utf8.RuneCountInString(n.NewID) > maxPersistentID {
		return refusal.NameIDInvalid.With("Terminate, or a NewID of 1 to 256 characters", n.NewID)
	}
	return nil
}

// Answer writes the signed reply: Success if outcome is nil. It returns nil
// where there is no one to tell: the message was itself an answer, came through
// a browser from an unproven sender, or is from an IdP with no such endpoint.
// Over SOAP a refusal is an answer too, not a fault (E19).
func (x *Exchange) Answer(outcome error) (*Outgoing, error) {
	var tag string
	switch x.tag {
	case tagLogoutRequest:
		tag = tagLogoutResponse
	case tagManageNameIDRequest:
		tag = "ManageNameIDResponse"
	default:
		return nil, nil
	}
	service, ok := x.returnAddress()
	if !ok {
		return nil, nil
	}
	answer := x.provider.newMessage(tag, service.ResponseLocation) // E41
	// A stranger does not get to choose text that we sign.
	if x.verified != nil {
		answer.CreateAttr("InResponseTo", x.id)
	}
	writeStatus(answer, outcome)
	return x.provider.encode(answer, delivery{to: x.verified, binding: service.Binding, relayState: x.message.RelayState})
}

// returnAddress returns the endpoint for the answer to a request, by the request's binding if possible.
func (x *Exchange) returnAddress() (metadata.Service, bool) {
	if x.message.binding == xmltree.BindingSOAP {
		return metadata.Service{Binding: xmltree.BindingSOAP}, true
	}
	if x.verified == nil {
		return metadata.Service{}, false
	}
	services := x.verified.SSO.Logout
	if x.tag == tagManageNameIDRequest {
		services = x.verified.SSO.ManageNameID
	}
	return metadata.PickEndpoint(services, x.message.binding, xmltree.BindingRedirect, xmltree.BindingPOST)
}

func writeStatus(answer *etree.Element, outcome error) {
	el := answer.CreateElement("samlp:Status")
	code := el.CreateElement("samlp:StatusCode")
	if outcome == nil {
		code.CreateAttr("Value", xmltree.StatusSuccess)
		return
	}
	reason := refusal.From(outcome).Reason
	if reason.Status < http.StatusInternalServerError {
		code.CreateAttr("Value", xmltree.StatusRequester)
	} else {
		code.CreateAttr("Value", xmltree.StatusResponder)
	}
	el.CreateElement("samlp:StatusMessage").SetText(reason.Name)
}

// Fault returns a SOAP fault if the message came by SOAP, for when it was not
// SAML enough to answer. Otherwise it returns nil.
func (x *Exchange) Fault(err error) *Outgoing {
	if x.message == nil || x.message.binding != xmltree.BindingSOAP {
		return nil
	}
	fault := etree.NewElement("soap:Fault")
	fault.CreateElement("faultcode").SetText("soap:Client")
	fault.CreateElement("faultstring").SetText(refusal.From(err).Reason.Name)
	return &Outgoing{Body: soapEnvelope(fault), ContentType: mediaTypeSOAP}
}
