package config

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/configfile"
	"github.com/samlward/samlward/internal/setting"
	"github.com/samlward/samlward/internal/test/testenv"
)

func TestBadFiles(t *testing.T) {
	t.Setenv("BLANK", "")
	for _, test := range []struct{ text, want string }{
		// Keys
		{"lisen: :80", `c:4: unknown key "lisen"; did you mean "listen"?`},
		{"session:\n  Idle-Timeout: 1h", `c:5: session: unknown key "Idle-Timeout"; did you mean "idle_timeout"?`},
		{"idle_timeout: 1h", `c:4: unknown key "idle_timeout" here; it belongs under session`},
		{"allow_sha1: true", `c:4: unknown key "allow_sha1" here; it belongs in an entry of idps`},
		{"session: {routes: []}", `c:4: session: unknown key "routes" here; it belongs at the top level`},
		{"log: {colour: red}", `c:4: log: unknown key "colour"; the nearest is`},
		{"routes:\n  - path: /a/\n    requires: {groups: a}", `c:6: routes[0]: unknown key "requires"; did you mean "require"?`},
		{"url: https://b.test", `c:4: the key "url" is already given on line 1`},
		{"routes:\n  - path: /a/\n    require:\n      groups: a\n      groups: b", `c:8: routes[0].require: the key "groups" is already given on line 7`},
		{"log: {<<: text}", "c:4: log: << needs an alias of a mapping"},

		// Values
		{"session: {idle_timeout: 3600}", "c:4: session.idle_timeout: must be a duration"},
		{"session: {cache_size: many}", "c:4: session.cache_size: must be a whole number"},
		{"max_header_size: big", "c:4: max_header_size: must be a size"},
		{"access_log: maybe", "c:4: access_log: must be true or false"},
		{"session: 5", "c:4: session: must hold keys and values"},
		{"headers: [a]", "c:4: headers: must hold names and values"},
		{"listen: [a]", "c:4: listen: must be a single value"},
		{"listen: 8080", "c:4: listen: must be HOST:PORT"},
		{"listen: ${NOT_SET_ANYWHERE}", "c:4: listen: the variable NOT_SET_ANYWHERE is not set"},
		{"listen: ${PORT:-80}", "c:4: listen: holds a ${ that is neither"},
		{"secrets: ${file:absent}", "c:4: secrets[0]: the file absent cannot be read"},
		{"secrets:\n  - " + longSecret + "\n  - short", "c:6: secrets[1]: has 5 bytes and needs 32"},
		{"admin: {listen: ':8080'}", "c:4: admin.listen: is the same as listen"},
		{"admin:\n  listen: :9090\n  token: admin", "c:6: admin.token: must be 16 or more"},
		{"admin: {token: " + longSecret + "}", "c:4: admin.listen: is needed"},
		{"log: {level: loud}", "c:4: log.level: must be debug"},
		{"log: {format: xml}", "c:4: log.format: must be text or json"},
		{"shutdown: {timeout: 0s}", "c:4: shutdown.timeout: must be more than 0s"},
		{"sp:\n  clock_skew: 2h", "c:5: sp.clock_skew: must be between"},

		// Nothing in place of a rule
		{"routes:\n  - path: /a/\n    require:", "c:6: routes[0].require: has no value"},
		{"routes: [{path: /a/, require: {}}]", "c:4: routes[0].require: has no value"},
		{"routes: [{path: /a/, require: }]", "c:4: routes[0]: an entry has no value"},
		{"routes: [{path: /a/, require: {groups: []}}]", "c:4: routes[0].require.groups: lists nothing"},
		{"routes: [{path: /a/, require: {email: ''}}]", "c:4: routes[0].require.email[0]: has no value"},
		{"routes: [{path: /a/, require: {groups: ['${BLANK}']}}]", "c:4: routes[0].require.groups[0]: is empty once"},
		{"routes: [{path: /a/, authn_context: []}]", "c:4: routes[0].authn_context: lists nothing"},
		{"routes: [{path: /a/, public: true, methods: []}]", "c:4: routes[0].methods: lists nothing"},
		{"routes: [{path: /a/, max_auth_age: 0s}]", "c:4: routes[0].max_auth_age: must be more than 0s"},
		{"routes: [{path: /a/, public: ~}]", "c:4: routes[0].public: has no value"},
		{"tls:", "c:4: tls: needs its settings below it"},
		{"tls: {}", "c:4: tls: needs both cert and key, or acme"},
		{"jwt:", "c:4: jwt: needs its settings below it, or {}"},
		{"headers:", "c:4: headers: has no value"},
		{"headers: {X-G: {from: groups, match: ''}}", "c:4: headers.X-G.match: has no value"},
		{"session:\n  redis:", "c:5: session.redis: has no value"},
		{"session: {redis: '${BLANK}'}", "c:4: session.redis: is empty once"},

		// Syntax
		{"---\nlisten: :80", "c:5: a second YAML document starts here"},
		{"session:\n\tidle_timeout: 1h", "c:5: is not valid YAML"},
		{"secrets: [${X}]", `c:4: is not valid YAML (did not find expected ',' or ']'); inside [ ] and { }, put "${NAME}" in quotes`},
		{"listen: ':80\nlog: {}\n", "c:4: is not valid YAML"},
		{"listen:\u00a0x\nlog: {}", "c:4: holds a no-break"},
		{"routes:\n  - path: /admin\u200b\n    require: {groups: a}", "c:5: holds a no-break or zero-width space"},
		{"```", "c:4: is a Markdown fence"},
		{"// port\nlisten: :80", "c:4: is not valid YAML; a comment starts with #"},
		{"# caf\xe9", "c:4: is not UTF-8"},
		{"\nlisten: \x1b", "c:5: holds a control character"},
		{"log: &a {<<: *a}", "c: is too large once its aliases are followed"},
	} {
		t.Run(test.text, func(t *testing.T) {
			_, err := Parse("c", []byte(least+test.text))
			testenv.WantErrors(t, err, test.want)
		})
	}
}

