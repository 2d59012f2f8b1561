package saml

import "testing"

func TestOnlyTheSchemeHostAndDefaultPortOfAnEndpointAreNormalized(t *testing.T) {
	for address, want := range map[string]string{
		"HTTPS://App.Test:443/ACS?A":       "https://app.test/ACS?A",
		"http://app.test:80":               "http://app.test/",
		"http://app.test:443/acs":          "http://app.test:443/acs",
		"https://app.test?A=/B":            "https://app.test/?A=/B",
		"https://app.test#@Other.test/":    "https://app.test/#@Other.test/",
		"https://app.test//acs":            "https://app.test//acs",
		"https://user@app.test/acs":        "https://user@app.test/acs",
		"https://app.test:443@other.test/": "https://app.test:443@other.test/",
		`https://app.test\acs`:             `https://app.test\acs/`,
		"//app.test/acs":                   "//app.test/acs/",
		"/acs":                             "/acs/",
		"":                                 "/",
	} {
		if got := normalizeAddress(address); got != want {
			t.Errorf("%q is compared as %q, want %q", address, got, want)
		}
	}
}
