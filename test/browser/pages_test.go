package browser

import (
	"cmp"
	_ "embed"
	"encoding/base64"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/test/internal/chromium"
)

var shots = flag.String("shots", "", "save a picture of each page in this `folder`")

//go:embed testdata/flaws.js
var findFlaws string

// inspect checks the page that is shown, light and dark, on a desktop and on the narrowest phone.
// Like every tab, this one also fails its test if a page breaks its policy or loads from elsewhere.
func inspect(t *testing.T, tab *chromium.Tab, name string) {
	t.Helper()
	inspectWindow(t, tab, name, "window")
}

// inspectWindow is inspect for the window that a script names, such as a frame that fills the tab.
func inspectWindow(t *testing.T, tab *chromium.Tab, name, window string) {
	t.Helper()
	for screen, width := range map[string]int64{"wide": 900, "narrow": 320} {
		for _, scheme := range []string{"light", "dark"} {
			tab.Screen(width, 480, scheme)
			for _, flaw := range chromium.Eval[[]string](tab, "with ("+window+") "+findFlaws) {
				t.Errorf("%s, %s and %s: %s", name, screen, scheme, flaw)
			}
			if *shots == "" {
				continue
			}
			tab.Screen(width, chromium.Eval[int64](tab, window+".document.documentElement.scrollHeight"), scheme)
			saveShot(t, tab, name, screen, scheme)
		}
	}
}

// saveShot saves a picture of the tab, if -shots names a folder.
func saveShot(t *testing.T, tab *chromium.Tab, name, screen, scheme string) {
	t.Helper()
	if *shots == "" {
		return
	}
	_, look, _ := strings.Cut(t.Name(), "/")
	file := strings.Join([]string{name, cmp.Or(look, "plain"), screen, scheme}, "_") + ".png"
	if err := os.WriteFile(filepath.Join(*shots, file), tab.Screenshot(), 0o600); err != nil {
		t.Fatal(err)
	}
}

// withEachLook runs a test with the built-in look, and with a title, a logo and a help link.
func withEachLook(t *testing.T, test func(t *testing.T, look string)) {
	t.Parallel()
	logo := must(filepath.Abs("testdata/logo.svg"))
	t.Run("plain", func(t *testing.T) { test(t, "") })
	t.Run("branded", func(t *testing.T) {
		test(t, fmt.Sprintf("pages: {title: Staff wiki, logo: %q, help: 'mailto:desk@example.org'}\n", logo))
	})
}

func TestPagesOfLogin(t *testing.T) { withEachLook(t, testPagesOfLogin) }

func testPagesOfLogin(t *testing.T, look string) {
	clock := testenv.NewClock()
	entries := []string{startPuppet(t, clock, demoidp.Offer{Login: []string{demoidp.POST}, DisplayName: "Acme Corporation"}).entry("")}
	for i, name := range []string{"Universität Zürich", "جامعة القاهرة"} {
		entries = append(entries, startPuppet(t, clock, demoidp.Offer{DisplayName: name}).entry(fmt.Sprint(i, ":")))
	}
	logo := "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(must(os.ReadFile("testdata/logo.svg")))
	for i := range entries[:2] {
		entries[i] = strings.Replace(entries[i], "</mdui:UIInfo>", "<mdui:Logo height='40' width='96'>"+logo+"</mdui:Logo></mdui:UIInfo>", 1)
	}
	for i := range entries {
		entries[i] = strings.Replace(entries[i], "<md:IDPSSODescriptor", "<md:IDPSSODescriptor errorURL='https://help.test/'", 1)
	}
	g := startGateway(t, onLocalhost, clock.Now, look+"idps: ["+strings.Join(entries, ", ")+"]")
	tab := chromium.New(t).WithoutScripts()

	chooser := tab.Open(g.URL + deepLink).Await("Choose where")
	inspect(t, tab, "chooser")
	tab.Open(chooser.URL + "&q=nowhere").Await("Nothing matches")
	inspect(t, tab, "chooser-no-match")
	tab.Fill("q", "acme").Press("Search").Await("Matching")
	inspect(t, tab, "chooser-search")
	tab.Press("Acme").Await("on your way")
	inspect(t, tab, "relay")

	g.wantRefused(answer(tab.Press("Continue"), "Unsigned"), refusal.SignatureMissing)
	inspect(t, tab, "refused-login")
	tab.Press("Try again").Await("Choose where")
	page := g.wantRefused(answer(tab.Press("Universität"), "Failed"), refusal.IdPError)
	wantText(t, page.Text, "The user <alice> is not assigned")
	inspect(t, tab, "idp-error")
	tab.Press("Try again").Await("Choose where")
	g.wantAt(answer(tab.Press("Universität"), "alice"), deepLink, "0:alice")

	tab.Press("Sign out").Await("Signed out", "does not offer single logout")
	inspect(t, tab, "signed-out-idp-remains")
	tab.Press("Sign in again").Await("Last time you used")
	inspect(t, tab, "chooser-remembered")
}

