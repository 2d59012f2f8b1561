package proxy

import (
	"net/http"
	"slices"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/refusal"
)

// isFramed reports whether the answer will be shown inside another page. Over plain HTTP browsers do not say.
func isFramed(r *http.Request) bool {
	return slices.Contains([]string{"iframe", "frame", "embed", "object"}, r.Header.Get("Sec-Fetch-Dest"))
}

// showRefusal sends the page for a refusal.
//
// A browser withholds the gateway's cookies in a frame that another site leads to or surrounds,
// so a login there ends as cookies_blocked. That page must show whoever frames it, and must
// lead out of the frame. It names no user and has no form, so framing it gains nobody anything.
func (req *request) showRefusal(set *pages.Set, status int, reason *refusal.Reason, message pages.Message) {
	if reason == refusal.AccessDenied || reason == refusal.GroupsOverage {
		message.IdPHelp = req.helpOfOwnIdP()
	}
	if reason != refusal.CookiesBlocked {
		set.Message(req.w, status, message)
		return
	}
	message.User = ""
	for i := range message.Actions {
		message.Actions[i].Top = true
	}
	if isFramed(req.r) && len(message.Actions) > 0 {
		message.Title = "Please sign in"
		message.Text = "This page is shown in a frame, where your browser cannot sign you in."
		message.Actions[0].Label = "Use the full window"
	}
	set.MessageInAnyFrame(req.w, status, message)
}

// helpOfOwnIdP returns the errorURL of the signed-in user's IdP, whose staff can release an attribute that a rule asks for.
func (req *request) helpOfOwnIdP() string {
	if req.session == nil {
		return ""
	}
	idp, err := req.app.IdPs.Find(req.r.Context(), req.session.IdP())
	if err != nil {
		return ""
	}
	return idp.ErrorURL
}