func TestAllErrorsComeAtOnce(t *testing.T) {
	_, err := Parse("c", []byte(`url: app.example.com
upstrem: http://127.0.0.1:3000
idps:
  - {metadata: a.xml, signing_certs: []}
  - metadata: b.xml
session:
  max_lifetime: 1 day
  redis: redis://127.0.0.1
routes:
  - {path: /a/, require: {groups: a}}
`))
	testenv.WantErrors(t, err,
		"c: secrets: must be given with Redis, because replicas have to share them; run `samlward init`", "c: sp.keys: must be given with Redis",
		"c:1: url: must be an address", `c:2: unknown key "upstrem"`, "c:4: idps[0].signing_certs: lists nothing",
		"c:5: idps[1].user_prefix: is the same", "c:7: session.max_lifetime: must be a duration", "c:10: routes[0].require")
}

func TestNoErrorRepeatsASecret(t *testing.T) {
	const secret = "hunter2hunter2"
	for _, text := range []string{
		"secrets: [%s]", "secrets: *%s", "secrets: !%s", "secrets: !!int %s", "secrets: &%s\nlisten: x", "secrets: [{%s}]", "secrets: [{%s: x}]",
		"secrets: \"%s", "secrets: \"\\%s\"", "secrets: @%s", "secrets: ${%s!}", "secrets: ${%s", "secrets: [[%s]]", "%s", "%s: x",
		"admin: {token: a,%s}", "admin: {token:%s}", "admin: %s", "admin:\n  token: a: %s",
		"session: {redis: 'redis://u:%s@h:x/'}", "session: {redis: {url: 'redis://h', db: %s}}", "session: {idle_timeout: %s}",
		"headers: {Authorization:%s}", "headers: {X-A: {value: \"%s\\n\"}}", "routes: [{path: /a, upstream: 'http://u:%s@h'}]",
		"sp: {keys: [{cert: a, key: '-----BEGIN PRIVATE KEY----- %s'}]}", "jwt: %s",
	} {
		if _, err := Parse("c", []byte(least+fmt.Sprintf(text, secret))); err == nil || strings.Contains(err.Error(), "unter2") {
			t.Errorf("%q gives %v, want an error without the secret", text, err)
		}
	}
}

