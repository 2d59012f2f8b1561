package proxy

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"mime"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/samlward/samlward/internal/keyring"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/proxy/internal/browser"
	"github.com/samlward/samlward/session"
)

// A form that is posted without a sufficient session is saved while its user signs in. The login
// leaves a hint in the browser, and the next GET of the form's address is turned into the POST.

const (
	defaultMaxForm = 256 << 10
	// savedFormTTL is how long a form is kept: as long as its user may stay at the IdP.
	savedFormTTL = loginTimeout
	// formGrace is how long after max_lifetime a cookie can still have a form kept.
	formGrace = 7 * 24 * time.Hour
	// maxDrained is read of a form that is too large, since a browser shows no page while it is still sending.
	maxDrained = 64 << 20
)

var (
	formTypes = []string{"application/x-www-form-urlencoded", "multipart/form-data", "text/plain"}
	// formHeaders are those that an app's CSRF defence reads. The way back from the IdP has others.
	formHeaders = []string{"Content-Type", "Content-Encoding", "Cookie", "Origin", "Referer", "Sec-Fetch-Site", "Sec-Fetch-User"}
)

func (a *app) maxForm() int64 {
	if a.config.MaxSavedForm == nil {
		return defaultMaxForm
	}
	return int64(*a.config.MaxSavedForm)
}

// saveForm keeps the form of a page navigation and begins the login that will deliver it.
func (req *request) saveForm() error {
	mediaType, _, _ := mime.ParseMediaType(req.r.Header.Get("Content-Type"))
	switch {
	case req.method != http.MethodPost || !slices.Contains(formTypes, mediaType) || req.app.maxForm() == 0:
		return refusal.FormNotKept.With("a posted form, and a max_saved_form above 0", req.method+" "+mediaType)
	case req.fetchSite() != browser.FromThisOrigin:
		return refusal.FormNotKept.With("a form from "+req.app.origin, "one from "+refusal.Clip(req.r.Header.Get("Origin")))
	case !req.hasTicket || req.app.Now().Sub(req.ticket.Issued()) > req.app.MaxLifetime+formGrace:
		return refusal.FormNotKept.With("the cookie of a recent session", "")
	}
	body, err := req.readBody(req.app.maxForm() + 1)
	if err != nil {
		return err
	}
	if int64(len(body)) > req.app.maxForm() {
		rest, _ := io.CopyN(io.Discard, req.r.Body, maxDrained)
		return refusal.FormTooLarge.With(fmt.Sprintf("at most %d bytes", req.app.maxForm()), fmt.Sprint(int64(len(body))+rest))
	}
	form := &session.SavedForm{
		Nonce:  rand.Text(),
		Owner:  req.ticket.Owner(),
		Until:  req.app.Now().Add(savedFormTTL),
		Header: http.Header{},
		Body:   body,
	}
	copyFormHeaders(form.Header, req.r.Header)
	req.app.jar.Strip(form.Header)
	name := rand.Text()
	if err := req.app.Sessions.SaveForm(req.r.Context(), name, form); err != nil {
		return err
	}
	req.log(slog.LevelDebug, "login: form saved", slog.Int("bytes", len(body)))
	want := req.intent()
	want.form = form.Nonce + "," + name
	err = req.beginLogin(want)
	if err != nil {
		_, _ = req.app.Sessions.TakeForm(req.r.Context(), name) // nothing will deliver it, and it would use up the user's share
	}
	return err
}

// copyFormHeaders makes the formHeaders of to those of from.
func copyFormHeaders(to, from http.Header) {
	for _, name := range formHeaders {
		delete(to, name)
		if values := from[name]; values != nil {
			to[name] = values
		}
	}
}

// markFormDue leaves the hint that has a form delivered in place of the next GET of its target.
// reference is the form's nonce and name. Each form has a hint of its own, since several tabs may have saved one.
func (req *request) markFormDue(reference, target string, lifetime time.Duration) {
	hint := hintForm + "-" + keyring.Digest("form hint", reference)[:8]
	req.app.jar.SetHint(req.w, hint, reference+" "+keyring.Digest("form", target), lifetime)
}

