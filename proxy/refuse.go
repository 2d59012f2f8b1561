package proxy

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
)

// writeError tells the log everything, and the visitor the reason and a reference.
func (req *request) writeError(err error) {
	req.logRefusal(err)
	refused := refusal.From(err)
	req.delayRefusal(refused.Reason)
	req.renderError(refused, refused.Reason.Status)
}

// logRefusal writes the audit line.
func (req *request) logRefusal(err error) {
	refused := refusal.From(err)
	level := slog.LevelWarn
	if refused.Reason.Status >= http.StatusInternalServerError {
		level = slog.LevelError
	} else if refused.Reason == refusal.LoginRequired || refused.Reason == refusal.TokenRequired {
		level = slog.LevelInfo
	}
	attrs := []slog.Attr{
		slog.String("reason", refused.Reason.Name), slog.String("expected", refused.Expected),
		slog.String("received", refused.Received), slog.String("remedy", refused.Reason.Remedy),
	}
	if req.idp != "" {
		attrs = append(attrs, slog.String("idp", req.idp))
	}
	req.logLimited(refused.Reason.Name, level, "refusal", attrs...)
	req.deps.Metrics.Refusal(refused.Reason, req.login)
}

type refusalJSON struct {
	Reason    string `json:"reason"`
	Message   string `json:"message"`
	Reference string `json:"reference"`
	LoginURL  string `json:"login_url,omitempty"`
}

func (req *request) renderError(refused *refusal.Error, status int) {
	reason := refused.Reason
	h := req.w.Header()
	h.Set("X-Request-Id", req.id)
	req.exposeRefusal(status)
	var loginURL string
	switch {
	case status == http.StatusServiceUnavailable:
		h.Set("Retry-After", "5")
	case status == http.StatusUnauthorized && req.tokenChallenge(reason) != "":
		h.Set("WWW-Authenticate", req.tokenChallenge(reason))
	case status == http.StatusUnauthorized:
		loginURL = req.loginAddress(req.intent())
		h.Set("WWW-Authenticate", `SAML realm="`+req.app.host+`"`)
		h.Set("Location", loginURL)
	}
	if !browser.IsNavigation(req.r) && (browser.IsSubrequest(req.r) || browser.Accepts(req.r, "json") || status == http.StatusUnauthorized) {
		req.sendJSON(status, refusalJSON{Reason: reason.Name, Message: reason.Visitor, Reference: req.id, LoginURL: loginURL})
		return
	}
	notice := pages.Message{Title: req.titleFor(reason), Text: reason.Visitor, Reason: reason.Name, Reference: req.id, Actions: req.errorActions(reason)}
	if req.session != nil && reason.Status == http.StatusForbidden {
		notice.User = req.session.User()
	}
	if reason == refusal.IdPError { // E65
		notice.Quote = strings.ReplaceAll(refused.Received, "urn:oasis:names:tc:SAML:2.0:status:", "")
	}
	set := req.deps.defaultPages
	if req.app != nil {
		set = req.app.pages
	}
	notice.IdPHelp = refused.IdPErrorURL
	req.showRefusal(set, status, reason, notice)
}

func (req *request) titleFor(reason *refusal.Reason) string {
	switch {
	case reason.Status >= http.StatusInternalServerError:
		return "Temporarily unavailable"
	case reason == refusal.FormNotKept, reason == refusal.FormTooLarge, reason == refusal.FormFromAnotherSite,
		reason == refusal.FormOfAnotherUser, reason == refusal.FormLost:
		return "Your form was not sent"
	case req.login:
		return "Sign-in did not work"
	case reason.Status == http.StatusUnauthorized:
		return "Please sign in"
	case reason.Status == http.StatusForbidden:
		return "Access denied"
	case reason.Status == http.StatusNotFound, reason == refusal.UnknownHost:
		return "Not found"
	}
	return "That did not work"
}

// errorActions offers what might help the visitor.
func (req *request) errorActions(reason *refusal.Reason) []pages.Action {
	if req.app == nil {
		return nil
	}
	here := req.intent()
	switch {
	case req.login:
		return []pages.Action{{Label: "Try again", URL: cmp.Or(req.retry, req.loginAddress(here))}}
	case reason == refusal.FormNotKept, reason == refusal.FormTooLarge:
		return []pages.Action{{Label: "Sign in in a new tab", URL: req.loginAddress(intent{target: req.app.home}), NewTab: true}}
	case reason == refusal.FormOfAnotherUser, reason == refusal.FormLost, reason == refusal.FormFromAnotherSite:
		return []pages.Action{{Label: "Continue", URL: req.app.origin + req.app.home}}
	case reason == refusal.URLTooLong:
		return []pages.Action{{Label: "Sign in", URL: req.loginAddress(intent{target: req.app.home})}}
	case reason.Status == http.StatusUnauthorized:
		return []pages.Action{{Label: "Sign in", URL: req.loginAddress(here)}}
	case reason.Status == http.StatusForbidden && req.session != nil && !req.byToken:
		here.force = true
		return append(req.backToApp(),
			pages.Action{Label: "Switch user", URL: req.loginAddress(here), Top: true},
			pages.Action{Label: "Sign out", URL: req.app.address(logoutPath), Top: true})
	case reason.Status == http.StatusForbidden:
		return req.backToApp()
	case reason.Status >= http.StatusInternalServerError && req.method == http.MethodGet && req.match.Rules != nil:
		return []pages.Action{{Label: "Try again", URL: req.app.origin + req.target}}
	}
	return nil
}

// backToApp offers the app's first page, unless the visitor would be refused there too.
func (req *request) backToApp() []pages.Action {
	home := decision{match: req.app.matchFor(intent{target: req.app.home}), credentials: req.credentials}
	if req.path == req.app.home || home.match.Denied() != nil {
		return nil
	}
	if home.session != nil {
		if refused := req.app.decideForUser(home).refused; refused != nil && !needsLogin(refused) {
			return nil
		}
	}
	return []pages.Action{{Label: "Back to the app", URL: req.app.origin + req.app.home}}
}
