package proxy_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/proxy"
	"github.com/samlward/samlward/saml"
)

// describedSites have each way in which a request finds its app.
var describedSites = map[string]string{
	"a lone app with endpoints outside the prefix": `
url: https://app.test/wiki
upstream: {url: $APP/inner, strip_prefix: true}
sp: {paths: {acs: "/wiki/open?acs", metadata: /open, slo: /wiki/admin/x}}
routes: [{path: /wiki/open/, public: true}, {path: /wiki/admin/, require: {groups: [admins]}}, {path: /wiki/x/, deny: true}]`,
	"a lone app whose ACS is one of its pages": `
sp: {paths: {prefix: /wiki/saml, acs: /open}}
routes: [{path: /open/, public: true}, {path: /admin/, methods: [POST], require: {groups: [admins]}}]`,
	"apps with aliases": `
apps:
  - url: https://app.test
    aliases: [www.app.test]
    upstream: $APP/first
    routes: [{path: /open/, public: true}, {path: /admin/, require: {groups: [admins]}}]
  - url: https://app.test/wiki
    upstream: {url: $APP/second, strip_prefix: true}
    routes: [{path: /wiki/open/, public: true}, {path: /wiki/x/, deny: true}]
  - url: https://other.test/admin
    aliases: [www.app.test]
    upstream: $APP/third`,
}

// These are the outcomes that are no refusal and name no path.
const (
	byGateway   = "the gateway answers"
	forAllUsers = "every signed-in user gets in"
	forAdmins   = "admins get in"
)

var (
	describedRefusal = regexp.MustCompile(`nobody: \d+ (\w+)`)
	describedApp     = regexp.MustCompile(`(?m)^app +(\S+)`)
	describedPath    = regexp.MustCompile(`which is asked for (\S+)`)
)

// describedOutcome sums up what DescribeRequest says, in the words of servedOutcome.
func describedOutcome(cfg *config.Config, method, address string) string {
	lines, err := cfg.Proxy.DescribeRequest(cfg.SP, method, address)
	text := strings.Join(lines, "\n")
	switch {
	case err != nil && strings.Contains(err.Error(), "no entry of apps has the host"):
		return refusal.UnknownHost.Name
	case err != nil:
		return err.Error()
	case describedRefusal.MatchString(text):
		return describedRefusal.FindStringSubmatch(text)[1]
	case strings.Contains(text, "answers this path itself"):
		return byGateway
	case strings.Contains(text, "everyone, with no login"):
		return "everyone gets to " + describedPath.FindStringSubmatch(text)[1]
	case strings.Contains(text, `"admins" in groups`):
		return forAdmins + " at " + describedApp.FindStringSubmatch(text)[1]
	}
	return forAllUsers + " at " + describedApp.FindStringSubmatch(text)[1]
}

// visitors asks a gateway as nobody, as a user in no group, and as an admin.
type visitors struct {
	site                   *gatewaytest.Site
	anonymous, user, admin *gatewaytest.Browser
}

func newVisitors(site *gatewaytest.Site, cfg *config.Config) visitors {
	v := visitors{site: site, anonymous: site.Browser(), user: site.Browser(), admin: site.Browser()}
	v.anonymous.Jar = nil
	for _, app := range cfg.Proxy.List() {
		v.user.Origin = app.Origin()
		v.admin.Origin = app.Origin()
		signInAt(v.user, app.BaseURL()+"/page", "bob")
		v.admin.Finish(v.admin.Open(app.BaseURL()+"/page"), "alice", with("groups", "admins")).Want(http.StatusOK)
	}
	return v
}

var (
	servedReason = regexp.MustCompile(`"reason":"(\w+)"`)
	servedLogin  = regexp.MustCompile(`^(\S+?)/login\?`)
)

