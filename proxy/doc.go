// Package proxy is the gateway's HTTP side. It decides by route who may pass,
// serves the login and logout endpoints, and forwards to the app.
//
// Most programs use it through server.Protect, and need only [IdentityFrom] from
// here. To wire the parts yourself, give [New] a saml.Directory, a
// session.Manager and its keys.
//
// # A request for the app
//
// [Gateway.ServeHTTP] finds the app by host and path. The decision then matches the
// routes, looks up the session that the cookie names, and holds it to every rule.
// A request that is allowed goes to an upstream or to [Options.Next], or, in
// forward-auth mode, is answered with 200 and the identity headers.
//
// # A login
//
//	browser                         gateway                     IdP
//	   | GET /page  (no session)       |                         |
//	   |<-- 302, pending cookie -------|  login_start.go         |
//	   |------------------ AuthnRequest ------------------------>|
//	   |<----------------- signed Response ----------------------|
//	   | POST /saml/acs  (no cookies)  |  login_acs.go           |
//	   |<-- 303, one-time secret ------|                         |
//	   | GET /saml/finish  (cookies)   |  login_finish.go        |
//	   |<-- 303 /page, session cookie -|                         |
//
// The last step exists because browsers send no SameSite=Lax cookie with the
// IdP's POST. Only there can the gateway see that this is the browser that asked.
//
// # For auditors
//
//   - access.go: the decision, which proxying, forward-auth and embedding share.
//   - internal/route: the ways an app may read a path, and the rules that they must meet.
//     With several IdPs, a rule on a value that any IdP could assert must name the IdP.
//   - login_acs.go and login_finish.go: where a Response becomes a session.
//   - tokens_header.go, tokens.go and account.go: where an access token is taken out, when it counts, and who can make one.
//   - forward_request.go: what a client can and cannot send the app.
//   - forward_cache.go and internal/appcookies: what keeps one user's answers and cookies from the next.
//   - forward_websocket.go: the one protocol that an upstream may switch to, and how it ends with the session.
//   - response_limits.go: the memory that a request may hold.
//
// Signatures, and whom each IdP may speak for, are the business of the saml package.
package proxy
