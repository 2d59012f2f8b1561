package proxy_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
)

func wantSocketCut(t *testing.T, socket *websocket.Conn) {
	t.Helper()
	if _, _, err := socket.Read(bounded(t)); err == nil || errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the WebSocket was not cut: %v", err)
	}
}

// awaitCutPass returns once the gateway has looked for requests to cut: it has then cut one of another user's.
func awaitCutPass(t *testing.T, site *gatewaytest.Site) {
	t.Helper()
	witness := site.SignedIn("witness")
	socket := openSocket(t, witness, site.URL)
	witness.Submit("/saml/logout", nil)
	wantSocketCut(t, socket)
}

func TestLogoutClosesTheWebSocketOfAnotherTab(t *testing.T) {
	logouts := map[string]func(*gatewaytest.Site, *gatewaytest.Browser){
		"at the gateway": func(_ *gatewaytest.Site, b *gatewaytest.Browser) { b.Submit("/saml/logout", nil) },
		"at the IdP": func(site *gatewaytest.Site, _ *gatewaytest.Browser) {
			deliver(site.Browser(), demoidp.SOAP, site.IdP.LogoutRequest(site.URL+"/saml/slo", site.Clock.Now(), alice, "second"), "")
		},
	}
	for order, atOnce := range map[string]bool{"one after the other": false, "at once": true} {
		for place, logOut := range logouts {
			t.Run(order+", "+place, func(t *testing.T) {
				site := gatewaytest.Start(t, withRedis(testenv.StartRedis(t)))
				elsewhere := openSocket(t, site.SignedIn("alice", inSession("elsewhere")), site.URL)
				b := site.Browser()
				// Neither tab has any cookie of the other's when it leaves for the IdP.
				first := b.Step("/first", "Cookie", "app=1")
				second := b.Step("/second", "Cookie", "app=1")
				firstFinish := b.PostFromIdP(b.Answer(first.Message(), "alice", inSession("first"))).Location()
				secondFinish := b.PostFromIdP(b.Answer(second.Message(), "alice", inSession("second"))).Location()
				cookies := b.Cookies()

				b.Open(firstFinish).Want(http.StatusOK)
				socket := openSocket(t, b, site.URL)
				if !atOnce {
					cookies = b.Cookies()
				}
				b.Follow(b.Step(secondFinish, "Cookie", cookies)).Want(http.StatusOK)
				wantEcho(t, socket)

				logOut(site, b)
				wantSocketCut(t, socket)
				wantAnonymous(t, b)
				wantEcho(t, elsewhere)
			})
		}
	}
}

func TestStepUpCutsNoRequestInFlight(t *testing.T) {
	site := gatewaytest.Start(t, stepUpRoutes)
	site.App.Handle("/upload", func(w http.ResponseWriter, r *http.Request) {
		controller := http.NewResponseController(w)
		_ = controller.EnableFullDuplex()
		_ = controller.Flush()
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	})
	b := site.SignedIn("alice")
	socket := openSocket(t, b, site.URL)
	body, uploader := io.Pipe()
	defer uploader.Close()
	upload := open(t, b, "PUT", "/upload", io.MultiReader(strings.NewReader("before, "), body))

	b.Finish(b.Open("/strong/"), "alice", by("urn:key")).Want(http.StatusOK)
	awaitCutPass(t, site)
	wantEcho(t, socket)
	_, _ = io.WriteString(uploader, "after")
	_ = uploader.Close()
	if got, err := io.ReadAll(upload); string(got) != "before, after" {
		t.Errorf("the app got %q, %v", got, err)
	}
	b.Submit("/saml/logout", nil)
	wantSocketCut(t, socket)
}

func TestEarlierSessionsWebSocketEndsWithTheBrowsersUser(t *testing.T) {
	for name, leave := range map[string]func(*gatewaytest.Browser){
		"logout":               func(b *gatewaytest.Browser) { b.Submit("/saml/logout", nil) },
		"another user's login": func(b *gatewaytest.Browser) { b.SignIn("bob") },
	} {
		t.Run(name, func(t *testing.T) {
			site := gatewaytest.Start(t, "")
			b := site.SignedIn("alice")
			socket := openSocket(t, b, site.URL)
			b.SignIn("alice", endingAt(site.Clock.Now().Add(time.Minute)))
			site.Clock.Advance(time.Minute)
			wantAnonymous(t, b)
			wantEcho(t, socket)
			leave(b)
			wantSocketCut(t, socket)
		})
	}
}

func TestReloadThatRemovesAnIdPEndsItsSessions(t *testing.T) {
	site := gatewaytest.Start(t, "")
	b := site.SignedIn("alice")
	socket := openSocket(t, b, site.URL)
	site.WriteFile("other.xml", demoidp.New("https://other.test", demoidp.SharedKey(2)).Metadata(demoidp.Offer{}))
	if err := site.Reload("idps: [other.xml]"); err != nil {
		t.Fatal(err)
	}
	wantSocketCut(t, socket)
	wantAnonymous(t, b)

	testenv.Eventually(t, "the sessions to be deleted", func() bool { return len(site.Lines("sessions of a removed IdP ended")) > 0 })
	if err := site.Reload(""); err != nil {
		t.Fatal(err)
	}
	wantAnonymous(t, b)
}

func TestOneUsersLoginsLeaveRoomForOthers(t *testing.T) {
	site := gatewaytest.Start(t, "session: {memory_limit: 1MB}")
	large := with("history", strings.Repeat("x", 20<<10))
	for logins := 0; ; logins++ {
		b := site.Browser()
		reply := b.Finish(b.Open("/"), "alice", large)
		if reply.Status != http.StatusOK || logins == 100 {
			reply.WantRefusal(refusal.TooManyLogins)
			break
		}
	}
	site.SignedIn("bob").Fetch("/").Want(http.StatusOK)
	site.Clock.Advance(10 * time.Minute)
	site.SignedIn("alice", large).Fetch("/").Want(http.StatusOK)
}

func TestDebugLogTracesALoginWithoutItsSecrets(t *testing.T) {
	site := (&gatewaytest.Site{LogLevel: slog.LevelDebug}).Start(t, "")
	b := site.Browser()
	finish := b.PostFromIdP(b.Answer(b.Open("/page?key=private").Message(), "alice")).Location()
	b.Open(finish).Want(http.StatusOK)
	for _, step := range []string{
		"login: sent to the IdP", "login: Response received", "login: Response verified", "login: handed to the browser",
		"login: the browser is back from the ACS", "login: authentication at the IdP", "login: returning to the page",
	} {
		if len(site.Lines(step)) != 1 {
			t.Errorf("the log lacks %q", step)
		}
	}
	address, _ := url.Parse(finish)
	_, cookie, _ := strings.Cut(b.Cookies(), "samlward=")
	for _, secret := range []string{address.Query().Get("secret"), cookie[:40], "key=private"} {
		if strings.Contains(site.Log.String(), secret) {
			t.Errorf("the log has %q", secret)
		}
	}
}

func TestAStreamEndsWhenAReloadGivesItsUsersNameToAnotherEntry(t *testing.T) {
	site := gatewaytest.Start(t, "")
	b := site.SignedIn("alice")
	socket := openSocket(t, b, site.URL)
	site.WriteFile("other.xml", demoidp.New("https://other.test", demoidp.SharedKey(2)).Metadata(demoidp.Offer{}))
	if err := site.Reload("idps: [{metadata: idp.xml, user_prefix: 'corp:'}, other.xml]"); err != nil {
		t.Fatal(err)
	}
	wantSocketCut(t, socket)
	wantAnonymous(t, b)
}
