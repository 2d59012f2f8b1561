package metadata

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/pemfile"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/xmlstream"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

const (
	// memberCacheFloor keeps one member from having a whole federation fetched again and again.
	memberCacheFloor = 10 * time.Minute
	// maxListings bounds the IdPs of one document, usable or not. The largest federations have a tenth of that.
	maxListings = 100_000
	// maxGroupDepth bounds the groups within groups of an aggregate.
	maxGroupDepth = 1024
)

var (
	// errWithdrawn marks a good answer that no longer vouches for the IdP. Unlike a
	// bad answer, it ends the use of the last good copy.
	errWithdrawn = errors.New("the IdP is not trusted while that is so")
	// errValidTooLong marks a document that may be accepted later as it is.
	errValidTooLong = errors.New("which is further off than max_validity allows")
)

// snapshot is the usable part of one metadata document. It never changes.
type snapshot struct {
	subject subject
	// federated is set if the IdPs come from a whole aggregate or query service.
	federated bool
	lifetime

	idps       map[string]*IdP
	bySourceID map[SourceID]*IdP
	// unusable says, by entity ID, why an IdP that the document lists was left out.
	unusable map[string]string
	// skipped says why the first few IdPs or groups were left out, and skippedCount counts all.
	skipped      []string
	skippedCount int
}

// subject is what a document is about: an aggregate, or one entity.
type subject struct {
	isAggregate bool
	entityID    string
}

// onlyIdP returns nil unless there is exactly one.
func (s *snapshot) onlyIdP() *IdP {
	if len(s.idps) == 1 {
		for _, idp := range s.idps {
			return idp
		}
	}
	return nil
}

// noIdPsError says that a well-formed document has no usable IdP.
type noIdPsError struct {
	error
	subject  subject
	unusable map[string]string
}

func (e *noIdPsError) Unwrap() error { return e.error }

// read verifies a document if the entry asks for that, and reads it entity by
// entity, so that a bad one costs only itself.
func (s *source) read(doc *document) (*snapshot, error) {
	open := doc.opener()
	if _, err := peekSubject(open); err != nil {
		return nil, err
	}
	if len(s.entry.SigningCerts) == 0 {
		result, err := s.readEntities(xmlstream.NewScanner(s.withProgress(open(), "reading", doc.size)))
		return result, explain(err)
	}
	certs, err := pemfile.Certificates(s.entry.SigningCerts...)
	if err != nil {
		return nil, fmt.Errorf("signing_certs: %w", err)
	}
	pass := 0
	openPass := func() io.Reader {
		pass++
		step := "verifying"
		if pass > 2 {
			step = "reading"
		}
		return s.withProgress(open(), step, doc.size)
	}
	result, err := xmlstream.ReadSigned(openPass, xmlstream.Trust{Certs: certs, AllowSHA1: s.entry.AllowSHA1}, s.readEntities)
	return result, explain(err)
}

// peekSubject reads the root's start tag, which is not verified. So its result
// may serve only to refuse a document.
func peekSubject(open func() io.Reader) (subject, error) {
	root, err := xmlstream.NewScanner(open()).Root()
	if err != nil {
		return subject{}, explainNoRoot(open(), err)
	}
	about, err := subjectOf(root)
	if err != nil && strings.EqualFold(root.Name.Local, "html") {
		return subject{}, explainNoRoot(open(), err)
	}
	return about, err
}

func subjectOf(root *xmlstream.Token) (subject, error) {
	switch {
	case isGroup(root):
		return subject{isAggregate: true}, nil
	case isEntity(root):
		return subject{entityID: root.Attrs.Get("entityID")}, nil
	}
	name := "{" + root.Name.Space + "}" + root.Name.Local
	return subject{}, fmt.Errorf("this is not SAML 2.0 metadata: its root is %.200q, not an EntityDescriptor in the namespace %s", name, xmltree.NSMetadata)
}

func isGroup(start *xmlstream.Token) bool {
	return start.Name.Is(xmltree.NSMetadata, "EntitiesDescriptor")
}

func isEntity(start *xmlstream.Token) bool {
	return start.Name.Is(xmltree.NSMetadata, "EntityDescriptor")
}

// readEntities makes a snapshot of a whole document. It has no other effect.
func (s *source) readEntities(scanner *xmlstream.Scanner) (*snapshot, error) {
	root, err := scanner.Root()
	if err != nil {
		return nil, err
	}
	result := &snapshot{idps: map[string]*IdP{}, unusable: map[string]string{}, bySourceID: map[SourceID]*IdP{}}
	if result.subject, err = subjectOf(root); err != nil {
		return nil, err
	}
	result.federated = s.entry.EntityID == "" && (result.subject.isAggregate || s.entry.MDQ != "")
	r := &documentReader{
		scanner:  scanner,
		only:     s.only,
		result:   result,
		entities: newEntityReader(s.entry, result.federated, s.env.validityTime()),
	}
	if err := s.checkRootLifetime(root, result); err != nil {
		return nil, err
	}
	if err := r.readElement(root, lifetime{}); err != nil {
		return nil, err
	}
	if _, err := scanner.Root(); !errors.Is(err, io.EOF) { // a second root is an error
		return nil, err
	}

	if len(result.idps) == 0 {
		why := errors.New(r.whyNone())
		// An answer about other entities still speaks for the federation.
		if r.others > 0 && result.subject.isAggregate || r.isNoIdP && s.isOnDemand() {
			why = fmt.Errorf("%w; %w", why, errWithdrawn)
		}
		return nil, &noIdPsError{error: why, subject: result.subject, unusable: result.unusable}
	}
	for entityID, idp := range result.idps {
		result.bySourceID[SourceOf(entityID)] = idp
	}
	return result, nil
}

