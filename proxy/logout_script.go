package proxy

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/proxy/internal/browser"
)

// A script that signs out cannot follow the way to the IdP. If the IdP's session stayed, the next
// page would sign the user in again unasked. So that page's navigation finishes the logout.

const (
	// hintLogout holds an unfinishedLogout.
	hintLogout = "logout"
	// maxLogoutHint keeps the hint's cookie within what browsers store.
	maxLogoutHint = 1500
	// logoutRetryWindow is how long the hint outlives its first use. An app's page may begin a second navigation
	// that cancels the first. If the hint stayed for good, an IdP that never answers would block every login.
	logoutRetryWindow = 5 * time.Second
)

// unfinishedLogout is what a LogoutRequest needs of a session that has ended. docs/storage.md describes the format.
type unfinishedLogout struct {
	IdP            string            `json:"idp"`
	NameIDs        []identity.NameID `json:"name_ids"`
	SessionIndexes []string          `json:"session_indexes"`
	Until          time.Time         `json:"until"`
}

// deferLogout leaves the logout at the IdP to the browser's next navigation.
func (req *request) deferLogout(id *identity.Identity) {
	req.setLogoutHint(id, req.app.MaxLifetime)
}

func (req *request) setLogoutHint(id *identity.Identity, lifetime time.Duration) {
	hint, err := json.Marshal(unfinishedLogout{
		IdP:            id.IdP,
		NameIDs:        id.NameIDs[:min(len(id.NameIDs), 1)],
		SessionIndexes: id.SessionIndexes,
		Until:          req.app.Now().Add(lifetime),
	})
	if err != nil || len(hint) > maxLogoutHint {
		// The IdP cannot be asked, but the user can still be told that its session remains.
		hint, _ = json.Marshal(unfinishedLogout{Until: req.app.Now().Add(lifetime)})
	}
	req.app.jar.SetHint(req.w, hintLogout, string(hint), lifetime)
}

// unfinishedLogout returns whom to sign out at the IdP, if this request is the navigation that has to do so.
func (req *request) unfinishedLogout() *identity.Identity {
	if req.session != nil || req.hasTicket || !browser.IsNavigation(req.r) {
		return nil
	}
	var logout unfinishedLogout
	hint := req.app.jar.Hint(req.r, hintLogout)
	if hint == "" || json.Unmarshal([]byte(hint), &logout) != nil || !req.app.Now().Before(logout.Until) {
		return nil
	}
	return &identity.Identity{IdP: logout.IdP, NameIDs: logout.NameIDs, SessionIndexes: logout.SessionIndexes}
}

// finishLogout sends the browser to the IdP's logout, and from there to the target if there is one.
func (req *request) finishLogout(id *identity.Identity, target string) error {
	req.signedOut = true
	req.setLogoutHint(id, logoutRetryWindow)
	return req.signOutAtIdP(id, target)
}

// forgetUnfinishedLogout removes the hint that deferLogout left, once a person sees the end of a logout.
func (req *request) forgetUnfinishedLogout() {
	if !browser.IsSubrequest(req.r) && req.app.jar.Hint(req.r, hintLogout) != "" {
		req.app.jar.ClearHint(req.w, hintLogout)
	}
}

// pageAskedFor returns the request's target if a redirect can lead back to it, and otherwise "".
func (req *request) pageAskedFor() string {
	if req.method != http.MethodGet {
		return ""
	}
	return req.target
}
