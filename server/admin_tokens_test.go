package server_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/session"
)

const withTokenRoute = "routes: [{path: /, access_tokens: true}]\n"

type listAnswer struct {
	Sessions []session.Info
	Tokens   []session.TokenInfo
	Next     string
}

func callSessionAPI(t *testing.T, site *gatewaytest.Site, method, address string) *gatewaytest.Reply {
	t.Helper()
	return operator(t, site).Do(method, address, "", "Authorization", "Bearer "+token)
}

func listed(t *testing.T, site *gatewaytest.Site, address string) (answer listAnswer) {
	t.Helper()
	if err := json.Unmarshal([]byte(callSessionAPI(t, site, http.MethodGet, address).Want(http.StatusOK).Body), &answer); err != nil {
		t.Fatal(err)
	}
	return answer
}

func TestSessionAPIListsAndRevokesAccessTokens(t *testing.T) {
	site := gatewaytest.Start(t, withAdmin+withTokenRoute)
	made := map[string]string{}
	for name, user := range map[string]string{"laptop": "alice", "cron": "alice", "desk": "bob"} {
		made[name] = regexp.MustCompile(`samlward_\w+`).FindString(site.SignedIn(user).Submit("/saml/account", url.Values{"name": {name}}).Body)
	}
	use := func(name string) *gatewaytest.Reply {
		return site.Browser().Do(http.MethodGet, "/", "", "Authorization", "Bearer "+made[name])
	}
	if all := callSessionAPI(t, site, http.MethodGet, "/sessions").Want(http.StatusOK, `"laptop"`, `"cron"`, `"desk"`); strings.Contains(all.Body, "samlward_") {
		t.Errorf("a token is in the list: %s", all.Body)
	}
	bobs := listed(t, site, "/sessions?user=bob").Tokens
	if len(bobs) != 1 || bobs[0].Name != "desk" || bobs[0].App != site.URL {
		t.Fatalf("bob's tokens: %+v", bobs)
	}

	callSessionAPI(t, site, http.MethodDelete, "/sessions?user=alice").Want(http.StatusOK, `"revoked":2`, `"revoked_tokens":2`)
	use("laptop").WantRefusal(refusal.TokenInvalid)
	use("cron").WantRefusal(refusal.TokenInvalid)

	operator(t, site).Do(http.MethodDelete, "/tokens?id="+bobs[0].ID, "").Want(http.StatusUnauthorized)
	callSessionAPI(t, site, http.MethodDelete, "/tokens?user=bob").Want(http.StatusBadRequest, "name a token")
	callSessionAPI(t, site, http.MethodDelete, "/tokens?user=alice&id="+bobs[0].ID).Want(http.StatusNotFound, "no such token")
	use("desk").Want(http.StatusOK)
	callSessionAPI(t, site, http.MethodDelete, "/tokens?id="+bobs[0].ID).Want(http.StatusOK, `"revoked":0`, `"revoked_tokens":1`)
	use("desk").WantRefusal(refusal.TokenInvalid)
	if lines := site.Lines("token ended"); len(lines) != 3 || lines[2].User != "bob" || lines[2].By != "admin" {
		t.Errorf("the audit lines: %+v", lines)
	}
	operator(t, site).Fetch("/metrics").Want(http.StatusOK, `samlward_refusals_total{reason="admin_token"} 1`)
}

func TestTokensOfAnIdPThatARestartRemovedReturnWithItUnlessRevoked(t *testing.T) {
	const settings = withAdmin + withTokenRoute
	site := gatewaytest.Start(t, settings)
	made := map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		made[user] = regexp.MustCompile(`samlward_\w+`).FindString(site.SignedIn(user).Submit("/saml/account", url.Values{"name": {"laptop"}}).Body)
	}
	use := func(user string) *gatewaytest.Reply {
		return site.Browser().Do(http.MethodGet, "/", "", "Authorization", "Bearer "+made[user])
	}
	site.WriteFile("other.xml", demoidp.New("https://other.test", demoidp.SharedKey(2)).Metadata(demoidp.Offer{}))

	site.Stop()
	site = site.Twin(settings + "idps: [other.xml]")
	use("alice").WantRefusal(refusal.TokenInvalid)
	use("bob").WantRefusal(refusal.TokenInvalid)
	if tokens := listed(t, site, "/sessions").Tokens; len(tokens) != 2 || tokens[0].IdP != site.IdP.EntityID {
		t.Fatalf("the removed IdP's tokens are listed as %+v", tokens)
	}
	callSessionAPI(t, site, http.MethodDelete, "/sessions?user=alice").Want(http.StatusOK, `"revoked_tokens":1`)

	site.Stop()
	site = site.Twin(settings)
	use("alice").WantRefusal(refusal.TokenInvalid)
	use("bob").Want(http.StatusOK)
}

func TestSessionAPIPagesPastAThousand(t *testing.T) {
	const count = 2500
	redis := testenv.StartRedis(t)
	site := gatewaytest.Start(t, withAdmin+withTokenRoute+withRedis(redis))
	config := session.DefaultConfig()
	config.Redis.URL = redis.URL()
	keys, _ := session.NewKeys(gatewaytest.Secret)
	sessions, err := session.Open(config, session.Options{Keys: keys, Now: site.Clock.Now})
	if err != nil {
		t.Fatal(err)
	}
	defer sessions.Close()
	for i := range count - 1 {
		if _, _, err := sessions.Start(t.Context(), site.URL, identity.Identity{User: fmt.Sprint("user", i), IdP: site.IdP.EntityID}, nil); err != nil {
			t.Fatal(err)
		}
	}
	site.SignedIn("alice").Submit("/saml/account", url.Values{"name": {"laptop"}}).Want(http.StatusOK)

	seen := map[string]bool{}
	pages := 0
	for cursor := ""; pages == 0 || cursor != ""; pages++ {
		page := listed(t, site, "/sessions?cursor="+cursor)
		for _, info := range page.Sessions {
			seen[info.ID] = true
		}
		for _, info := range page.Tokens {
			seen[info.ID] = true
		}
		cursor = page.Next
	}
	if len(seen) != count+1 || pages < 2 {
		t.Errorf("%d sessions and tokens on %d pages", len(seen), pages)
	}
	for _, cursor := range []string{"nonsense", "e30", "eyJzIjoieCJ9"} {
		callSessionAPI(t, site, http.MethodGet, "/sessions?cursor="+cursor).Want(http.StatusBadRequest, "cursor must be")
	}
}