// checkRootLifetime holds the root's validUntil to the clock and to max_validity.
func (s *source) checkRootLifetime(root *xmlstream.Token, result *snapshot) error {
	own, err := lifetimeOf(root.Attrs)
	if result.subject.isAggregate {
		result.lifetime = own
		if own.expired(s.env.validityTime()) {
			return errors.New("the aggregate " + own.whyExpired())
		}
	}
	switch latest := s.env.Now().Add(s.entry.MaxValidity).Add(s.env.ClockSkew); {
	case s.entry.MaxValidity == 0:
	case err != nil:
		return fmt.Errorf("the metadata %w", err)
	case own.validUntil.IsZero():
		return errors.New("the metadata has no validUntil on its root, which max_validity demands")
	case own.validUntil.After(latest):
		return fmt.Errorf("the metadata is valid until %s, %w", xmltree.FormatTime(own.validUntil), errValidTooLong)
	}
	return nil
}

// documentReader walks through the groups and entities of one document.
type documentReader struct {
	scanner  *xmlstream.Scanner
	entities *entityReader
	// only is the one entity ID that is wanted, or "" for all.
	only   string
	result *snapshot

	// others counts the entities that are not wanted, and lastOther says what the last one is.
	others    int
	lastOther string
	// isNoIdP is set if an entity that was wanted is no SAML 2.0 IdP.
	isNoIdP bool
}

// readElement reads to the end of the element whose start tag is start.
func (r *documentReader) readElement(start *xmlstream.Token, outer lifetime) error {
	switch entityID := start.Attrs.Get("entityID"); {
	case isGroup(start) && start.Depth >= maxGroupDepth:
		r.noteSkipped(fmt.Sprintf("a group of entities lies within %d others", maxGroupDepth))
	case isGroup(start):
		own, err := lifetimeOf(start.Attrs)
		if err == nil {
			return r.readGroup(outer.narrowed(own))
		}
		r.noteSkipped("a group of entities " + err.Error())
	case !isEntity(start):
	case r.only != "" && r.only != entityID:
		r.passOver(entityID, fmt.Sprintf("not the entity_id %q", r.only))
	case r.entities.entry.excludes(entityID):
		r.passOver(entityID, "listed in exclude")
	default:
		return r.readEntity(strings.Clone(entityID), outer)
	}
	return r.scanner.Skip()
}

func (r *documentReader) readGroup(inForce lifetime) error {
	for {
		token, err := r.scanner.Next()
		if tooLarge, ok := errors.AsType[*xmlstream.TooLargeError](err); ok {
			r.noteSkipped("a member " + tooLarge.Error())
			continue
		}
		if err != nil || token.Kind == xmlstream.EndTag {
			return err
		}
		if token.Kind == xmlstream.StartTag {
			if err := r.readElement(token, inForce); err != nil {
				return err
			}
		}
	}
}

func (r *documentReader) readEntity(entityID string, outer lifetime) error {
	if len(r.result.idps)+len(r.result.unusable) >= maxListings {
		return fmt.Errorf("the metadata has more than %d IdPs", maxListings)
	}
	entity, err := r.scanner.Element()
	if tooLarge, ok := errors.AsType[*xmlstream.TooLargeError](err); ok {
		r.leaveOut(entityID, tooLarge)
		return nil
	}
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(entity.All(xmltree.NSMetadata, "IDPSSODescriptor"), speaksSAML2) { // E77
		r.isNoIdP = true
		r.passOver(entityID, describeOtherEntity(entity))
		return nil
	}
	if r.result.idps[entityID] != nil || r.result.unusable[entityID] != "" {
		r.leaveOut(entityID, errors.New("is listed twice, so neither listing is used"))
		return nil
	}
	idp, err := r.entities.read(entityID, entity, outer)
	if err != nil {
		r.leaveOut(entityID, err)
		return nil
	}
	r.add(idp)
	return nil
}

func (r *documentReader) add(idp *IdP) {
	r.result.idps[idp.EntityID] = idp
	own := idp.lifetime
	if r.result.federated && r.only == "" {
		// A member's expiry is its own, and Find notices it.
		own = lifetime{}
		if idp.cacheFor != 0 {
			own.cacheFor = max(idp.cacheFor, memberCacheFloor)
		}
	}
	r.result.lifetime = r.result.narrowed(own)
}

// leaveOut records an IdP that cannot be used. why is the rest of a sentence about it.
func (r *documentReader) leaveOut(entityID string, why error) {
	sentence := fmt.Sprintf("the IdP %q %v", refusal.Clip(entityID), why)
	delete(r.result.idps, entityID)
	if entityID != "" && len(entityID) <= maxEntityIDSize {
		r.result.unusable[entityID] = sentence
	}
	r.noteSkipped(sentence)
}

func (r *documentReader) noteSkipped(why string) {
	r.result.skippedCount++
	if len(r.result.skipped) < maxSkippedShown {
		r.result.skipped = append(r.result.skipped, why)
	}
}

func (r *documentReader) passOver(entityID, what string) {
	r.others++
	r.lastOther = fmt.Sprintf("%q, which is %s", refusal.Clip(entityID), what)
}

// whyNone says why the document gave no usable IdP.
func (r *documentReader) whyNone() string {
	switch {
	case len(r.result.skipped) > 0:
		return r.result.skipped[0]
	case r.others == 1:
		return "the metadata describes only " + r.lastOther
	case r.only != "":
		return fmt.Sprintf("the metadata has no SAML 2.0 IdP with the entity_id %q", r.only)
	}
	return "the metadata describes no SAML 2.0 identity provider (IDPSSODescriptor)"
}
