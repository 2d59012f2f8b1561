package proxy

import (
	"encoding/hex"
	"hash/maphash"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/session"
)

// The account page shares its origin with the app, so it has two kinds of caller to keep out.
//
// Another site must not post its forms, which checkAccountForm sees to. A script on the app's own origin
// passes any such check, and must still not get hold of a token, which would outlive the
// session. So a form counts only as the navigation of a whole window, whose answer no fetch,
// frame or service worker sees, and the page with the token is sandboxed away from the origin.

const (
	accountPath = "/account"
	// recentLogin is how old the authentication may be with which a token is made.
	recentLogin        = 5 * time.Minute
	maxTokenNameLength = 60
	maxAccountForm     = 4 << 10
	// accountLocks is how many requests for one app's account page are worked on at once.
	accountLocks = 8
)

// accountEndpoint returns the entry for accountPath. A user's requests all take
// the same lock, one at a time, so that nobody can keep the store busy with them.
func accountEndpoint() endpoint {
	seed := maphash.MakeSeed()
	var locks [accountLocks]chan struct{}
	for i := range locks {
		locks[i] = make(chan struct{}, 1)
	}
	lockOf := func(user string) chan struct{} { return locks[maphash.String(seed, user)%accountLocks] }
	return endpoint{
		methods: []string{http.MethodGet, http.MethodHead, http.MethodPost},
		handle:  func(req *request) error { return req.serveAccount(lockOf) },
	}
}

// serveAccount shows the account page, or acts on one of its forms. It takes only a session's cookie, never a token.
// lockOf returns the lock to hold while the store is asked for a user.
func (req *request) serveAccount(lockOf func(user string) chan struct{}) error {
	if err := req.checkWholeWindow(); err != nil {
		return err
	}
	if err := req.findSession(); err != nil {
		return err
	}
	if req.session == nil {
		return req.signInForAccount(intent{target: req.path})
	}
	var form url.Values
	if !req.isRead() {
		var err error
		if form, err = req.readAccountForm(); err != nil {
			return err
		}
	}

	lock := lockOf(req.session.User())
	select {
	case lock <- struct{}{}:
	case <-req.r.Context().Done():
		return refusal.Busy.Because("a turn at the account page", req.r.Context().Err())
	}
	respond, err := req.actOnAccount(form)
	<-lock // before the answer is written, which a client can take its time to read
	if err != nil {
		return err
	}
	return respond()
}

// checkWholeWindow refuses what the browser says is not the navigation of a window. A service
// worker that passes a navigation on keeps its mode but not its destination, and sees the answer.
func (req *request) checkWholeWindow() error {
	mode := req.r.Header.Get("Sec-Fetch-Mode")
	destination := req.r.Header.Get("Sec-Fetch-Dest")
	isNavigate := mode == "" || mode == "navigate"
	isWindow := destination == "" || destination == "document"
	if isNavigate && (isWindow || req.isRead() && !isFramed(req.r)) {
		return nil
	}
	return refusal.AccountRequestRefused.With("the navigation of a whole window", "mode "+mode+", destination "+destination)
}

func (req *request) signInForAccount(want intent) error {
	if !browser.IsNavigation(req.r) {
		return errAnonymous
	}
	return req.redirect(http.StatusSeeOther, req.loginAddress(want))
}

func (req *request) readAccountForm() (url.Values, error) {
	req.r.Body = http.MaxBytesReader(req.w, req.r.Body, maxAccountForm)
	if err := req.r.ParseForm(); err != nil {
		return nil, refusal.BadRequest.Because("a form of the account page", err)
	}
	return req.r.PostForm, req.checkAccountForm(req.r.PostForm)
}

// checkAccountForm refuses a form that came from another site. Where the
// browser does not say where it came from, the form must have the page's proof.
func (req *request) checkAccountForm(form url.Values) error {
	proof, _ := hex.DecodeString(form.Get("proof"))
	switch site := req.fetchSite(); {
	case site == browser.FromThisOrigin:
		return nil
	case site != browser.FromElsewhere && req.app.Keys.Verify(proof, "account", req.ticket.Name()):
		return nil
	}
	return refusal.AccountRequestRefused.With("a form from "+req.app.origin, "one from "+refusal.Clip(req.r.Header.Get("Origin")))
}

