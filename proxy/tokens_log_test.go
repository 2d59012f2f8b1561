package proxy_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/gatewaytest"
)

func TestTheLogTellsAWrongPasswordFromAClientThatSentNone(t *testing.T) {
	const received = `"received":"other credentials"`
	site := gatewaytest.Start(t, tokenRoutes)
	client := site.Browser()
	client.Do(http.MethodPut, "/dav/a", "text").WantRefusal(refusal.TokenRequired)
	if strings.Contains(site.Log.String(), received) {
		t.Errorf("the log speaks of credentials that were not sent:\n%s", site.Log)
	}

	credentials := basicAuth("alice", "her password")
	client.Do(http.MethodPut, "/dav/a", "text", "Authorization", credentials).WantRefusal(refusal.TokenRequired)
	log := site.Log.String()
	if !strings.Contains(log, received) {
		t.Errorf("the log does not say that the client sent other credentials:\n%s", log)
	}
	if strings.Contains(log, "her password") || strings.Contains(log, strings.TrimPrefix(credentials, "Basic ")) {
		t.Errorf("the log holds the password:\n%s", log)
	}
}
