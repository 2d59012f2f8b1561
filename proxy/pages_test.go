package proxy_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
)

func TestEachAppHasItsOwnPagesWithTheTopLevelAsDefault(t *testing.T) {
	site := (&gatewaytest.Site{URL: "http://wiki.test"}).Start(t, `
pages: {title: Example Ltd, help: "mailto:desk@example.org"}
apps:
  - {url: "http://wiki.test", upstream: $APP, pages: {title: Staff wiki}}
  - {url: "http://git.test", upstream: $APP}`)
	for host, title := range map[string]string{"wiki.test": "Staff wiki", "git.test": "Example Ltd", "unknown.test": "Example Ltd"} {
		if page := site.Browser().Step("http://" + host + "/saml/nothing"); !strings.Contains(page.Body, "<bdi>"+title+"</bdi>") || !strings.Contains(page.Body, "mailto:desk@") {
			t.Errorf("%s lacks %q or the help link: %s", host, title, page.Body)
		}
	}
}

func TestABadTemplateOrLogoIsRefusedWithItsLineAndTheOldPagesStay(t *testing.T) {
	site := gatewaytest.Start(t, "")
	if err := os.Mkdir(filepath.Join(site.Dir, "ours"), 0o700); err != nil {
		t.Fatal(err)
	}
	site.WriteFile("ours/message.html", []byte("<p>Nein: {{.Reason}}"))
	if err := site.Reload("pages: {templates: ours/}"); err != nil {
		t.Fatal(err)
	}
	site.WriteFile("ours/message.html", []byte("<p>{{.Grund}}"))
	for yaml, want := range map[string][]string{
		"\npages: {templates: ours/}": {"samlward.yaml:2", "pages.templates", "message.html:1", "Grund"},
		"pages:\n  logo: idp.xml":     {"samlward.yaml:2", "pages.logo", "is not an SVG"},
		"pages: {help: desk}":         {"samlward.yaml:1", "pages.help", "mailto:"},
	} {
		err := site.Reload(yaml)
		for _, text := range want {
			if err == nil || !strings.Contains(err.Error(), text) {
				t.Errorf("%q: want %q, got %v", yaml, text, err)
			}
		}
	}
	site.Browser().Step("/saml/nothing").Want(http.StatusNotFound, "Nein: not_found")
}

func TestALoginThatLacksItsCookiesInAFrameLeadsToTheTopWindow(t *testing.T) {
	site := gatewaytest.Start(t, "")
	b := site.Browser()
	b.Jar = nil
	secondTry := b.Finish(b.Open("/part"), "alice")
	finish := b.PostFromIdP(b.Answer(secondTry.Message(), "alice")).Location()
	page := b.Step(finish, "Sec-Fetch-Dest", "iframe").WantRefusal(refusal.CookiesBlocked)
	if policy := page.Header.Get("Content-Security-Policy"); strings.Contains(policy, "frame-ancestors") || !strings.Contains(page.Body, `target="_top">Use the full window`) {
		t.Errorf("the policy is %q, and the page: %s", policy, page.Body)
	}
}

func TestAccessDeniedLinksToTheHelpPageOfTheUsersIdP(t *testing.T) {
	site := gatewaytest.Start(t, "")
	site.WriteFile("helpful.xml", []byte(strings.Replace(string(site.IdP.Metadata(site.Offer)), "<md:IDPSSODescriptor", `<md:IDPSSODescriptor errorURL="https://help.test/"`, 1)))
	b := site.Twin("idps: [helpful.xml]\nroutes: [{path: /admin/, require: {groups: [admins]}}]").SignedIn("alice")
	if got := b.Open("/admin/").WantRefusal(refusal.AccessDenied).Link("its help page"); got != "https://help.test/" {
		t.Errorf("the link leads to %s", got)
	}
}