// servedOutcome sums up what the gateway does with a request.
func (v visitors) servedOutcome(cfg *config.Config, method, address string) string {
	send := func(b *gatewaytest.Browser, headers ...string) *gatewaytest.Reply {
		return b.Do(method, address, "", append(headers, "Accept", "application/json")...)
	}
	reply := send(v.anonymous)
	if reply.Body == "app" {
		path, _, _ := strings.Cut(v.site.App.Last().RequestURI, "?")
		return "everyone gets to " + path
	}
	reason := ""
	if found := servedReason.FindStringSubmatch(reply.Body); found != nil {
		reason = found[1]
	}
	switch {
	case reason == refusal.LoginRequired.Name:
	case reason == refusal.MethodNotAllowed.Name && reply.Header["Allow"] == nil,
		slices.Contains([]string{refusal.NotFound.Name, refusal.UnknownHost.Name, refusal.PathDenied.Name, refusal.AmbiguousPath.Name}, reason):
		return reason
	default:
		return byGateway
	}
	// The address of the login tells which app was picked. Its cookies are sent under whatever name the request uses.
	prefix := servedLogin.FindStringSubmatch(reply.Location())[1]
	apps := cfg.Proxy.List()
	app := apps[max(0, slices.IndexFunc(apps, func(a proxy.App) bool { return a.BaseURL()+"/saml" == prefix }))]
	cookiesOf := func(b *gatewaytest.Browser) string {
		b.Origin = app.BaseURL() + "/"
		return b.Cookies()
	}
	switch {
	case send(v.anonymous, "Cookie", cookiesOf(v.user)).Body == "app":
		return forAllUsers + " at " + app.BaseURL()
	case send(v.anonymous, "Cookie", cookiesOf(v.admin)).Body == "app":
		return forAdmins + " at " + app.BaseURL()
	}
	return "no session gets in"
}

func randomRequest(random *rand.Rand) (method, address string) {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	address = "https://" + pick("app.test", "app.test", "APP.test:8443", "www.app.test", "other.test", "unknown.test") + pick("", "/wiki")
	for range 1 + random.IntN(2) {
		address += "/" + pick("open", "open", "admin", "admin", "x", "saml", "saml/healthz", "saml/metadata", "", "..", "Wiki", "%61dmin", "open;a")
	}
	return pick("GET", "GET", "POST", "POST", "DELETE", "TRACE"), address + pick("", "", "?acs", "?SAMLart=a")
}

func TestARequestIsDescribedAsItIsServed(t *testing.T) {
	for name, yaml := range describedSites {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := (&gatewaytest.Site{URL: "https://app.test"}).Start(t, yaml)
			cfg, err := site.Parse(yaml)
			if err != nil {
				t.Fatal(err)
			}
			v := newVisitors(site, cfg)
			random := rand.New(rand.NewPCG(1, 2))
			var outcomes strings.Builder
			for range 500 {
				method, address := randomRequest(random)
				served := v.servedOutcome(cfg, method, address)
				if described := describedOutcome(cfg, method, address); described != served {
					t.Fatalf("%s %s is described as %q, but served as %q", method, address, described, served)
				}
				fmt.Fprintln(&outcomes, served)
			}
			for _, outcome := range []string{byGateway, forAllUsers, forAdmins, "everyone gets to", refusal.NotFound.Name} {
				if !strings.Contains(outcomes.String(), outcome) {
					t.Errorf("no request had the outcome %q", outcome)
				}
			}
		})
	}
}

func TestDescribeRequestReadsAnAddressAsABrowserSendsIt(t *testing.T) {
	app := proxy.App{URL: "https://app.test", Upstream: proxy.Upstream{URL: "http://127.0.0.1:3000"}, LogoutPath: "/doku.php?do=logout"}
	behindNginx := proxy.Config{App: proxy.App{URL: "https://app.test", ForwardAuth: "nginx"}, TrustedProxies: []string{"127.0.0.1"}}
	for _, test := range []struct {
		config        proxy.Config
		address, want string
	}{
		{proxy.Config{App: app}, "HTTPS://app.test?a=/b", "asked for /\n"},
		{proxy.Config{App: app}, "/dörä x#a", "asked for /d%C3%B6r%C3%A4%20x\n"},
		{proxy.Config{App: app}, "//a/b?c=https://d/e", "asked for //a/b\n"},
		{proxy.Config{App: app}, "/doku.php?do=logout&sectok=1", "signs the user out"},
		{proxy.Config{App: app}, "/100%", `400 to such a path: parse "/100%": invalid URL escape`},
		{proxy.Config{App: app}, "/a\tb", "give a method and a path or URL"},
		{proxy.Config{App: app}, "https://app.test@other.test/", "give a method and a path or URL"},
		{proxy.Config{}, "/", "url: is required"},
		{behindNginx, "https://app.test/", "every signed-in user"},
		{behindNginx, "https://other.test/", refusal.UnknownHost.Name},
		{behindNginx, "https://other.test/saml/auth", "answers this path itself"},
	} {
		lines, err := test.config.DescribeRequest(saml.Config{}, http.MethodGet, test.address)
		if got := fmt.Sprintln(strings.Join(lines, "\n")+"\n", err); !strings.Contains(got, test.want) {
			t.Errorf("%q: got %s, want %q", test.address, got, test.want)
		}
	}
}