func TestAliasesCannotMultiply(t *testing.T) {
	many := func(alias string) string { return strings.Repeat(alias+",", 200) }
	merges := "log: {<<: [&m0 {level: info}"
	for i := range 15 {
		merges += fmt.Sprintf(", &m%d {<<: [%s]}", i+1, many(fmt.Sprintf("*m%d", i)))
	}
	for _, text := range []string{
		merges + "]}",
		fmt.Sprintf("apps: [&a {routes: [&r {require: {g: [&g x, %s]}}, %s]}, %s]", many("*g"), many("*r"), many("*a")),
		fmt.Sprintf("secrets: [&s %s, %s]", strings.Repeat("x", 1<<18), many("*s")),
	} {
		_, err := Parse("c", []byte(text))
		testenv.WantErrors(t, err, "c: is too large once its aliases are followed")
	}
}

func TestLocate(t *testing.T) {
	c := mustParse(t, least+"sp:\n  keys:\n    - {cert: a, key: b}\n")
	testenv.WantErrors(t, c.Locate(setting.Problems{{Key: "idps[0].metadata", Text: "x"}, {Key: "sp.keys[0]", Text: "y"}, {Key: "listen", Text: "z"}}),
		"samlward.yaml:3: idps[0].metadata: x", "samlward.yaml:6: sp.keys[0]: y", "samlward.yaml: listen: z")
	if err := c.Locate(fs.ErrClosed); !errors.Is(err, fs.ErrClosed) || c.Locate(nil) != nil {
		t.Errorf("Locate changed another kind of error to %v", err)
	}
}

// FuzzConfiguration looks for panics and hangs, and for a value from the environment in an error.
func FuzzConfiguration(f *testing.F) {
	const secret = "not-to-be-repeated-not-to-be-repeated"
	f.Add(least + "secrets: ['${S}', '${file:s}']\nadmin: {listen: ':1', token: '${S}'}\njwt: {}\ntls: {acme: true}")
	f.Add(least + "routes:\n  - &a {path: /a/, require: {groups: [a]}, max_auth_age: 1m}\n  - {<<: *a, path: /b, methods: GET}")
	f.Add("apps: [{url: 'https://a.test', forward_auth: nginx, headers: {X: {from: a, match: b}}, max_saved_form: 1KB}]\nsession: {redis: {cluster: 'a:1', tls: {}}}")
	f.Add("\xff\xfeu\x00r\x00l\x00:\x00 \x00")
	f.Fuzz(func(t *testing.T, text string) {
		cfg := Default()
		decoder := configfile.NewDecoder(cfg, configfile.Options{
			File: "c",
			LookupEnv: func(name string) (string, bool) {
				value, isSet := map[string]string{"S": secret, "E": ""}[name]
				return value, isSet
			},
			ReadFile: func(string) (string, error) { return secret, nil },
		})
		if err := decoder.Decode([]byte(text)); err != nil {
			testenv.WantErrors(t, err, "c:")
			return
		}
		for _, e := range decoder.Finish(nil) {
			if strings.Contains(e.Error(), secret) || strings.HasPrefix(e.Error(), "c: ") {
				t.Errorf("%q repeats a secret or has no line", e)
			}
		}
		if len(decoder.Finish(cfg.Validate())) > 0 {
			return
		}
		configfile.Files(cfg)
		for _, app := range cfg.Proxy.List() {
			for _, route := range app.Routes {
				if route.Require != nil && len(route.Require) == 0 {
					t.Errorf("the route %s was accepted with an empty rule", route.Path)
				}
			}
		}
	})
}
