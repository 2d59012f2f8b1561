package proxy

import "testing"

func TestAnAddressInAHeaderHasAnOriginOnlyIfItsHostIsPlain(t *testing.T) {
	for _, test := range []struct{ address, origin, target string }{
		{"https://app.test/a%2Fb?c#d", "https://app.test", "/a%2Fb?c#d"},
		{"HTTPS://App.Test:443//a", "https://app.test", "//a"},
		{"http://[::1]:8080", "http://[::1]:8080", ""},
		{"https://app.test?a=/b", "https://app.test", "?a=/b"},
		{"https://app.test#@other.test/", "https://app.test", "#@other.test/"},
		{`https://app.test/\other.test`, "https://app.test", `/\other.test`},
	} {
		if origin, target := splitAbsoluteURL(test.address); origin != test.origin || target != test.target {
			t.Errorf("%q has the origin %q and the target %q, want %q and %q", test.address, origin, target, test.origin, test.target)
		}
	}
	for _, address := range []string{
		"", "https", "/a", "//app.test/a", "/a?b=https://app.test/c", "ftp://app.test/a", " https://app.test/a",
		"https:///a", "https:/app.test/a", `https:\\app.test\a`, "https://app.test:port/a",
		"https://user@app.test/a", "https://app.test@other.test/a", `https://app.test\@other.test/a`, `https://app.test\a`,
	} {
		if origin, target := splitAbsoluteURL(address); origin != "" || target != address {
			t.Errorf("%q has the origin %q and the target %q, want it to be all target", address, origin, target)
		}
	}
}

func TestAFrontProxysURLIsTakenApartAsItWasWritten(t *testing.T) {
	for _, test := range []struct{ address, host, target string }{
		{"https://App.Test:443/a%2Fb/../c?d", "App.Test:443", "/a%2Fb/../c?d"},
		{"http://app.test//a", "app.test", "//a"},
		{"https://app.test", "app.test", ""},
		{"https://app.test?a=/b", "app.test", "?a=/b"},
		{"https://app.test#/a", "app.test", "#/a"},
		{"https:///a", "", "/a"},
		// These hosts are left whole, so that they name no app.
		{"https://user@app.test/a", "user@app.test", "/a"},
		{`https://app.test\a/b`, `app.test\a`, "/b"},
		// These are all target.
		{"/a?b=https://app.test/c", "", "/a?b=https://app.test/c"},
		{"//app.test/a", "", "//app.test/a"},
		{"HTTPS://app.test/a", "", "HTTPS://app.test/a"},
		{"ftp://app.test/a", "", "ftp://app.test/a"},
	} {
		if host, target := splitURL(test.address); host != test.host || target != test.target {
			t.Errorf("%q has the host %q and the target %q, want %q and %q", test.address, host, target, test.host, test.target)
		}
	}
}
