//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/session"
)

// ordinaryGroups is how many groups a user has, and how many of them the app is told of.
const ordinaryGroups = 10

func attributes(user string, groups int) []identity.Attribute {
	names := make([]string, groups)
	for i := range names {
		names[i] = fmt.Sprintf("%08x-7d1c-4c55-9a3e-5b0c6f1d2e4a", i)
		if i < ordinaryGroups {
			names[i] = fmt.Sprint("app-team-", i)
		}
	}
	return []identity.Attribute{
		demoidp.Attribute("uid", user), demoidp.Attribute("mail", user+"@example.org"),
		demoidp.Attribute("displayName", "Test User "+user), demoidp.Attribute("groups", names...),
	}
}

func (t *target) browser(b *testing.B) *gatewaytest.Browser {
	via := t.addr
	if t.https {
		via = startTLSTunnel(b, t.addr)
	}
	return gatewaytest.NewBrowser(b, t.origin(), via, provider())
}

func (t *target) origin() string {
	if t.https {
		return "https://" + t.addr
	}
	return "http://" + t.addr
}

func nameID(user string) identity.NameID {
	return identity.NameID{Value: user, Format: demoidp.Persistent}
}

// answer begins a login and returns what the IdP would have the browser post.
func answer(browser *gatewaytest.Browser, user string, groups int) (acs string, form url.Values) {
	return browser.Answer(browser.Open("/whoami").Message(), user, func(l *demoidp.Login) {
		l.NameID = nameID(user)
		l.Attributes = attributes(user, groups)
	})
}

// signIn goes all the way to the upstream, which must learn who the user is.
func signIn(browser *gatewaytest.Browser, user string, groups int) {
	// Submit sends cookies, which mellon wants with the Response.
	browser.Follow(browser.Submit(answer(browser, user, groups))).Want(http.StatusOK, user)
}

// withUser signs one user in.
func (t *target) withUser(b *testing.B) signedInTarget {
	browser := t.browser(b)
	signIn(browser, "alice", ordinaryGroups)
	return signedInTarget{target: t, cookies: browser.Cookies()}
}

func (t *target) signedIn(b *testing.B) *load {
	return t.newLoad(b, []string{t.page(t.withUser(b).cookies)}, http.StatusOK)
}

// withSessions stores sessions as another replica would, since so many logins would take minutes.
func (t *target) withSessions(b *testing.B, count int) *load {
	config := session.DefaultConfig()
	config.Redis.URL = t.redis.URL()
	config.CacheSize = 1
	keys, err := keyring.New([]string{gatewaytest.Secret})
	check(b, err)
	manager, err := session.Open(config, session.Options{Keys: keys})
	check(b, err)
	defer manager.Close()
	testenv.Eventually(b, "Redis", manager.Ready)

	origin := t.origin()
	requests := make([]string, count)
	jar := manager.Jar(origin)
	for i := range requests {
		user := fmt.Sprint("user", i)
		ticket, _, err := manager.Start(b.Context(), origin, identity.Identity{
			User: user, Email: user + "@example.org", Name: "Test User " + user, GroupsFrom: "groups", Attributes: attributes(user, ordinaryGroups),
			IdP: provider().EntityID, NameIDs: []identity.NameID{nameID(user)},
			SessionIndexes: []string{fmt.Sprintf("_%026d", i)}, Authentications: []identity.Authentication{{Context: demoidp.Password, At: time.Now()}},
		}, nil)
		check(b, err)
		w := httptest.NewRecorder()
		jar.SetTicket(w, ticket)
		cookie, _, _ := strings.Cut(w.Header().Get("Set-Cookie"), ";")
		requests[i] = t.page(cookie)
	}
	return t.newLoad(b, requests, http.StatusOK)
}