func TestPagesOfASession(t *testing.T) { withEachLook(t, testPagesOfASession) }

func testPagesOfASession(t *testing.T, look string) {
	g, clock := startWithPuppet(t, onLocalhost, look+fmt.Sprintf(`max_saved_form: 1KB
routes: [{path: /admin/, require: {groups: [admins]}}, {path: /down/, upstream: "unix://%s"}]`, filepath.Join(os.TempDir(), "no such folder", "socket")))
	tab := g.signedIn()

	g.wantRefused(tab.Open(g.URL+"/admin/"), refusal.AccessDenied)
	inspect(t, tab, "access-denied")
	answer(tab.Press("Sign out"), "Failed").Await("Signed out", "did not confirm")
	inspect(t, tab, "signed-out-unconfirmed")
	g.wantAt(answer(tab.Press("Sign in again"), "alice"), "/", "alice")

	g.wantRefused(tab.Open(g.URL+"/down/"), refusal.UpstreamUnavailable)
	inspect(t, tab, "unavailable")
	g.wantRefused(tab.Open(g.URL+"/saml/nothing"), refusal.NotFound)
	inspect(t, tab, "not-found")
	tab.Open(otherSite(t, `<a href="`+g.URL+`/saml/logout">Go</a>`)).Await("Another site")
	tab.Press("Go").Await("Sign out?")
	inspect(t, tab, "confirm-logout")
	answer(tab.Press("Sign out"), "Done").Await(endedEverywhere)
	inspect(t, tab, "signed-out-everywhere")
	tab.Open(g.URL + "/saml/logout").Await("You are not signed in")
	inspect(t, tab, "signed-out-no-session")

	g.wantAt(answer(tab.Press("Sign in again"), "alice"), "/", "alice")
	clock.Advance(pastTheSession)
	g.wantRefused(tab.Fill("text", strings.Repeat("x", 2000)).Press("Save"), refusal.FormTooLarge)
	inspect(t, tab, "form-not-sent")

	chromium.Eval[bool](tab, `!!document.body.appendChild(Object.assign(document.createElement("script"), {text: "0"}))`)
	testenv.Eventually(t, "the policy to stop a script that is not the page's own", func() bool { return len(tab.TakeFaults()) > 0 })
}

func TestPagesOfAFrame(t *testing.T) { withEachLook(t, testPagesOfAFrame) }

func testPagesOfAFrame(t *testing.T, look string) {
	g, clock := startWithSilentIdP(t, look)
	tab := chromium.New(t)
	g.wantAt(tab.Open(g.URL), "/", "alice")
	clock.Advance(pastTheSession)
	chromium.Eval[bool](tab, addFrame, "/part")
	awaitInFrame(t, tab, "Use the full window")
	chromium.Eval[string](tab, `document.querySelector("iframe").style = "position: fixed; inset: 0; width: 100%; height: 100%; border: 0"`)
	inspectWindow(t, tab, "in-frame", "frames[0]")

	tab.Screen(400, 180, "light")
	if !chromium.Eval[bool](tab, `with (frames[0]) document.querySelector(".button").getBoundingClientRect().bottom <= innerHeight`) {
		t.Error("in a low frame, the button is out of sight")
	}
	saveShot(t, tab, "in-frame", "low", "light")
}

func TestPagesOfGoingOnward(t *testing.T) { withEachLook(t, testPagesOfGoingOnward) }

