package config

import (
	"encoding/base64"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/samlward/samlward/headers"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/saml"
)

const (
	// least takes up lines 1 to 3.
	least      = "url: https://app.example.com\nupstream: http://127.0.0.1:3000\nidps: [idp.xml]\n"
	longSecret = "0123456789abcdef0123456789abcdef"
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("samlward.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %#v, want %#v", what, got, want)
	}
}

func TestShortFormsAndDefaults(t *testing.T) {
	c := mustParse(t, least+`
secrets: `+longSecret+`
trusted_proxies: 10.0.0.0/8
sp: {keys: {cert: a.crt, key: a.key}, paths: {slo: /out}, want_assertions_signed: yes}
session:
  redis: redis://127.0.0.1:6379/0
  idle_timeout: 90m
  max_lifetime: 7d
  memory_limit: 2MB
headers: {X-User: user, X-Roles: {from: role, separator: " "}}
jwt: {}
admin:
routes:
  - {path: /a/, public: false, require: {groups: [007, no, 1.10], idp: x}}
`)
	equal(t, "secrets", c.Secrets, []string{longSecret})
	equal(t, "trusted_proxies", c.Proxy.TrustedProxies, []string{"10.0.0.0/8"})
	equal(t, "sp", c.SP, saml.Config{
		Keys: []saml.KeyPair{{Cert: "a.crt", Key: "a.key"}}, WantAssertionsSigned: true, ClockSkew: 3 * time.Minute,
		Paths: saml.Paths{SLO: saml.SLOPaths{Redirect: "/out"}},
	})
	session := Default().Session
	session.Redis.URL = "redis://127.0.0.1:6379/0"
	session.IdleTimeout = 90 * time.Minute
	session.MemoryLimit = 2 << 20
	session.MaxLifetime = 7 * 24 * time.Hour
	equal(t, "session", c.Session, session)
	equal(t, "headers", c.Proxy.App.Headers, headers.Config{
		Fields: map[string]headers.Field{"X-User": {From: "user"}, "X-Roles": {From: "role", Separator: " "}}, JWT: &headers.TokenConfig{},
	})
	equal(t, "public", c.Proxy.App.Routes[0].Public, new(false))
	equal(t, "require", c.Proxy.App.Routes[0].Require, map[string][]string{"groups": {"007", "no", "1.10"}, "idp": {"x"}})
}

func TestSwitchesAndHarmlessEmptyValues(t *testing.T) {
	c := mustParse(t, `{"url": "https://a.test", "upstream": "http://b.test", "jwt": true, "tls": false, "headers": {}, "routes": [],
		"trusted_proxies": [], "idps": [{"metadata": "idp.xml", "name_id_format": "", "user_prefix": "", "scopes": []}]}`)
	equal(t, "headers", c.Proxy.App.Headers, headers.Config{Fields: map[string]headers.Field{}, JWT: &headers.TokenConfig{}})
	equal(t, "tls", c.TLS, nil)
}

func TestGroupOfAPatternIsNoVariable(t *testing.T) {
	c := mustParse(t, least+`headers: {X-User: {from: email, match: '^(.*)@', replace: "${1}x"}}`)
	equal(t, "replace", c.Proxy.App.Headers.Fields["X-User"].Replace, "${1}x")
}

func TestGroupsMayBeSplit(t *testing.T) {
	const start = "url: https://a.test\nupstream: http://b.test\nidps: [{metadata: idp.xml, attributes: {groups: "
	for form, want := range map[string]saml.AttributeNames{
		"memberOf":                     {Groups: "memberOf"},
		`{from: memberOf, split: ";"}`: {Groups: "memberOf", GroupsSplit: ";"},
		`{from: memberOf, split: " "}`: {Groups: "memberOf", GroupsSplit: " "},
	} {
		equal(t, form, mustParse(t, start+form+"}}]").IdPs[0].Attributes, want)
	}
	_, err := Parse("c", []byte(start+`{split: ";"}}}]`))
	testenv.WantErrors(t, err, "c:3: idps[0].attributes.groups: needs from")
}

func TestMetadataPastedAsBase64IsDecoded(t *testing.T) {
	const document = `<EntityDescriptor entityID="urn:idp"/>`
	c := mustParse(t, "url: https://a.test\nupstream: http://b.test\nidps: "+base64.StdEncoding.EncodeToString([]byte(document+"\r\n")))
	equal(t, "metadata", c.IdPs[0].Metadata, document)
}

func TestAnchorsAndMerges(t *testing.T) {
	routes := mustParse(t, least+`routes:
  - &admin {path: /admin/, require: {groups: &staff [a, b]}, max_auth_age: 5m}
  - &ops {path: /ops/, max_auth_age: 1m, authn_context: urn:x}
  - {path: /both/, <<: [*admin, *ops]}
  - {path: /staff/, require: {groups: *staff}}
`).Proxy.App.Routes
	want := routes[0]
	want.Path = "/both/"
	want.AuthnContext = []string{"urn:x"}
	equal(t, "merged route", routes[2], want)
	equal(t, "aliased list", routes[3].Require["groups"], []string{"a", "b"})
}

func TestSavedFormsReadAlike(t *testing.T) {
	text := "# café\n" + least + "headers: {X-Place: {value: Zürich}}\n"
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		wide, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		return wide
	}
	for name, saved := range map[string]string{
		"BOM": "\ufeff" + text, "CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "document marks": strings.Replace(text, "# café", "---", 1) + "---\n",
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without a mark": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		equal(t, name, mustParse(t, saved), mustParse(t, text))
	}
}
