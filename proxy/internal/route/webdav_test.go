package route

import "testing"

func TestADestinationIsReadOnlyIfAllParsersAgreeOnItsHost(t *testing.T) {
	for address, want := range map[string]destination{
		"/a?b":                           {path: "/a?b"},
		"//other.test/a":                 {path: "//other.test/a"},
		"/a?b=https://other.test/c":      {path: "/a?b=https://other.test/c"},
		"https://app.test":               {origin: "https://app.test", path: "/"},
		"HTTPS://App.Test:443//a%2Fb?c":  {origin: "https://app.test", path: "//a%2Fb?c"},
		"http://[::1]:443/a":             {origin: "http://[::1]:443", path: "/a"},
		"https://user:p@ss@app.test/a":   {origin: "https://app.test", path: "/a"},
		"https://app.test@other.test/a":  {origin: "https://other.test", path: "/a"},
		`https://app.test/\a@other.test`: {origin: "https://app.test", path: `/\a@other.test`},
	} {
		if got, ok := splitAddress(address); !ok || got != want {
			t.Errorf("%q is read as %+v (%t), want %+v", address, got, ok, want)
		}
	}
	for _, address := range []string{
		"", "a/b", "https", "ftp://app.test/a", "https:///a", "https://user@/a", "https:/app.test/a", `https:\\app.test\a`,
		`https://app.test\a/b`, `https://other.test\@app.test/a`, `https://user@app.test\a`,
		"https://app.test?a", "https://app.test?a=/b", "https://other.test?@app.test/a", "https://other.test#@app.test/a",
		"https://app.test;a/b", "https://app%2etest/a", "https://app test/a", "https://\u212a.test/a",
	} {
		if got, ok := splitAddress(address); ok {
			t.Errorf("%q is read as %+v, want it refused", address, got)
		}
	}
}
