package saml

import (
	"time"

	"github.com/samlward/samlward/saml/internal/metadata"
)

// IdPConfig is one entry of idps: where metadata comes from, and how far the
// IdPs in it are trusted. It needs one of Metadata, MDQ and SSOURL.
type IdPConfig struct {
	// Metadata is the IdP's metadata: a file, a URL or the XML itself. It may
	// describe one IdP, or be a federation's list of many (an aggregate).
	Metadata string `yaml:"metadata" config:"short,location"`
	// MDQ is the base URL of a metadata query service, in place of metadata.
	MDQ string `yaml:"mdq"`
	// SigningCerts are files with the certificates that may have signed the
	// metadata. If there are any, unsigned metadata is refused.
	SigningCerts []string `yaml:"signing_certs" config:"file"`
	// CARoot is a file with the private CA of the servers that the gateway calls
	// for this entry. Without it, the system's CAs are trusted.
	CARoot string `yaml:"ca_root" config:"file"`
	// MaxValidity demands that the metadata has a validUntil, at most this far in the future.
	MaxValidity time.Duration `yaml:"max_validity" config:"positive"`
	// EntityID is the IdP's entity ID (its issuer). It picks one IdP from an
	// aggregate or a query service, and no other entry can answer for it.
	EntityID string `yaml:"entity_id"`
	// Exclude lists the entity IDs of an aggregate or a query service that are not trusted.
	Exclude []string `yaml:"exclude" config:"empty"`
	// Name labels the IdP in the chooser, in place of the name in its metadata.
	Name string `yaml:"name"`

	// SSOURL is the login address of an IdP that has no metadata. It takes the
	// HTTP-Redirect binding, and needs EntityID and certs.
	SSOURL string `yaml:"sso_url"`
	// SLOURL is the Single Logout address of an IdP that has no metadata. It
	// takes the HTTP-Redirect binding.
	SLOURL string `yaml:"slo_url"`
	// Certs are files with the signing certificates of an IdP that has no metadata.
	Certs []string `yaml:"certs" config:"file"`
	// LogoutURL is the sign-out page of an IdP that has no Single Logout. The
	// browser is sent there after a logout at the gateway.
	LogoutURL string `yaml:"logout_url"`

	// NameIDPolicy set to false leaves the NameIDPolicy element out of login
	// requests, for an IdP that refuses it. By default it is sent.
	NameIDPolicy *bool `yaml:"name_id_policy"`
	// NameIDFormat is the format of NameID that is requested, and must come back.
	NameIDFormat string `yaml:"name_id_format"`
	// NameQualifier is accepted on a persistent NameID in addition to the IdP's entity ID.
	NameQualifier string `yaml:"name_qualifier"`
	// SPNameQualifier is requested, and must come back.
	SPNameQualifier string `yaml:"sp_name_qualifier"`

	// AllowIdPInitiated accepts logins that begin at the IdP, such as from a portal's tile.
	AllowIdPInitiated bool `yaml:"allow_idp_initiated"`
	// AllowSHA1 accepts signatures made with SHA-1, on messages and on metadata.
	AllowSHA1 bool `yaml:"allow_sha1"`
	// AllowUnsignedCBC accepts assertions encrypted with AES-CBC in a Response that is not signed.
	AllowUnsignedCBC bool `yaml:"allow_unsigned_cbc"`
	// AttributeQuery asks the IdP for the user's attributes after each login.
	AttributeQuery bool `yaml:"attribute_query"`
	// UnreliableAuthnInstant is for an IdP that reports every answer as a fresh
	// authentication. Only a login that the gateway forced then counts as recent.
	UnreliableAuthnInstant bool `yaml:"unreliable_authn_instant"`

	// UserPrefix is put in front of the name of each user of this entry. With
	// several entries, each needs a different one.
	UserPrefix string `yaml:"user_prefix"`
	// Scopes are the domains for which the IdP may assert values such as an
	// email address. Entries that do not list a domain cannot use it.
	Scopes []string `yaml:"scopes"`
	// Attributes says which attributes give the user, email, name and groups.
	Attributes AttributeNames `yaml:"attributes"`
}

// AttributeNames says which attribute feeds each built-in. Empty ones are
// looked for under the well-known names.
type AttributeNames struct {
	// User is the attribute that names the user, in place of the NameID.
	User string `yaml:"user"`
	// Email is the attribute with the user's email address.
	Email string `yaml:"email"`
	// Name is the attribute with the user's full name.
	Name string `yaml:"name"`
	// Groups is the attribute with the user's groups. If the IdP joins them in
	// one value, write {from: ATTRIBUTE, split: SEPARATOR}.
	Groups string `yaml:"groups" config:"split"`
	// GroupsSplit separates several groups within one value. If it is empty, each value is one group.
	GroupsSplit string `yaml:"-"`
}

// ValidateIdPs reports every bad setting of the idps section without reading a file.
func ValidateIdPs(entries []IdPConfig) error {
	return metadata.ValidateIdPs(convertEntries(entries))
}

// convertEntries gives the entries the type that the metadata package works with.
func convertEntries(entries []IdPConfig) []metadata.IdPConfig {
	converted := make([]metadata.IdPConfig, len(entries))
	for i, entry := range entries {
		converted[i] = metadata.IdPConfig{
			Metadata:               entry.Metadata,
			MDQ:                    entry.MDQ,
			SigningCerts:           entry.SigningCerts,
			CARoot:                 entry.CARoot,
			MaxValidity:            entry.MaxValidity,
			EntityID:               entry.EntityID,
			Exclude:                entry.Exclude,
			Name:                   entry.Name,
			SSOURL:                 entry.SSOURL,
			SLOURL:                 entry.SLOURL,
			Certs:                  entry.Certs,
			LogoutURL:              entry.LogoutURL,
			OmitNameIDPolicy:       entry.NameIDPolicy != nil && !*entry.NameIDPolicy,
			NameIDFormat:           entry.NameIDFormat,
			NameQualifier:          entry.NameQualifier,
			SPNameQualifier:        entry.SPNameQualifier,
			AllowIdPInitiated:      entry.AllowIdPInitiated,
			AllowSHA1:              entry.AllowSHA1,
			AllowUnsignedCBC:       entry.AllowUnsignedCBC,
			AttributeQuery:         entry.AttributeQuery,
			UnreliableAuthnInstant: entry.UnreliableAuthnInstant,
			UserPrefix:             entry.UserPrefix,
			Scopes:                 entry.Scopes,
			Attributes:             metadata.AttributeNames(entry.Attributes),
		}
	}
	return converted
}
