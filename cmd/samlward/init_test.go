package main

import (
	"errors"
	"maps"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/samlward/samlward/config"
	"github.com/samlward/samlward/internal/demoidp"
)

func TestInit(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	app := httptest.NewServer(nil)
	defer app.Close()
	s.run(exitFailed, "init --dir etc --url app.test --idp-metadata http://idp.test").says("--url: must be", "--idp-metadata: anyone")
	made := s.run(exitFine, "init --dir etc --url https://app.test/ --upstream "+app.URL+" --idp-metadata idp.xml").
		says("https://app.test/saml/metadata", "https://app.test/saml/acs", filepath.Join("etc", "sp.crt"))
	before := s.files()
	made.hides(strings.TrimSpace(before["etc/samlward.secret"]))
	s.run(exitFine, "check --config etc/samlward.yaml").says("IdP https://idp.test/metadata", "RSA 3072")
	s.run(exitFine, "metadata --config etc/samlward.yaml").says(strings.Split(before["etc/sp.crt"], "\n")[1])

	s.run(exitFailed, "init --dir etc").says("nothing was written", "--keep")
	s.run(exitFine, "init --dir etc --keep --url https://other.test").says("Kept").hides("Wrote", "other.test")
	if !maps.Equal(s.files(), before) {
		t.Error("a second init changed the files")
	}

	if err := os.Remove("etc/samlward.yaml"); err != nil {
		t.Fatal(err)
	}
	s.run(exitFine, "init --dir etc --keep").says("Set url in", "Save the IdP's metadata")
	after := s.files()
	if after["etc/sp.key"] != before["etc/sp.key"] || after["etc/samlward.secret"] != before["etc/samlward.secret"] {
		t.Error("--keep replaced a key")
	}

	// What the file suggests in its comments must be valid.
	parseWithExamples(t, "etc/samlward.yaml", after["etc/samlward.yaml"])
}

// parseWithExamples parses a file that init wrote, with the examples in its comments turned on.
func parseWithExamples(t *testing.T, name, text string) *config.Config {
	t.Helper()
	var all strings.Builder
	startsWithKey := regexp.MustCompile(`^[a-z_]+:`)
	for line := range strings.Lines(text) {
		if rest := strings.TrimPrefix(line, "# "); rest[0] == ' ' || startsWithKey.MatchString(rest) {
			all.WriteString(rest)
		}
	}
	t.Setenv(tokenVariable, "0123456789abcdef")
	cfg, err := config.Parse(name, []byte(all.String()))
	if err != nil || cfg.TLS == nil {
		t.Fatalf("with its examples turned on, the file gives %v:\n%s", err, &all)
	}
	return cfg
}

func TestInitForAnAppUnderAPathWritesExamplesUnderThatPath(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	s.run(exitFine, "init --keep --url https://app.test/wiki/").says("asked for /wiki/", "strip_prefix")
	text := s.files()["samlward.yaml"]
	if got := parseWithExamples(t, "samlward.yaml", text).Proxy.App.LogoutPath; got != "/wiki/logout" {
		t.Errorf("the example of logout_path is %q", got)
	}
	s.run(exitFine, "check --route /wiki/page").says("asked for /wiki/page")
	s.write("samlward.yaml", strings.Replace(text, "strip_prefix: false", "strip_prefix: true", 1))
	s.run(exitFine, "check --route /wiki/page").says("asked for /page")
}

func TestInitKeysOnlyMakesNewKeysAndSaysHowToListThem(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	s.run(exitFine, "init --keep")
	before := s.files()
	s.run(exitFailed, "init --keys-only").says("nothing was written", "--dir")
	s.run(exitUsage, "init --keys-only --dir next --keep").says("no other flag")
	s.run(exitUsage, "init --keys-only --dir next --url https://app.test").says("no other flag")
	if !maps.Equal(s.files(), before) {
		t.Error("an init that failed changed the files")
	}

	made := s.run(exitFine, "init --keys-only --dir next").hides("Entity ID", "samlward.yaml")
	after := s.files()
	made.hides(strings.TrimSpace(after["next/samlward.secret"]))
	if added := len(after) - len(before); added != 4 {
		t.Errorf("%d paths were added, want a folder and three files", added)
	}
	entries := regexp.MustCompile(`secrets  (.*)\n *sp.keys  (.*)`).FindStringSubmatch(made.stdout.String())
	if entries == nil {
		t.Fatalf("the output has no entries to add:\n%s", &made.stdout)
	}
	s.write("samlward.yaml", strings.NewReplacer(
		`samlward.secret}"]`, `samlward.secret}", `+entries[1]+"]",
		"key: sp.key}", "key: sp.key}\n    - "+entries[2],
	).Replace(before["samlward.yaml"]))
	cfg, err := config.Parse("samlward.yaml", []byte(s.files()["samlward.yaml"]))
	if err != nil || len(cfg.Secrets) != 2 || cfg.Secrets[0] == cfg.Secrets[1] {
		t.Fatalf("want two different secrets, but got the error %v or other secrets", err)
	}
	secondLine := func(name string) string { return strings.Split(after[name], "\n")[1] }
	s.run(exitFine, "metadata").says(secondLine("sp.crt"), secondLine("next/sp.crt"))
}

