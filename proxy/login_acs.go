package proxy

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/samlward/samlward/internal/identity"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/throttle"
	"github.com/samlward/samlward/proxy/internal/relaystate"
	"github.com/samlward/samlward/saml"
	"github.com/samlward/samlward/session"
)

// The IdP's POST is cross-site and carries no Lax cookie, so the ACS cannot tell
// which browser it talks to. It verifies the Response and leaves a hand-off; the
// GET that follows (login_finish.go) brings the hand-off's secret and the cookies.

// handoff is a verified login that waits for its browser; docs/storage.md describes the format.
type handoff struct {
	State    string            `json:"state"`
	Identity identity.Identity `json:"identity"`
	Issued   time.Time         `json:"issued"`
	// Unsolicited is set where the IdP began the login.
	Unsolicited bool `json:"unsolicited,omitempty"`
}

const handoffLifetime = time.Minute

func (a *app) handoffs() session.Locker[handoff] {
	return session.Locker[handoff]{Manager: a.Sessions, Kind: "handoff"}
}

// serveACS is the Assertion Consumer Service: it takes an IdP's Response.
func (req *request) serveACS() error {
	req.login = true
	var message *saml.Message
	var login *saml.Login
	receipt, err := req.judgeMessage(req.kindOfResponse, func(ctx context.Context, m *saml.Message) (err error) {
		message = m
		login, err = req.app.sp.Accept(ctx, m)
		return err
	})
	if message == nil {
		return err
	}
	req.idp = message.Issuer
	state, solicited := req.app.relayStates.Open(message.RelayState, relaystate.LoginFlows...)
	req.log(slog.LevelDebug, "login: Response received", slog.String("idp", req.idp), slog.Bool("relay_state_known", solicited))
	if err != nil {
		return req.refuseResponse(err, message, state, solicited)
	}
	req.log(slog.LevelDebug, "login: Response verified", slog.String("idp", req.idp), slog.String("user", refusal.Clip(login.Identity.User)),
		slog.Bool("answers_request", login.InResponseTo != ""), slog.Int("attributes", len(login.Identity.Attributes)))

	switch {
	case solicited && req.app.isTooOld(state):
		return req.refuseLateAnswer(message, state, login)
	case solicited:
		err = req.acceptAnswer(state, login)
	case login.InResponseTo != "":
		err = refusal.RequestMismatch.With("the RelayState that went with the request", message.RelayState)
	default:
		err = req.acceptUnsolicited(login, message.RelayState)
	}
	if err != nil {
		return req.refuseResponse(err, message, state, solicited)
	}
	// Only a Response that is genuine and new gets here, so real logins never count as a flood.
	receipt.RefundLogin()
	return nil
}

// kindOfResponse picks the queue for a Response that is not yet parsed. The first
// to come with one of the gateway's RelayStates need not wait behind the others:
// a forger would have to begin a login, and wait for that, for each attempt.
func (req *request) kindOfResponse(body []byte) throttle.Kind {
	if req.method != http.MethodPost {
		body = []byte(req.query)
	}
	const maxEscaped = 3 * 80 // the bindings allow 80 bytes
	_, value, _ := bytes.Cut(body, []byte("RelayState="))
	value, _, _ = bytes.Cut(value[:min(len(value), maxEscaped)], []byte("&"))
	text, _ := url.QueryUnescape(string(value)) // on an error it is empty, and opens nothing
	state, known := req.app.relayStates.Open(text, relaystate.LoginFlows...)
	if known && !req.app.isTooOld(state) && req.deps.Gate.IsFirstUse(text) {
		return throttle.ExpectedResponse
	}
	return throttle.OtherResponse
}

// refuseResponse returns err, unless what to do about it depends on the
// browser's cookies. Then it leaves that to the GET that follows.
func (req *request) refuseResponse(err error, message *saml.Message, state relaystate.State, solicited bool) error {
	switch {
	case solicited && state.Flow == relaystate.PassiveLogin, errors.Is(err, refusal.Replayed), errors.Is(err, refusal.Expired):
		return req.redirectWithError(err, "state", state.Text)
	case !solicited && errors.Is(err, refusal.UnsolicitedResponse):
		return req.redirectWithError(err, "idp", message.Issuer, "rd", req.app.returnAddress(req.app.localTarget(message.RelayState)))
	case errors.Is(err, refusal.UnsolicitedResponse):
		// An IdP that has forgotten the request, as after Back, may still send its RelayState.
		return req.redirectWithError(err, "idp", message.Issuer, "state", state.Text)
	case solicited:
		req.retry = req.app.address(finishPath, "state", state.Text, "again", "true")
	}
	return err
}

