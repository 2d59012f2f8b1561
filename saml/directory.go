package saml

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/samlward/samlward/saml/internal/metadata"
)

// Options are the settings of a Directory that do not depend on the IdP. The
// zero value keeps nothing on disk, logs nothing and uses the system's clock.
type Options struct {
	// CacheDir is the folder that holds the last good copy of fetched metadata.
	CacheDir string
	// ReadOnly reads CacheDir but does not write it.
	ReadOnly bool
	// Log gets a record of each document that is loaded, and of each failed refresh.
	Log *slog.Logger
	// Now is the clock of the Directory and of every Provider that uses it.
	Now func() time.Time
	// ClockSkew is how long metadata stays in use after its validUntil.
	ClockSkew time.Duration
	// Progress is told, in a line for people, how far a large document has been
	// downloaded, verified or read. It is never called by two goroutines at once.
	Progress func(line string)
	// Previous is the Directory that this one replaces in a reload. With it, Lacks
	// knows which IdPs the reload removed without waiting for other entries.
	Previous *Directory
}

// Directory is the set of trusted IdPs. It is safe for concurrent use. The zero
// value trusts none.
//
// With several entries, one of them answers for each entity ID: the entry with
// that EntityID, or else a file for that one IdP, or else a federation, and last
// an IdP that names itself in metadata that is fetched. A fetched aggregate counts
// as a federation only if its entry has SigningCerts.
type Directory struct {
	inner *metadata.Directory
	// calls bounds the back-channel calls of all providers that use the directory.
	calls chan struct{}
}

// IdP is an identity provider as its metadata describes it. It never changes:
// fresh metadata makes a new one.
type IdP struct {
	// EntityID is the name by which the IdP signs its messages.
	EntityID string
	// Name is for people: the entry's name, or else the one in the metadata, in English if it has that.
	Name string
	// Names holds the name in each language of the metadata. It is empty if the entry gives the name.
	Names []LocalName
	// Keywords are further words to find the IdP by, in any language.
	Keywords []string
	// Logo is a small image as a data: URI, or "". A logo at an address is left
	// out, since loading it would tell its server of the visitor.
	Logo string
	// Hidden is set for a member of a federation that asks not to be offered in a list.
	Hidden bool
	// ErrorURL is the IdP's page for users whose login failed, or "".
	ErrorURL string
	// LogoutURL is the entry's sign-out page for an IdP with no Single Logout, or "".
	LogoutURL string

	inner *metadata.IdP
}

// LocalName is a name in one language.
type LocalName struct {
	// Language is a tag such as en or de-CH, or "".
	Language string
	// Text is the name.
	Text string
}

// publicIdP returns nil for nil.
func publicIdP(idp *metadata.IdP) *IdP {
	if idp == nil {
		return nil
	}
	public := &IdP{
		EntityID:  idp.EntityID,
		Name:      idp.Name,
		Keywords:  slices.Clone(idp.Keywords),
		Logo:      idp.Logo,
		Hidden:    idp.Hidden,
		ErrorURL:  idp.ErrorURL,
		LogoutURL: idp.Entry.LogoutURL,
		inner:     idp,
	}
	for _, name := range idp.Names {
		public.Names = append(public.Names, LocalName(name))
	}
	return public
}

// NewDirectory returns a directory that is empty until Load.
func NewDirectory(entries []IdPConfig, options Options) *Directory {
	converted := metadata.Options{
		CacheDir:  options.CacheDir,
		ReadOnly:  options.ReadOnly,
		Log:       options.Log,
		Now:       options.Now,
		ClockSkew: options.ClockSkew,
		Progress:  options.Progress,
	}
	return &Directory{
		inner: metadata.NewDirectory(convertEntries(entries), converted, options.Previous.idps()),
		calls: make(chan struct{}, maxCalls),
	}
}

// noIdPs stands in for the contents of a Directory that NewDirectory did not make.
var noIdPs = metadata.NewDirectory(nil, metadata.Options{}, nil)

func (d *Directory) idps() *metadata.Directory {
	if d == nil || d.inner == nil {
		return noIdPs
	}
	return d.inner
}

// Load reads every entry's metadata, from the copy in CacheDir where there is a
// good one. It reports failures that may pass apart from settings that are wrong.
//
// The former are a server that cannot be reached, and a bad answer from one while
// another entry works. They also include an aggregate that is still being verified
// when ctx ends, which comes into use when that is done.
func (d *Directory) Load(ctx context.Context) (unreachable, wrong error) { return d.idps().Load(ctx) }

// Watch keeps the metadata fresh until ctx ends.
func (d *Directory) Watch(ctx context.Context) { d.idps().Watch(ctx) }

// Ready reports whether some entry can be used, so that one that is down does not take out the rest.
func (d *Directory) Ready() bool { return d.idps().Ready() }

// Several reports whether there can be more than one IdP: there are several
// entries, or one for a whole aggregate or query service. Each IdP is then held
// to its own users and domains.
func (d *Directory) Several() bool { return d.idps().Several() }

// Lacks reports whether an IdP is certainly not trusted, so that its sessions
// must end. It is false while an entry that may list the IdP has not answered.
// It never uses the network.
func (d *Directory) Lacks(entityID string) bool { return d.idps().Lacks(entityID) }

// Disowns reports whether a session of that IdP and user must be refused: the
// directory lacks the IdP, or the user's name belongs to another entry. Unlike
// Lacks, it waits up to two seconds for a query service's first answer about the IdP.
func (d *Directory) Disowns(ctx context.Context, entityID, user string) bool {
	return d.idps().Disowns(ctx, entityID, user)
}

// DisownsNow is Disowns by what is known already. It never uses the network.
func (d *Directory) DisownsNow(entityID, user string) bool {
	return d.idps().DisownsNow(entityID, user)
}

// Sole returns the IdP if there is only one to sign in at. If the visitor has
// to choose, it returns nil and no error.
func (d *Directory) Sole(ctx context.Context) (*IdP, error) {
	idp, err := d.idps().Sole(ctx)
	return publicIdP(idp), err
}

// Find returns the IdP with that entity ID, if its metadata is in force. It may
// wait up to ten seconds for a query service, or for a refresh of expired metadata.
func (d *Directory) Find(ctx context.Context, entityID string) (*IdP, error) {
	idp, err := d.idps().Find(ctx, entityID)
	return publicIdP(idp), err
}

// List returns the IdPs that are known without a query, in no order. Each
// entity ID comes once, from the entry that answers for it.
func (d *Directory) List() []*IdP {
	var all []*IdP
	for _, idp := range d.idps().List() {
		all = append(all, publicIdP(idp))
	}
	return all
}

// HasUnlisted reports whether there may be IdPs that List does not return, because an entry is a query service.
func (d *Directory) HasUnlisted() bool { return d.idps().HasUnlisted() }

// Version changes whenever the result of List may have, so that a caller can keep what it made of it.
func (d *Directory) Version() uint64 { return d.idps().Version() }
