package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/test/testenv"
)

func freeAddress(t *testing.T) string { return fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t)) }

// page returns the status and body that a browser would end up with.
func page(t *testing.T, client *http.Client, address string) string {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
	request.Header.Set("Accept", "text/html")
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func wantPage(t *testing.T, client *http.Client, address, pattern string) {
	t.Helper()
	if got := page(t, client, address); !regexp.MustCompile("(?s)^" + pattern).MatchString(got) {
		t.Errorf("%s answered %s, want %s", address, got, pattern)
	}
}

func TestServeAndItsOperator(t *testing.T) {
	s := newShell(t)
	provider := s.withIdP(demoidp.Offer{})
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "user=", r.Header.Get("X-Forwarded-User")) }))
	defer app.Close()
	address := freeAddress(t)
	admin := freeAddress(t)
	origin := "http://" + address
	settings := fmt.Sprintf(ownKeys+`url: %s
listen: %s
upstream: %s
idps: [{metadata: idp.xml, allow_idp_initiated: true}]
admin: {listen: %q, token: "${file:token}"}
log: {format: json}
`, origin, address, app.URL, admin)
	s.write("samlward.yaml", settings)
	s.write("token", "0123456789abcdef\n")
	s.run(exitFailed, "healthcheck").says("not alive", "cannot be reached")
	gateway := s.start("serve")
	testenv.AwaitListener(t, admin)
	testenv.AwaitListener(t, address)
	s.run(exitFine, "healthcheck").says("alive")
	s.run(exitFine, "healthcheck --ready --admin "+admin).says("ready")
	s.run(exitFine, "sessions list").says("No sessions.")
	s.run(exitFine, "sessions list --json").has(`{"sessions": []}`)
	s.run(exitFailed, "serve --data-dir other").says("listen")

	const user = "a&b+c"
	jar, _ := cookiejar.New(nil)
	browser := &http.Client{Jar: jar}
	login := (&demoidp.Received{ACS: origin + "/saml/acs", Issuer: origin + "/saml/metadata"}).Login(user, time.Now())
	response, err := browser.PostForm(login.ACS, demoidp.Form(provider.Respond(login), ""))
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close()
	wantPage(t, browser, origin, "200 user="+regexp.QuoteMeta(user))
	s.run(exitFine, "sessions list").says("USER", user, "https://idp.test/metadata")
	s.run(exitFine, "sessions list --user bob").says("No sessions.")

	if runtime.GOOS != "windows" {
		self, _ := os.FindProcess(os.Getpid())
		hangUp := func(text string, done func() bool) {
			s.write("samlward.yaml", text)
			if err := self.Signal(syscall.SIGHUP); err != nil {
				t.Fatal(err)
			}
			testenv.Eventually(t, "the reload", done)
		}
		hangUp(settings+"rutes: []", func() bool { return strings.Contains(gateway.stderr.String(), "samlward.yaml:8: unknown key") })
		s.run(exitFine, "healthcheck")
		hangUp(settings+"routes: [{path: /admin/, require: {groups: admins}}]", func() bool { return strings.HasPrefix(page(t, browser, origin+"/admin/"), "403") })
		wantPage(t, browser, origin, "200 user=a")

		// Tracing a login must not need a restart, which would end the sessions in memory.
		stranger := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
		tracesLogin := func() bool {
			page(t, stranger, origin)
			return strings.Contains(gateway.stderr.String(), `"level":"DEBUG"`)
		}
		tracing := strings.Replace(settings, "format: json", "format: json, level: debug", 1)
		hangUp(tracing+"data_dir: other", func() bool { return strings.Contains(gateway.stderr.String(), "takes a restart") })
		if tracesLogin() {
			t.Error("a reload that was refused changed the log's level")
		}
		hangUp(tracing, tracesLogin)
		wantPage(t, browser, origin, "200 user=a")
	}

	s.variables = map[string]string{tokenVariable: "not-the-right-token"}
	s.run(exitFailed, "sessions revoke "+user).says("401").hides("not-the-right-token")
	s.run(exitFine, "sessions revoke "+user+" --token-file token --admin http://"+admin).says("Ended 1 session.")
	s.run(exitFine, "sessions revoke --json --token-file token --user "+user).has(`{"revoked": 0, "sessions": []}`)
	wantPage(t, browser, origin+"/saml/userinfo", "401")
	gateway.says(`"level":"INFO"`)
}

func TestServeWithThreeFlags(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	address := freeAddress(t)
	s.variables["SAMLWARD_LISTEN"] = address
	serve := "serve --url http://" + address + " --upstream http://" + freeAddress(t) + " --idp-metadata "
	s.run(exitFailed, "serve").says("--url", "--upstream", "--idp-metadata")
	s.run(exitFailed, serve+"absent.xml").says("--idp-metadata: absent.xml")
	s.run(exitFailed, "healthcheck").says("not alive")
	s.start(serve + "idp.xml")
	testenv.AwaitListener(t, address)
	s.run(exitFine, "healthcheck")
	s.run(exitFailed, "healthcheck --ready").says("admin.listen")
	s.run(exitFailed, "sessions list").says("admin.listen and admin.token")
	metadata := s.run(exitFine, "metadata --url http://"+address).stdout.String()
	wantPage(t, http.DefaultClient, "http://"+address+"/saml/metadata", "200 "+regexp.QuoteMeta(metadata))
}

func TestSessionsDoesNotTakeAnyAnswerForSuccess(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	defer other.Close()
	s := newShell(t)
	s.variables[tokenVariable] = "0123456789abcdef"
	s.run(exitFailed, "sessions revoke alice --admin "+other.URL).says("is not samlward's admin listener")
}

func (o *outcome) awaitAddress() (address string) {
	testenv.Eventually(o.t, "an address in the output", func() bool {
		address = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(o.stdout.String())
		return address != ""
	})
	return address
}

func TestDemoCommand(t *testing.T) {
	s := newShell(t)
	demo := s.start("demo --listen 127.0.0.1:0")
	address := demo.awaitAddress()
	demo.says("alice/alice", "bob/bob")
	wantPage(t, http.DefaultClient, address, `200 .*name="password"`)
	s.run(exitFailed, "demo --listen "+strings.TrimPrefix(address, "http://")).says("picks a free port")
}

func TestDemoPartsWorkWithServe(t *testing.T) {
	s := newShell(t)
	s.withIdP(demoidp.Offer{})
	s.write("samlward.yaml", ownKeys)
	address := freeAddress(t)
	app := s.start("demo app --listen 127.0.0.1:0").awaitAddress()
	provider := s.start("demo idp --listen 127.0.0.1:0 --metadata-out shared/idp.xml --sp-metadata http://" + address + "/saml/metadata").awaitAddress()
	wantPage(t, http.DefaultClient, app, "200 .*Nobody is signed in")
	wantPage(t, http.DefaultClient, provider+"/metadata", "200 "+regexp.QuoteMeta(s.files()["shared/idp.xml"]))
	s.start(fmt.Sprintf("serve --listen %s --url http://%[1]s --upstream %s --idp-metadata shared/idp.xml", address, app))
	testenv.AwaitListener(t, address)
	wantPage(t, http.DefaultClient, "http://"+address, `200 .*name="password"`)
}