// refuseLateAnswer refuses a Response to a request that is too old. The GET that follows begins the login again.
func (req *request) refuseLateAnswer(message *saml.Message, state relaystate.State, login *saml.Login) error {
	if err := state.CheckAnswer(login.Identity.IdP, login.InResponseTo); err != nil {
		return req.refuseResponse(err, message, state, true)
	}
	age := req.app.Now().Sub(state.Issued).Round(time.Second)
	late := refusal.LoginExpired.With("an answer within "+loginTimeout.String()+", and no restart of the memory store", "one after "+age.String())
	return req.redirectWithError(late, "state", state.Text)
}

// acceptAnswer takes a Response to a request of the gateway's.
func (req *request) acceptAnswer(state relaystate.State, login *saml.Login) error {
	if err := state.CheckAnswer(login.Identity.IdP, login.InResponseTo); err != nil {
		return err
	}
	return req.handOff(state, login, false)
}

// acceptUnsolicited makes up the pending login that the IdP's own start lacks.
func (req *request) acceptUnsolicited(login *saml.Login, relayState string) error {
	// Should data_dir have been lost with the memory store, nothing says whether this one was used.
	if login.Issued.Add(req.app.SP.ClockSkew).Before(req.app.Sessions.RemembersSince()) {
		return refusal.UnsolicitedResponse.With("an assertion issued since the memory store started", "an older one")
	}
	s := req.app.relayStates.New(relaystate.Login, 0, login.Identity.IdP)
	if err := req.app.jar.AddPending(req.w, req.r, s.Text, intent{target: req.app.localTarget(relayState)}.pack()); err != nil {
		return err
	}
	return req.handOff(s, login, true)
}

// handOff stores the login, unless its user has put too many in the store of late.
func (req *request) handOff(s relaystate.State, login *saml.Login, unsolicited bool) error {
	return req.app.Sessions.AdmitLogin(&login.Identity, func() error { return req.storeHandoff(s, login, unsolicited) })
}

// storeHandoff uses up the Response's IDs, stores the login, and sends the browser to fetch it.
func (req *request) storeHandoff(s relaystate.State, login *saml.Login, unsolicited bool) error {
	for _, used := range login.Used {
		if err := req.claim(used, unsolicited); err != nil {
			return err
		}
	}
	for _, note := range login.Notes {
		req.log(slog.LevelInfo, "login note", slog.String("note", note), slog.String("idp", login.Identity.IdP))
	}
	for _, warning := range login.Warnings {
		req.log(slog.LevelWarn, "login warning", slog.String("warning", warning), slog.String("idp", login.Identity.IdP))
	}
	secret := rand.Text()
	waiting := &handoff{State: s.Text, Identity: login.Identity, Issued: login.Issued, Unsolicited: unsolicited}
	if err := req.app.handoffs().Put(req.r.Context(), req.app.url+secret, waiting, handoffLifetime); err != nil {
		return err
	}
	req.log(slog.LevelDebug, "login: handed to the browser", slog.String("idp", login.Identity.IdP), slog.Bool("idp_initiated", unsolicited))
	return req.redirect(http.StatusSeeOther, req.app.address(finishPath, "state", s.Text, "secret", secret))
}

// claim refuses an ID that any replica has seen before.
func (req *request) claim(used saml.UsedID, durable bool) error {
	fresh, err := req.app.Sessions.Claim(req.r.Context(), used.ID, used.Until, durable)
	if err == nil && !fresh {
		return refusal.Replayed.With("a new ID", used.ID)
	}
	return err
}

// claimRequest lets a request be answered once.
func (req *request) claimRequest(s relaystate.State) error {
	return req.claim(saml.UsedID{ID: s.RequestID(), Until: s.Issued.Add(loginTimeout + handoffLifetime)}, false)
}

// redirectWithError logs a refusal and leaves it to the next request to tell the visitor, or to find a way on.
func (req *request) redirectWithError(err error, parameters ...string) error {
	req.logRefusal(err)
	reason := refusal.From(err).Reason.Name
	proof := req.app.errorMAC(reason, req.id)
	return req.redirect(http.StatusSeeOther, req.app.address(finishPath, append(parameters, "refused", reason, "reference", req.id, "proof", proof)...))
}
