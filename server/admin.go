package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/samlward/samlward/internal/pages"
	"github.com/samlward/samlward/internal/refusal"
)

// adminHandler serves the probes and the metrics to anyone, and the session API to whoever has admin.token.
func (s *Server) adminHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { sendText(w, http.StatusOK, "alive") })
	mux.HandleFunc("GET /readyz", s.serveReadiness)
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.metrics.Registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /sessions", s.withAdminToken(s.listSessions))
	mux.HandleFunc("DELETE /sessions", s.withAdminToken(s.revokeSessions))
	mux.HandleFunc("DELETE /tokens", s.withAdminToken(s.revokeToken))
	return mux
}

func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if err := s.whyNotReady(); err != nil {
		sendText(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	sendText(w, http.StatusOK, "ready")
}

// withAdminToken lets only a caller who has admin.token reach a handler of the session API.
func (s *Server) withAdminToken(handle func(*http.Request) (int, sessionsAnswer)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		token := s.current.Load().config.Admin.Token
		switch {
		case token == "":
			sendAnswer(w, http.StatusNotFound, sessionsAnswer{Error: "the session API is off; set admin.token"})
		case !hasBearer(r, token):
			reason := refusal.AdminToken
			s.options.Log.Warn("refusal", "reason", reason.Name, "remedy", reason.Remedy, "client", r.RemoteAddr)
			s.metrics.Refusal(reason, false)
			w.Header().Set("WWW-Authenticate", "Bearer")
			sendAnswer(w, reason.Status, sessionsAnswer{Error: "send admin.token as Authorization: Bearer TOKEN"})
		default:
			status, answer := handle(r)
			sendAnswer(w, status, answer)
		}
	}
}

// hasBearer reports whether the request has that Bearer token. It compares digests, which have one length, so that the
// time taken tells nothing of the token's.
func hasBearer(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	want := sha256.Sum256([]byte(token))
	got := sha256.Sum256([]byte(given))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(want[:], got[:]) == 1
}

func sendAnswer(w http.ResponseWriter, status int, answer sessionsAnswer) {
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "5")
	}
	body, _ := json.Marshal(answer) // plain data
	pages.Send(w, status, "application/json", append(body, '\n'))
}

func sendText(w http.ResponseWriter, status int, text string) {
	pages.Send(w, status, "text/plain; charset=utf-8", []byte(text+"\n"))
}
