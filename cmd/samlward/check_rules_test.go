package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/test/testenv"
)

func TestCheckNamesEachRuleThatWouldNotDoWhatItSeemsTo(t *testing.T) {
	const admins = ", require: {groups: [admins]}"
	for _, c := range []struct {
		route  string
		status int
		// complaint is empty for a sound route.
		complaint string
	}{
		{route: "path: /admin/, methods: [PSOT]" + admins, status: exitFailed, complaint: "write POST"},
		{route: "path: /admin/, methods: ['GET,POST']" + admins, status: exitFailed, complaint: "is no single method"},
		{route: "path: /admin/, methods: [FROBNICATE]" + admins, complaint: "no method that the gateway knows"},
		{route: "path: /admin/, methods: [PURGE, PROPFIND]" + admins},
		{route: "path: '/admin/{id}'" + admins, status: exitFailed, complaint: "write * for any one segment"},
		{route: "path: '/admin/:id'" + admins, status: exitFailed, complaint: "write * for any one segment"},
		{route: "path: '/admin/.+'" + admins, status: exitFailed, complaint: "like a regular expression"},
		{route: "path: '/(admin|api)'" + admins, status: exitFailed, complaint: "like a regular expression"},
		{route: "path: '/wiki/Special:Search'" + admins},
		{route: "path: '/odata/$metadata'" + admins},
		{route: "path: /admin/, require: {groups: [CN=Admins,OU=Groups,DC=example,DC=org]}", complaint: "in quotes"},
		{route: "path: /admin/, require: {groups: 'admins, staff'}", complaint: "is one value"},
		{route: "path: /admin/, require: {email: ['*@example.org']}", complaint: "email_domain: [example.org]"},
		{route: "path: /items/, methods: [DELETE]" + admins, complaint: "POST is freer than DELETE"},
	} {
		t.Run(c.route, func(t *testing.T) {
			s := newShell(t)
			s.withIdP(demoidp.Offer{})
			s.write("samlward.yaml", ownKeys+"url: https://app.test\nupstream: http://"+freeAddress(t)+"\nidps: [idp.xml]\nroutes: [{"+c.route+"}]")
			checked := s.run(c.status, "check")
			if c.complaint == "" {
				checked.hides("routes[0]")
				return
			}
			checked.says("routes[0]", c.complaint)
		})
	}
}

// At a first start, any other document by the same signer could be put in its place on the way.
func TestCheckAndServeAskForTheEntityIDOfSignedMetadataOverPlainHTTP(t *testing.T) {
	s := newShell(t)
	provider := s.withIdP(demoidp.Offer{})
	federation := demoidp.New("https://federation.test", demoidp.SharedKey(2))
	if _, _, err := federation.Key.Write(".", "federation"); err != nil {
		t.Fatal(err)
	}
	signed := demoidp.Bytes(federation.Sign(provider.Entity(demoidp.Offer{})))
	publisher := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(signed) }))
	t.Cleanup(publisher.Close)
	s.write("samlward.yaml", ownKeys+"url: https://app.test\nupstream: http://"+freeAddress(t)+"\nlisten: 127.0.0.1:0\n"+
		"idps: [{metadata: '"+publisher.URL+"', signing_certs: [federation.crt]}]")

	advice := "set entity_id: " + provider.EntityID
	s.run(exitFine, "check").says(advice)
	serving := s.start("serve")
	testenv.Eventually(t, "the advice in the log", func() bool { return strings.Contains(serving.stderr.String(), advice) })
}