// These pages move on by themselves. They stay to be looked at if the IdP answers 204.
func testPagesOfGoingOnward(t *testing.T, look string) {
	provider := &puppet{clock: testenv.NewClock(), offer: demoidp.Offer{Logout: []string{demoidp.Redirect}}}
	var answers atomic.Bool
	var unanswered atomic.Int32
	provider.start(t, func(w http.ResponseWriter, r *http.Request) {
		if answers.Load() {
			provider.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusNoContent)
		unanswered.Add(1)
	})
	g := startGateway(t, onLocalhost, provider.clock.Now, look+"keep_fragment: true\nidps: ["+provider.entry("")+"]")
	tab := chromium.New(t)

	tab.Open(g.URL + "/#part").Await("on your way")
	testenv.Eventually(t, "the script to go on to the IdP", func() bool { return unanswered.Load() == 1 })
	inspect(t, tab, "onward-fragment")
	answers.Store(true)
	g.wantAt(answer(tab.Press("Continue"), "alice"), "/", "alice")

	answers.Store(false)
	tab.Open(otherSite(t, `<a href="`+g.URL+`/saml/logout">Go</a>`)).Await("Another site")
	tab.Press("Go").Await("Sign out?")
	tab.Press("Sign out").Await("on your way")
	testenv.Eventually(t, "the page to go on to the IdP", func() bool { return unanswered.Load() == 2 })
	inspect(t, tab, "onward-reload")
	answers.Store(true)
	answer(tab.Press("Continue"), "Done").Await(endedEverywhere)
}

func TestPagesOfTheAccount(t *testing.T) { withEachLook(t, testPagesOfTheAccount) }

func testPagesOfTheAccount(t *testing.T, look string) {
	g, clock := startWithPuppet(t, onLocalhost, look+withTokenRoute)
	g.signedIn()
	tab := g.signedIn().WithoutScripts()
	tab.Open(g.URL + "/saml/account").Await("Your account")
	inspect(t, tab, "account-empty")
	tab.Fill("name", "Laptop").Press("Make token").Await("Your new access token")
	inspect(t, tab, "new-token")
	tab.Press("Back to your account").Await("Laptop")
	tab.Fill("name", strings.Repeat("nightly_backup_", 4)).Press("Make token").Await("Your new access token")
	tab.Press("Back to your account").Await("nightly_backup")
	g.wantRefused(tab.Fill("name", " ").Press("Make token"), refusal.TokenNameInvalid)
	inspect(t, tab, "account-bad-name")
	clock.Advance(6 * time.Minute)
	tab.Open(g.URL + "/saml/account").Await("Sign in again to make a token")
	inspect(t, tab, "account")
}

func TestPagesOfTheDemo(t *testing.T) {
	t.Parallel()
	tab := chromium.New(t)
	cmd := exec.Command(testenv.Build(t, "./cmd/samlward"), "demo", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	demo := testenv.Start(t, cmd)
	printed := regexp.MustCompile(`Open (http://\S+) and sign in`)
	testenv.Eventually(t, "the demo's address", func() bool { return printed.MatchString(demo.Output.String()) })
	address := printed.FindStringSubmatch(demo.Output.String())[1]

	tab.Open(address).Await("Sign in at the demo IdP")
	inspect(t, tab, "demo-login")
	tab.Fill("username", "alice").Fill("password", "wrong").Press("Sign in").Await("do not match")
	inspect(t, tab, "demo-login-wrong")
	page := tab.Fill("username", "alice").Fill("password", "alice").Press("Sign in").Await("Hello, Alice Example")
	wantText(t, page.Text, "X-Forwarded-User", "alice@example.com", "admins,staff")
	shown := regexp.MustCompile(`Your session ends at (.*)\.`).FindStringSubmatch(page.Text)
	if shown == nil {
		t.Fatalf("want the session's end, but %s", page)
	}
	if left := time.Until(must(time.Parse("15:04 MST on 2 January 2006", shown[1]))); left <= 0 || left > 30*time.Minute {
		t.Errorf("the session ends in %s, want the IdP's 30 minutes", left)
	}
	inspect(t, tab, "demo-app")

	tab.Press("Your account").Await("Access tokens")
	tab.Fill("name", "trial").Press("Make token").Await("samlward_", address+"/api/")
	tab.Open(address).Await("Hello, Alice Example")
	tab.Press("Open the admins-only page").Await("Admins only")
	inspect(t, tab, "demo-admins")
	tab.Press("Sign out").Await(endedEverywhere)
	tab.Press("Sign in again").Await("Sign in at the demo IdP")
}
