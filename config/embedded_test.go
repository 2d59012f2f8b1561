package config

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/samlward/samlward/internal/test/testenv"
)

func readEmbedded(t *testing.T, more string) (*Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("c", []byte("url: https://app.test\nidps: [idp.xml]\n"+more), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadFile("c")
}

func TestReadFileRefusesWhatTheHostProgramDoes(t *testing.T) {
	for line, key := range map[string]string{
		`listen: ":8080"`:                             "listen",
		"tls: {cert: a, key: b}":                      "tls",
		`admin: {listen: ":9090"}`:                    "admin.listen",
		"upstream: http://127.0.0.1:3000":             "upstream",
		"forward_auth: nginx\ntrusted_proxies: '::1'": "forward_auth",
	} {
		_, err := readEmbedded(t, line)
		testenv.WantErrors(t, err, "c:3: "+key+": cannot be used in an embedded gateway")
	}
}

func TestReadFileIgnoresTheCommandsVariables(t *testing.T) {
	t.Setenv("SAMLWARD_URL", "https://other.test")
	t.Setenv("SAMLWARD_LISTEN", ":1")
	t.Setenv("TOKEN", longSecret)
	cfg, err := readEmbedded(t, "admin: {token: '${TOKEN}'}\nroutes: [{path: /old/, upstream: 'http://127.0.0.1:3000'}]")
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "url and token", []string{cfg.Proxy.App.URL, cfg.Admin.Token}, []string{"https://app.test", longSecret})
}

func TestMissingFileCanBeMatched(t *testing.T) {
	if _, err := ReadFile("absent.yaml"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