// accountProof returns the CSRF token of the account page's forms, which is good for this session alone.
func (req *request) accountProof() string {
	return hex.EncodeToString(req.app.Keys.MAC("account", req.ticket.Name()))
}

// actOnAccount does all that needs the store, and returns what writes the answer.
func (req *request) actOnAccount(form url.Values) (respond func() error, err error) {
	backToAccount := func() error { return req.goTo(req.path) }
	switch {
	case req.isRead():
		return req.listAccount(nil)
	case form.Has("end_token"):
		return backToAccount, req.endOwnToken(form.Get("end_token"))
	case form.Has("end_session"):
		return backToAccount, req.endOwnSession(form.Get("end_session"))
	}
	return req.makeToken(strings.TrimSpace(form.Get("name")))
}

func (req *request) makeToken(name string) (respond func() error, err error) {
	switch {
	case !req.app.takesTokens():
		return nil, refusal.TokensOff.With("a route with access_tokens", "")
	case !req.hasRecentLogin():
		req.logRefusal(refusal.AuthenticationTooOld.With("an authentication within "+recentLogin.String()+", to make a token", "an older one"))
		return func() error { return req.signInForAccount(req.freshLoginIntent()) }, nil
	case !isTokenName(name):
		return req.listAccount(refusal.TokenNameInvalid.With("a name on one line", "another"))
	}
	token, info, err := req.app.Sessions.MakeToken(req.r.Context(), req.session, name, req.app.tokenPolicy())
	if err != nil && refusal.From(err).Reason == refusal.TokenLimit {
		return req.listAccount(err)
	}
	if err != nil {
		return nil, err
	}
	req.logToken("token made", info, slog.Time("ends", info.Ends))
	return func() error { return req.showNewToken(token, info) }, nil
}

func (req *request) hasRecentLogin() bool {
	now := req.app.Now()
	return slices.ContainsFunc(req.session.Identity().Authentications, func(a identity.Authentication) bool {
		return now.Sub(a.At) <= recentLogin
	})
}

// freshLoginIntent returns a login that has the IdP ask for the password again, and comes back to the account page.
func (req *request) freshLoginIntent() intent {
	return intent{target: req.path, idp: req.session.IdP(), force: true}
}

// isTokenName reports whether a token may have the name. It keeps out what could disturb a terminal, or reorder the text
// around the name.
func isTokenName(name string) bool {
	unfit := func(r rune) bool {
		return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
	}
	return name != "" && utf8.ValidString(name) && utf8.RuneCountInString(name) <= maxTokenNameLength && !strings.ContainsFunc(name, unfit)
}

// ownTokens returns the user's tokens for this app. Once the user has no room for another, it
// returns those of other apps too: one of those apps may be gone, with its account page.
func (req *request) ownTokens() ([]session.TokenInfo, error) {
	all, err := req.app.Sessions.ListTokens(req.r.Context(), req.session.User())
	if len(all) >= session.MaxTokens {
		return all, err
	}
	return slices.DeleteFunc(all, func(info session.TokenInfo) bool { return info.App != req.app.url }), err
}

// endOwnToken ends one of the user's tokens. An ID that is not on the page, as after a second click, counts as one that
// has ended.
func (req *request) endOwnToken(id string) error {
	own, err := req.ownTokens()
	if err != nil || !slices.ContainsFunc(own, func(info session.TokenInfo) bool { return info.ID == id }) {
		return err
	}
	ended, err := req.app.Sessions.EndToken(req.r.Context(), req.session.User(), id)
	for _, info := range ended {
		req.logToken("token ended", info, slog.String("by", "account"))
	}
	return err
}

func (req *request) endOwnSession(id string) error {
	ended, err := req.app.Sessions.EndByID(req.r.Context(), req.app.url, req.session.User(), id)
	for _, info := range ended {
		req.log(slog.LevelInfo, "logout", slog.String("by", "account"), slog.String("ended", info.ID))
		req.app.Metrics.Logout("account")
	}
	return err
}
