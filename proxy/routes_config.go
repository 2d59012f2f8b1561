package proxy

import "time"

// Route sets the rule for a path and all below it. What it leaves unset comes from the routes above.
type Route struct {
	// Path covers that path and all below it, at whole segments. A * stands for any text within one segment.
	Path string `yaml:"path"`
	// Exact limits a public route to that path alone, with no query.
	Exact bool `yaml:"exact"`
	// Methods limits the route to those methods. GET covers HEAD, and "*" stands for all.
	Methods []string `yaml:"methods"`
	// Deny refuses the path, and all below it, to everyone.
	Deny bool `yaml:"deny"`
	// Public lets in visitors who are not signed in. False asks for a login again below a public route.
	Public *bool `yaml:"public"`
	// Passive is for public routes only. If the user is already signed in at the IdP,
	// they are signed in here too, without being shown a login page.
	Passive bool `yaml:"passive"`
	// Require needs each source, such as groups, to hold one of the listed values.
	Require map[string][]string `yaml:"require"`
	// AuthnContext lists the URIs of the kinds of authentication that are good enough.
	AuthnContext []string `yaml:"authn_context"`
	// MaxAuthAge is how long ago the user may have authenticated. After that the IdP is asked to do it again.
	MaxAuthAge time.Duration `yaml:"max_auth_age"`
	// AccessTokens lets git, WebDAV clients and scripts in with a user's access token. False turns that off below.
	AccessTokens *bool `yaml:"access_tokens"`
	// KeepAuthorization passes the client's Authorization header on a public route, even where headers sets that header.
	KeepAuthorization bool `yaml:"keep_authorization"`
	// Cache, if set to "app", leaves the app's cache headers alone, so that shared caches may keep its answers.
	Cache string `yaml:"cache"`
	// Upstream takes the place of the app's upstream for this route.
	Upstream Upstream `yaml:"upstream"`
}

// cacheApp is the one value of Route.Cache.
const cacheApp = "app"
