package rawurl

import "testing"

func TestSplitLeavesEachPartAsItWasWritten(t *testing.T) {
	for address, want := range map[string]Parts{
		"HTTPS://App.Test:443//a%2Fb/../c?d#e": {Scheme: "HTTPS", Authority: "App.Test:443", Target: "//a%2Fb/../c?d#e"},
		"https://app.test":                     {Scheme: "https", Authority: "app.test"},
		"https://app.test?a=/b":                {Scheme: "https", Authority: "app.test", Target: "?a=/b"},
		"https://app.test#@other.test/":        {Scheme: "https", Authority: "app.test", Target: "#@other.test/"},
		"https://user@app.test/a":              {Scheme: "https", Authority: "user@app.test", Target: "/a"},
		`https://app.test\@other.test/a`:       {Scheme: "https", Authority: `app.test\@other.test`, Target: "/a"},
		"https:///a":                           {Scheme: "https", Target: "/a"},
		"/a?b=https://app.test/c":              {Scheme: "/a?b=https", Authority: "app.test", Target: "/c"},
		"//app.test/a":                         {},
		"https":                                {},
	} {
		if got := Split(address); got != want {
			t.Errorf("%q is split into %+v, want %+v", address, got, want)
		}
	}
}