// formsDue returns the hints of the forms that were posted to this request's target, each with the form's reference.
func (req *request) formsDue() iter.Seq2[string, string] {
	return func(yield func(hint, reference string) bool) {
		if !browser.IsNavigation(req.r) {
			return
		}
		for hint, value := range req.app.jar.Hints(req.r, hintForm) {
			reference, target, _ := strings.Cut(value, " ")
			if target == keyring.Digest("form", req.target) && !yield(hint, reference) {
				return
			}
		}
	}
}

// hasFormDue reports whether this GET stands for a saved form.
func (req *request) hasFormDue() bool {
	for range req.formsDue() {
		return true
	}
	return false
}

// delivery is a saved form on its way to the app. It travels in the request's context.
type delivery struct {
	reference string
	form      *session.SavedForm
	body      io.Reader
	// sent is set once any part of the form may have reached the app.
	sent atomic.Bool
}

// deliveryKey is the context key of a *delivery.
type deliveryKey struct{}

func (d *delivery) Read(p []byte) (int, error) {
	d.sent.Store(true)
	return d.body.Read(p)
}

// takeDueForm takes the first of the due forms that is still there. Another tab may have taken one.
func (req *request) takeDueForm() (*delivery, error) {
	for hint, reference := range req.formsDue() {
		nonce, name, _ := strings.Cut(reference, ",")
		form, err := req.app.Sessions.TakeForm(req.r.Context(), name)
		if err != nil {
			return nil, err
		}
		req.app.jar.ClearHint(req.w, hint)
		if form != nil && form.Nonce == nonce {
			return &delivery{reference: reference, form: form, body: bytes.NewReader(form.Body)}, nil
		}
	}
	return nil, refusal.FormLost.With("the saved form", "")
}

// resumeForm turns a GET for which a form is due into the saved POST, and decides on that.
func (req *request) resumeForm() error {
	d, err := req.takeDueForm()
	if err != nil {
		return err
	}
	if !req.app.Sessions.Owns(req.session.User(), d.form.Owner) {
		return refusal.FormOfAnotherUser.With("the user who wrote the form", req.session.User())
	}
	ctx := context.WithValue(req.r.Context(), deliveryKey{}, d)
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { d.sent.Store(true) }})
	post := req.r.Clone(ctx)
	post.Method = http.MethodPost
	post.Body = io.NopCloser(d)
	post.ContentLength = int64(len(d.form.Body))
	post.TransferEncoding = nil
	copyFormHeaders(post.Header, d.form.Header.Clone())
	delete(post.Header, "If-None-Match")
	delete(post.Header, "If-Modified-Since")
	req.r = post
	req.method = post.Method
	req.resumed = true
	req.log(slog.LevelInfo, "saved form resumed")
	return req.decideAgain()
}

// forwardKeepingForm is forward for a request that may be a saved form. If the app could not be
// reached, the form is saved again, and reloading the page delivers it. A form of which the app
// may have seen any part is never sent twice.
func (req *request) forwardKeepingForm() error {
	if !req.resumed {
		if req.method == http.MethodPost && req.session != nil {
			// The user has gone back and sent the form again, so the saved one must not follow it.
			for hint := range req.formsDue() {
				req.app.jar.ClearHint(req.w, hint)
			}
		}
		return req.forward(nil)
	}
	d, _ := req.r.Context().Value(deliveryKey{}).(*delivery)
	failure := req.forward(nil)
	left := d.form.Until.Sub(req.app.Now())
	isUnreachable := errors.Is(failure, refusal.UpstreamUnavailable) || errors.Is(failure, refusal.UpstreamTimeout)
	if !isUnreachable || d.sent.Load() || left <= 0 {
		return failure
	}
	_, name, _ := strings.Cut(d.reference, ",")
	if err := req.app.Sessions.SaveForm(req.r.Context(), name, d.form); err != nil {
		req.logRefusal(err)
		return failure
	}
	req.markFormDue(d.reference, req.target, left)
	req.log(slog.LevelInfo, "saved form kept, because the app could not be reached")
	return failure
}
