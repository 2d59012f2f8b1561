package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/samlward/samlward/internal/test/gatewaytest"
	"github.com/samlward/samlward/proxy"
)

func TestAnEmbeddedHandlerPassesTheTestsOfAnUpstream(t *testing.T) {
	gatewaytest.Embed(t)
	for _, test := range []func(*testing.T){
		// Headers.
		TestClientCannotSupplyOrRemoveIdentityHeaders,
		TestHopByHopHeadersAreRemovedAsReverseProxyRemovesThem,
		TestTrustedProxyIsBelieved,
		TestThePublicAddressNeverComesFromARequest,
		TestGatewaysCookiesNeverReachTheApp,
		TestFixedHeadersGoOnlyWithASession,
		TestIdentityTokenVerifiesOnAnyReplica,
		TestLoginLandsOnTheDeepLinkWithHeaders,
		TestNoAppGetsATokenOnAnyRouteInAnyPlace,
		// Rules and addresses.
		TestEverySpellingOfAPathMeetsItsRule,
		TestRoutesInheritWhatTheyDoNotSet,
		TestRoutesByMethod,
		TestPatternsExactAndDenyHoldInTheGateway,
		TestRuleForAMethodCannotBeSidestepped,
		TestDestinationAndFoldersMeetTheirRules,
		TestDeniedUserIsToldWhoTheyAreAndMaySwitch,
		TestATokenOpensOnlyRoutesThatTakeOneInEveryReading,
		TestAnAppMayLiveUnderAPathThatIsStripped,
		TestTheGatewayAnswersPreflightsAndShowsRefusalsToCORSOrigins,
		TestATokenIsABearerTokenOrAnyUsersBasicPassword,
		// Caches, cookies, forms and logout.
		TestAUsersAnswerIsKeptFromSharedCaches,
		TestCacheHeadersStayOnlyForAnonymousVisitorsAndWithCacheApp,
		TestTheNextUserOfABrowserGetsNoneOfTheAppsCookies,
		TestTheSameUserSigningInAgainKeepsTheAppsCookies,
		TestOnlyTheAppsOwnLogoutGetsAnEndedSessionsCookies,
		TestAppsOwnLogoutEndsBothSessions,
		TestFormSurvivesAStepUp,
		TestEarlyHintsDoNotLeaveAFormDue,
		TestAnAnswerToATokenIsKeptFromSharedCaches,
		TestEachTabsFormIsDelivered,
		TestOnlyRoutesThatSaySoKeepAuthorizationOrCacheHeaders,
		// Streams.
		TestLogoutClosesTheWebSocketOfAnotherTab,
		TestStepUpCutsNoRequestInFlight,
		TestReloadThatRemovesAnIdPEndsItsSessions,
		TestStreamsEndWithTheirSession,
		TestTheAppLearnsThatAVisitorHasLeft,
		TestWebSocketFromAForeignOriginIsRefused,
		TestNoOtherProtocolIsTunnelled,
		TestBodiesStreamBothWaysAtOnce,
		TestRequestCutByAnOutageIsToldToRetryAndNotToSignIn,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(strings.TrimPrefix(path.Ext(name), ".Test"), test)
	}
}

func TestIdentityFromNamesTheUserOfAnEmbeddedHandlersRequest(t *testing.T) {
	gatewaytest.Embed(t)
	site := gatewaytest.Start(t, adminRoutes)
	site.App.Handle("/static/who", func(w http.ResponseWriter, r *http.Request) {
		id, ok := proxy.IdentityFrom(r.Context())
		fmt.Fprintf(w, "%q %t %s", id.User, ok, r.Header.Get("X-Forwarded-User"))
		// What a handler changes must not reach the user's next request.
		if values := r.Header["X-Forwarded-User"]; values != nil {
			values[0] = "changed"
		}
	})
	b := site.SignedIn("alice")
	for range 2 {
		b.Fetch("/static/who").Want(http.StatusOK, `"alice" true alice`)
	}
	site.Browser().Fetch("/static/who").Want(http.StatusOK, `"" false`)
	if _, ok := proxy.IdentityFrom(t.Context()); ok {
		t.Error("a context from elsewhere has a user")
	}
}

func TestAWebSocketThatOutlivesItsHandlerClosesWithTheSession(t *testing.T) {
	gatewaytest.Embed(t)
	site := gatewaytest.Start(t, "")
	site.App.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		go func() {
			for {
				kind, message, err := conn.Read(t.Context())
				if err != nil || conn.Write(t.Context(), kind, message) != nil {
					return
				}
			}
		}()
	})
	b := site.SignedIn("alice")
	socket := openSocket(t, b, site.URL)
	wantEcho(t, socket)
	b.Submit("/saml/logout", nil)
	ctx := bounded(t)
	if _, _, err := socket.Read(ctx); err == nil || ctx.Err() != nil {
		t.Errorf("the socket stayed open: %v", err)
	}
}

func TestAnEmbeddedHandlersTrailersArrive(t *testing.T) {
	gatewaytest.Embed(t)
	site := gatewaytest.Start(t, "")
	site.App.Handle("/sum", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Trailer", "X-Sum")
		_, _ = io.WriteString(w, "body")
		w.Header().Set("X-Sum", "1")
	})
	b := site.SignedIn("alice")
	res, err := b.RoundTrip(b.Request("GET", "/sum", nil))
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if body, _ := io.ReadAll(res.Body); string(body) != "body" || res.Trailer.Get("X-Sum") != "1" {
		t.Errorf("got %q and the trailer %v", body, res.Trailer)
	}
}

func TestABodyThatIsReadAfterItsHandlerHasReturnedCausesNoPanic(t *testing.T) {
	gatewaytest.Embed(t)
	site := gatewaytest.Start(t, "routes: [{path: /, public: true}]")
	bodies := make(chan io.Reader, 1)
	site.App.Handle("/late", func(_ http.ResponseWriter, r *http.Request) { bodies <- r.Body })
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	unfinished, sender := io.Pipe()
	defer sender.Close()
	res, err := transport.RoundTrip(site.Browser().Request("POST", "/late", unfinished))
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.Copy(io.Discard, res.Body)
	sender.Close()
	res.Body.Close()
	if n, err := (<-bodies).Read(make([]byte, 1)); n != 0 || err == nil {
		t.Errorf("the late read gave %d bytes and %v", n, err)
	}
}
