package cliconfig

import (
	"flag"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/configfile"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/saml"
)

const (
	// least takes up lines 1 to 3.
	least      = "url: https://app.example.com\nupstream: http://127.0.0.1:3000\nidps: [idp.xml]\n"
	longSecret = "0123456789abcdef0123456789abcdef"
)

type variables map[string]string

func (v variables) lookup(name string) (string, bool) {
	value, set := v[name]
	return value, set
}

// inFolder works in a new folder that holds the files.
func inFolder(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func load(purpose Purpose, env variables, args ...string) (*config.Config, error) {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	flags := NewFlags(set, env.lookup)
	if err := set.Parse(args); err != nil {
		return nil, err
	}
	return flags.Load(purpose)
}

func mustLoad(t *testing.T, env variables, args ...string) *config.Config {
	t.Helper()
	c, err := load(Serving, env, args...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestThreeFlagsAreEnough(t *testing.T) {
	inFolder(t, nil)
	got := mustLoad(t, nil, "--url", "https://app.example.com", "--upstream", "http://127.0.0.1:3000", "--idp-metadata", "idp.xml")
	want := config.Default()
	want.Proxy.App.URL = "https://app.example.com"
	want.Proxy.App.Upstream.URL = "http://127.0.0.1:3000"
	want.IdPs = []saml.IdPConfig{{Metadata: "idp.xml"}}
	for _, f := range reflect.VisibleFields(reflect.TypeFor[config.Config]()) {
		if f.IsExported() {
			equal(t, f.Name, reflect.ValueOf(*got).FieldByIndex(f.Index).Interface(), reflect.ValueOf(*want).FieldByIndex(f.Index).Interface())
		}
	}
}

func TestExpansion(t *testing.T) {
	inFolder(t, map[string]string{
		"etc/secret": "\ufeff" + longSecret + "\r\n", "etc/password": "${NOT_AGAIN} \n",
		"etc/c.yaml": least + `
secrets: ["${file:secret}"]
listen: ${HOST}:${PORT}
session:
  idle_timeout: ${MINUTES}m
  cache_size: ${PORT}
headers:
  X-A: {value: "$${HOST} $HOST $$ ${TRICK}"}
  Authorization: {basic: {password: "${file:password}"}}
`,
	})
	c := mustLoad(t, variables{"HOST": "127.0.0.1", "PORT": "81", "MINUTES": "5", "TRICK": "a: [b"}, "--config", "etc/c.yaml")
	equal(t, "secrets", c.Secrets, []string{longSecret})
	equal(t, "listen", c.Listen, "127.0.0.1:81")
	equal(t, "idle_timeout", c.Session.IdleTimeout, 5*time.Minute)
	equal(t, "cache_size", c.Session.CacheSize, 81)
	equal(t, "value", c.Proxy.App.Headers.Fields["X-A"].Value, "${HOST} $HOST $$ a: [b")
	equal(t, "password", c.Proxy.App.Headers.Fields["Authorization"].Basic.Password, "${NOT_AGAIN} ")
}

func TestPathsAreRelativeToWhereTheyWereGiven(t *testing.T) {
	elsewhere := filepath.Join(t.TempDir(), "ca.pem")
	inFolder(t, map[string]string{"etc/c.yaml": `
url: https://app.example.com
upstream: {url: "https://b.test", ca_root: '` + elsewhere + `'}
idps:
  - {metadata: ../idp.xml, signing_certs: fed.pem}
  - {metadata: "https://idp.test/md", user_prefix: "b:"}
  - {metadata: "<EntityDescriptor/>", user_prefix: "c:"}
sp: {keys: [{cert: sp.crt, key: sp.key}]}
tls: {cert: tls.pem, key: tls.pem}
`})
	c := mustLoad(t, nil, "--config", "etc/c.yaml", "--sp-key", "my.key")
	etc := func(name string) string { return filepath.Join("etc", name) }
	equal(t, "data_dir", c.DataDir, etc("samlward-data"))
	equal(t, "listen", c.Listen, ":8080")
	equal(t, "metadata", []string{c.IdPs[0].Metadata, c.IdPs[1].Metadata, c.IdPs[2].Metadata}, []string{"idp.xml", "https://idp.test/md", "<EntityDescriptor/>"})
	equal(t, "Files()", configfile.Files(c), slices.Sorted(slices.Values([]string{elsewhere, c.DataDir, etc("fed.pem"), etc("sp.crt"), etc("tls.pem"), "my.key"})))
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	inFolder(t, map[string]string{"secret": longSecret + " \n", config.DefaultFile: `
url: https://file.test
listen: ":1"
data_dir: from-file
upstream: {url: "${UNSET}", connect_timeout: 1s}
idps: [{mdq: "https://mdq.test", allow_sha1: true}]
secrets: ["${UNSET}", other]
sp: {keys: [{cert: a, key: b}]}
session: {redis: {cluster: ["a:1"], prefix: "p:"}}
`})
	c := mustLoad(t, variables{
		"SAMLWARD_URL": "https://variable.test", "SAMLWARD_LISTEN": ":2", "SAMLWARD_DATA_DIR": "", "SAMLWARD_IDP_METADATA": "idp.xml",
		"SAMLWARD_PORT": "tcp://10.0.0.1:80", "SAMLWARD_REDIS_PORT": "tcp://10.0.0.2:6379",
	}, "--url", "https://flag.test", "--upstream", "http://b.test", "--secret-file", "secret", "--redis", "redis://r.test")
	equal(t, "url, listen and data_dir", []string{c.Proxy.App.URL, c.Listen, c.DataDir}, []string{"https://flag.test", ":2", "from-file"})
	equal(t, "connect_timeout", c.Proxy.App.Upstream.ConnectTimeout, time.Second)
	equal(t, "idps", c.IdPs, []saml.IdPConfig{{Metadata: "idp.xml", AllowSHA1: true}})
	equal(t, "secrets", c.Secrets, []string{longSecret})
	equal(t, "redis", []string{c.Session.Redis.URL, c.Session.Redis.Prefix}, []string{"redis://r.test", "p:"})
}

func TestEachPurposeNeedsOnlyItsPart(t *testing.T) {
	inFolder(t, map[string]string{config.DefaultFile: `
url: https://app.example.com
secrets: ["${UNSET}"]
session: {redis: "${UNSET}"}
headers: {X-Key: {value: "${UNSET}"}}
admin: {listen: ":9090", token: "${UNSET}"}
`})
	for purpose, want := range map[Purpose][]string{
		Serving:    {"admin.token", "headers.X-Key.value", "idps", "secrets[0]", "session.redis", "sp.keys", "upstream"},
		Describing: {"sp.keys"},
		Explaining: {"idps"},
		Probing:    nil,
		Managing:   {"admin.token"},
	} {
		_, err := load(purpose, nil)
		equal(t, "keys at fault", keysOf(err), want)
	}
}

func keysOf(err error) (keys []string) {
	all, _ := err.(configfile.Errors) //nolint:errorlint // it must not be wrapped
	for _, e := range all {
		keys = append(keys, e.Key)
	}
	slices.Sort(keys)
	return keys
}

func TestReferenceNamesEveryKeyAndFlag(t *testing.T) {
	reference, err := os.ReadFile("../../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	names := configfile.Keys(reflect.TypeFor[config.Config]())
	for _, o := range overrides {
		names = append(names, "--"+o.name)
	}
	for _, name := range names {
		// A route's upstream is described once, with the app's. A section is named by its keys.
		name = strings.Replace(name, "routes[].upstream.", "upstream.", 1)
		if !slices.ContainsFunc([]string{"`", ".", "[]"}, func(end string) bool { return strings.Contains(string(reference), "`"+name+end) }) {
			t.Errorf("docs/configuration.md does not name `%s`", name)
		}
	}
}

func TestErrorsNameTheFlagOrVariable(t *testing.T) {
	inFolder(t, map[string]string{"short": "abc\n", "apps.yaml": "apps: [{url: 'https://a.test', upstream: 'http://b.test'}]\nidps: [a, {metadata: b, user_prefix: b}]"})
	_, err := load(Serving, nil)
	testenv.WantErrors(t, err, "url: is required", "upstream: is required", "idps: is required")
	_, err = load(Serving, variables{"SAMLWARD_UPSTREAM": "3000"}, "--url", "x", "--idp-metadata", "http://idp.test/md", "--secret-file", "short", "--sp-cert", "a")
	testenv.WantErrors(t, err, "--url: must be an address", "SAMLWARD_UPSTREAM: must look like", "--idp-metadata: anyone on the way", "--sp-cert: needs both", "--secret-file: has 3 bytes")
	_, err = load(Serving, nil, "--config", "apps.yaml", "--url", "https://a.test", "--idp-metadata", "c")
	testenv.WantErrors(t, err, "--url: cannot be used with a file that has apps", "--idp-metadata: cannot say which")
	_, err = load(Serving, variables{"SAMLWARD_CONFIG": "absent.yaml"})
	testenv.WantErrors(t, err, "SAMLWARD_CONFIG: the configuration absent.yaml cannot be read")
}

func TestNoErrorOfAFlagRepeatsASecret(t *testing.T) {
	const secret = "hunter2hunter2"
	inFolder(t, map[string]string{config.DefaultFile: least, "secret": secret})
	for _, args := range [][]string{{"--secret-file", secret}, {"--config", "secret"}, {"--redis", "redis://:" + secret + "@h:x"}, {"--idp-metadata", "htps://u:" + secret + "@h"}} {
		if _, err := load(Serving, nil, args...); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("%s gives %v, want an error without the secret", args[0], err)
		}
	}
}

func TestBinarySecretIsKeptWhole(t *testing.T) {
	const secret = " \x80\r\n" + longSecret + "\n"
	inFolder(t, map[string]string{config.DefaultFile: least, "secret": secret})
	equal(t, "secrets", mustLoad(t, nil, "--secret-file", "secret").Secrets, []string{secret})
}

func TestFlagWrittenAsAKeyIsExplained(t *testing.T) {
	inFolder(t, map[string]string{"c": least + "idp_metadata: x"})
	_, err := load(Serving, nil, "--config", "c")
	testenv.WantErrors(t, err, `c:4: unknown key "idp_metadata"; that flag sets idps[0].metadata`)
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %#v, want %#v", what, got, want)
	}
}