func TestInitPointsEditorsToTheSchema(t *testing.T) {
	s := newShell(t)
	s.run(exitFine, "init --dir etc").says(filepath.Join("etc", schemaFile))
	files := s.files()
	if first, _, _ := strings.Cut(files["etc/samlward.yaml"], "\n"); first != "# yaml-language-server: $schema="+schemaFile {
		t.Errorf("the file starts with %q", first)
	}
	printed := s.run(exitFine, "schema").has(`{"additionalProperties": false}`).says("`secrets` encrypt cookies and sessions")
	if files["etc/"+schemaFile] != printed.stdout.String() {
		t.Error("init wrote another schema than the command prints")
	}
}

func TestInitWithoutMetadata(t *testing.T) {
	s := newShell(t)
	if _, _, err := demoidp.SharedKey(0).Write(".", "idp"); err != nil {
		t.Fatal(err)
	}
	app := httptest.NewServer(nil)
	defer app.Close()
	start := "init --dir etc --url https://app.test --upstream " + app.URL + " --idp-entity-id urn:idp "
	s.run(exitUsage, start).says("needs all of --idp-entity-id, --idp-sso-url and --idp-cert")
	s.run(exitUsage, start+"--idp-metadata idp.xml").says("one or the other")
	s.run(exitFailed, start+"--idp-sso-url idp.test --idp-cert idp.crt").says("--idp-sso-url: ")
	s.run(exitFailed, start+"--idp-sso-url https://idp.test/sso --idp-cert idp.key").says("--idp-cert: idp.key holds no readable certificate")
	s.run(exitFine, start+"--idp-sso-url https://idp.test/sso?a=b --idp-slo-url https://idp.test/slo --idp-cert idp.crt").hides("Save the IdP's metadata")
	s.run(exitFine, "check --config etc/samlward.yaml").says("IdP urn:idp", "https://idp.test/sso?a=b", "https://idp.test/slo", "signing key  RSA 2048")
}

func TestInitKeepsGeneratedKeys(t *testing.T) {
	s := newShell(t)
	given := s.run(exitFine, "metadata --url https://app.test").stdout.String()
	s.run(exitFine, "init --url https://app.test").says("Copied from samlward-data")
	s.run(exitFine, "metadata").says(given)
	if files := s.files(); files["samlward.secret"] != files["samlward-data/secret"] {
		t.Error("init made another secret")
	}

	// A key of the user's own must not get the generated key's certificate.
	if _, _, err := demoidp.SharedKey(1).Write(".", "own"); err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(os.Rename("own.key", "sp.key"), os.Remove("sp.crt")); err != nil {
		t.Fatal(err)
	}
	s.run(exitFine, "init --keep").hides("Copied")
	s.run(exitFine, "metadata").says("X509Certificate").hides(given)
}

func TestInitWritesValuesAsGiven(t *testing.T) {
	for _, value := range []string{"idp.xml", "null", "a: b #c", `C:\x "y"`, "https://idp.test/md?a=${b}&c", "Zürich.xml", "a.b:"} {
		cfg, err := config.Parse("", []byte("url: http://a\nupstream: http://b\nidps: x\nsp:\n  entity_id: "+yamlValue(value)))
		if err != nil || cfg.SP.EntityID != value {
			t.Errorf("%q is written as %s, which does not read back (%v)", value, yamlValue(value), err)
		}
	}
}

func TestMetadataBeforeAnyIdP(t *testing.T) {
	s := newShell(t)
	s.run(exitFailed, "metadata").says("url: is required").hides("upstream", "idps")
	s.run(exitFailed, "metadata --url https://app.test --redis redis://127.0.0.1").says("samlward init")
	first := s.run(exitFine, "metadata --url https://app.test").says(`entityID="https://app.test/saml/metadata"`, "X509Certificate")
	s.variables["SAMLWARD_URL"] = "https://app.test"
	s.run(exitFine, "metadata").says(first.stdout.String())
}

func TestMetadataOfSeveralApps(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	s.write("samlward.yaml", ownKeys+`apps: [{url: "https://a.test"}, {url: "https://b.test:8443", entity_id: "urn:b"}]`)
	s.run(exitUsage, "metadata").says("a.test, b.test")
	s.run(exitUsage, "metadata --app c.test").says("a.test, b.test")
	s.run(exitFine, "metadata --app b.test").says(`entityID="urn:b"`, "https://b.test:8443/saml/acs")
	s.run(exitFine, "metadata --app https://a.test/").says("https://a.test/saml/acs")
}
