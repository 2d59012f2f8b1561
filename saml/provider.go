package saml

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/rawurl"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/saml/internal/metadata"
)

// Identity is a verified user: names, attributes, and how and when they signed in.
// Its Values method reads a source by the name that headers and rules use.
type Identity = identity.Identity

// Refusal is the error for a message that is not accepted. Its Reason has a Name,
// an HTTP Status, a text for the Visitor and a Remedy for the operator. Expected
// and Received are for the log only.
type Refusal = refusal.Error

// Provider is one service provider. Make one with NewProvider; it is safe for concurrent use.
//
// It holds no state between calls: what must be used only once comes back as a
// list of IDs for the caller to record.
type Provider struct {
	// config has its Paths resolved.
	config Config
	// origin is the scheme, host and port that the paths follow.
	origin   string
	entityID string
	keys     []ownKey
	idps     *metadata.Directory
	// calls bounds the back-channel calls under way. All providers of a Directory share it.
	calls chan struct{}
}

var errZeroProvider = errors.New("saml: make a Provider with NewProvider")

// NewProvider returns the service provider for the app at baseURL, such as
// https://app.example.com or https://example.com/wiki. Without keys it can
// validate, but neither sign nor decrypt. With a nil Directory it trusts no IdP.
func NewProvider(baseURL string, config Config, idps *Directory) (*Provider, error) {
	if idps == nil || idps.inner == nil {
		idps = NewDirectory(nil, Options{})
	}
	keys, err := loadKeys(config)
	if err != nil {
		return nil, err
	}
	origin, appPath := splitOrigin(baseURL)
	config.Paths = config.Paths.Under(appPath)
	return &Provider{
		config:   config,
		origin:   origin,
		entityID: cmp.Or(config.EntityID, origin+config.Paths.Metadata),
		keys:     keys,
		idps:     idps.idps(),
		calls:    idps.calls,
	}, nil
}

// EntityID is the name by which IdPs know this provider.
func (p *Provider) EntityID() string { return p.entityID }

// ACS is the address to which IdPs send the result of a login.
func (p *Provider) ACS() string { return p.origin + p.config.Paths.ACS }

// UsedID is a message ID that must be refused if it comes again before Until.
type UsedID struct {
	ID    string
	Until time.Time
}

// splitOrigin cuts an address after its scheme, host and port.
func splitOrigin(address string) (origin, rest string) {
	rest = rawurl.Split(address).Target
	return strings.TrimSuffix(address, rest), rest
}

// sameAddress reports whether two URLs name the same endpoint. The scheme and host
// may differ in case, a default port equals none, and an empty path equals "/".
// The path and query must be spelt alike.
func sameAddress(a, b string) bool { return normalizeAddress(a) == normalizeAddress(b) }

func normalizeAddress(address string) string {
	origin, rest := splitOrigin(address)
	origin = identity.LowerASCII(origin)
	switch {
	case strings.HasPrefix(origin, "https://"):
		origin = strings.TrimSuffix(origin, ":443")
	case strings.HasPrefix(origin, "http://"):
		origin = strings.TrimSuffix(origin, ":80")
	}
	if !strings.HasPrefix(rest, "/") {
		rest = "/" + rest
	}
	return origin + rest
}
