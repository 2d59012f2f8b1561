package saml

import (
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

func editedMetadata(pairs ...string) string {
	return strings.NewReplacer(pairs...).Replace(handWritten(sharedKeyDescriptor("signing", 0)))
}

func organizationNamed(name string) string {
	return `<Organization><OrganizationDisplayName xml:lang="fr">` + name + `</OrganizationDisplayName></Organization></EntityDescriptor>`
}

// savedForms are one document as editors, shells and servers hand it over.
func savedForms(document string) map[string]string {
	declared := func(encoding string) string {
		return `<?xml version="1.0" encoding="` + encoding + `"?>` + "\n" + document
	}
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(declared("utf-16"))
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(declared("UTF-8"))
	return map[string]string{
		"a byte-order mark":        "\ufeff" + declared("utf-8"),
		"UTF-16":                   little,
		"UTF-16 without a mark":    big,
		"UTF-8 declared as UTF-16": declared("UTF-16"),
		"CRLF":                     strings.ReplaceAll(declared("UTF-8"), "\n", "\r\n"),
		"a blank line first":       "\n  " + declared("UTF-8"),
		"Latin-1":                  strings.ReplaceAll(declared("ISO-8859-1"), "é", "\xe9"),
		"Latin-9":                  strings.ReplaceAll(declared("ISO-8859-15"), "é", "\xe9"),
		"ASCII":                    strings.ReplaceAll(declared("US-ASCII"), "é", "&#233;"),
		"a style sheet":            xml.Header + `<?xml-stylesheet href="view.xsl"?><!-- not <html> -->` + document + "<!-- end -->",
		"base64":                   base64.StdEncoding.EncodeToString([]byte(declared("UTF-8"))) + "\r\n",
		"a browser's remark":       "This XML file does not appear to have any style information associated with it.\n" + document,
	}
}

func TestSavedMetadataReadsLikeACleanCopy(t *testing.T) {
	r := newMetadataRig(t)
	entity := member(0, 0).Entity(demoidp.Offer{DisplayName: "Université\nde Test"})
	for _, certs := range [][]string{nil, r.certFiles(demoidp.SharedKey(1))} {
		if certs != nil {
			member(0, 1).Sign(entity)
		}
		for form, document := range savedForms(markup(entity)) {
			sources := []string{r.file("idp.xml", document), r.publisher(document).URL + "/?" + fmt.Sprintf("%x%d", form, len(certs))}
			if form != "a browser's remark" {
				sources = append(sources, document)
			}
			for _, source := range sources {
				if err := errors.Join(r.open(IdPConfig{Metadata: source, SigningCerts: certs})); err != nil {
					t.Errorf("%s: %v", form, err)
				} else if got := r.List()[0].Name; got != "Université de Test" {
					t.Errorf("%s: got the name %q", form, got)
				}
			}
		}
	}
}

func TestQuirksOfRealMetadata(t *testing.T) {
	r := newMetadataRig(t)
	const entityID, login = "https://idp0.test/metadata", "https://idp0.test/sso"
	service := func(binding, location string) string {
		return `<SingleSignOnService Binding="` + binding + `" Location="` + location + `"/>`
	}
	for quirk, c := range map[string]struct{ document, entityID, login string }{
		"an entity ID that is no URI": {editedMetadata(entityID, "IdP Entity ID"), "IdP Entity ID", login + "?SAMLRequest="},
		"an entity ID with a query":   {editedMetadata(entityID, entityID+"?a=1&amp;b=2"), entityID + "?a=1&b=2", login},
		"a login address with a query": {
			editedMetadata(login, login+"?idpid=C0&amp;x=%2f"), entityID, login + "?idpid=C0&x=%2f&SAMLRequest=",
		},
		"white space around URIs": {editedMetadata(`="https://`, "=\"\n\t https://", `metadata">`, `metadata ">`, `sso"`, "sso\n\"", `Redirect"`, `Redirect "`), entityID, login + "?"},
		"login by POST only":      {editedMetadata(demoidp.Redirect, demoidp.POST), entityID, login},
		"other bindings first": {
			editedMetadata("<SingleSignOn", service("urn:mace:shibboleth:1.0:profiles:AuthnRequest", "https://idp0.test/old")+service(demoidp.SOAP, "https://idp0.test/ecp")+"<SingleSignOn"), entityID, login,
		},
		"a script as an address":  {editedMetadata("<SingleSignOn", service(demoidp.Redirect, "javascript://x/%0Aalert(1)")+"<SingleSignOn"), entityID, login},
		"an empty logout address": {editedMetadata("<SingleSignOn", `<SingleLogoutService Binding="`+demoidp.POST+`" Location=""/><SingleSignOn`), entityID, login},
		"several protocols":       {editedMetadata(`"`+xmltree.NSProtocol, "\"urn:mace:shibboleth:1.0\n  "+xmltree.NSProtocol), entityID, login},
		"no protocols":            {editedMetadata(` protocolSupportEnumeration="`+xmltree.NSProtocol+`"`, ""), entityID, login},
		"a time without a zone":   {editedMetadata(" entityID", ` validUntil="2999-01-01T00:00:00" entityID`), entityID, login},
		"the last time of .NET":   {editedMetadata(" entityID", ` validUntil="9999-12-31T23:59:59.9999999+00:00" entityID`), entityID, login},
		"a long cacheDuration":    {editedMetadata(" entityID", ` cacheDuration="P0Y0M30DT0H0M0.000S" entityID`), entityID, login},
		"seconds as a duration":   {editedMetadata(" entityID", ` cacheDuration="3600" entityID`), entityID, login},
		"a foreign entityID":      {editedMetadata(" entityID", ` xmlns:x="urn:x" x:entityID="other" x:validUntil="never" entityID`), entityID, login},
		"a signature gone bad":    {editedMetadata("\n<IDPSSO", `<Signature xmlns="`+xmltree.NSSignature+`"/><IDPSSO`), entityID, login},
	} {
		if err := errors.Join(r.open(IdPConfig{Metadata: c.document})); err != nil {
			t.Errorf("%s: %v", quirk, err)
			continue
		}
		from := member(0, 0)
		from.EntityID = c.entityID
		r.wantLogin(from, nil)
		provider, _ := NewProvider("https://app.test", DefaultConfig(), r.Directory)
		if out, err := provider.Ask(r.List()[0], Request{ID: "_1"}); err != nil || !strings.HasPrefix(out.URL, c.login) {
			t.Errorf("%s: got %+v, %v; want a request to %s", quirk, out, err, c.login)
		}
	}
}

func unusableMetadata() map[string]string {
	whole := editedMetadata()
	return map[string]string{
		" \r\n":                                          "is empty",
		"<!DOCTYPE html><html><p>Sign in":                "an HTML page",
		"<html><body>Sign in":                            "an HTML page",
		"-----BEGIN CERTIFICATE-----\nMII":               "a certificate",
		string(demoidp.SharedKey(0).Cert.Raw):            "a certificate",
		`{"issuer": "https://idp0.test"}`:                "OpenID Connect",
		"\x1f\x8b\x08":                                   "compressed",
		"&lt;EntityDescriptor&gt;":                       "escaped for a web page",
		"PD94bWwgdmVyc2lvbj0iMS":                         "base64 that is damaged",
		"Not found":                                      "not XML",
		`<Response xmlns="` + xmltree.NSProtocol + `"/>`: "protocol}Response",
		whole[:len(whole)-30]:                            "cut short: XML syntax error on line 4",
		whole + whole:                                    "second root",
		`<!DOCTYPE x [<!ENTITY a "b">]>` + whole:         "DOCTYPE",

		editedMetadata(` xmlns="`+xmltree.NSMetadata+`"`, ""):                     "in the namespace " + xmltree.NSMetadata,
		editedMetadata("</EntityDescriptor>", organizationNamed("Universit\xe9")): "save it as UTF-8",
		editedMetadata("/sso", "/sso?a=1&b=2"):                                    "line 3",
		editedMetadata("IDPSSO", "SPSSO"):                                         "a service provider",
		editedMetadata("IDPSSO", "Role"):                                          "WS-Federation",
		editedMetadata("2.0:protocol", "1.1:protocol"):                            "other protocols than SAML 2.0",
		editedMetadata("entityID", "entityId"):                                    "no entityID",
		editedMetadata("/metadata", "/meta&#10;data"):                             "control character",
		editedMetadata("/metadata", strings.Repeat("/long", 300)):                 "more than 1024 bytes",
		editedMetadata(" entityID", ` validUntil="01/02/2030" entityID`):          `validUntil that is no date and time: "01/02/2030"`,
		editedMetadata(demoidp.Redirect, demoidp.SOAP):                            "no login endpoint",
		editedMetadata("https://idp0.test/sso", "/sso"):                           "no login endpoint",
		editedMetadata("signing", "encryption"):                                   "only a key for encryption",
		editedMetadata("<X509Certificate>MII", "<X509Certificate>"):               "a certificate that is damaged",
		handWritten(""): "no usable signing key in its metadata (no KeyDescriptor",
		handWritten(keyDescriptor("", "<KeyName>idp</KeyName>")): "no readable certificate or key",
		markup(aggregateOf()): "no SAML 2.0 identity provider",
	}
}

func TestUnusableMetadataIsNamedForWhatItIs(t *testing.T) {
	r := newMetadataRig(t)
	for document, want := range unusableMetadata() {
		unreachable, wrong := r.open(IdPConfig{Metadata: r.file("idp.xml", document)})
		r.wantWords(wrong, "idps[0].metadata: ", "idp.xml: ", want)
		if unreachable != nil || r.Ready() {
			t.Errorf("%s: got %v, ready %t; want only a wrong setting", want, unreachable, r.Ready())
		}
	}
	_, wrong := r.open(IdPConfig{Metadata: r.dir + "/absent.xml"})
	r.wantWords(wrong, "absent.xml: cannot read the metadata")
	_, wrong = r.open(IdPConfig{Metadata: editedMetadata(), EntityID: "https://idp0.test"})
	r.wantWords(wrong, `"https://idp0.test/metadata", which is not the entity_id "https://idp0.test"`)
}

func TestAnIdPWithNoLoginEndpointCanStillBeginLogins(t *testing.T) {
	r := newMetadataRig(t)
	r.mustOpen(IdPConfig{Metadata: editedMetadata(demoidp.Redirect, demoidp.SOAP), AllowIdPInitiated: true})
	r.wantWords(r.Warnings(), "every login must begin at the IdP")
}

func manyAttributes(count int) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprintf(&all, ` a%d=""`, i)
	}
	return all.String()
}

func nested(levels int) string { return strings.Repeat("<a>", levels) + strings.Repeat("</a>", levels) }

func TestMetadataLimits(t *testing.T) {
	r := newMetadataRig(t)
	_, wrong := r.open(IdPConfig{Metadata: r.file("idp.xml", editedMetadata("\n<IDPSSO", nested(1024)+"<IDPSSO"))})
	r.wantWords(wrong, "more than 1024 levels")

	huge := r.file("huge.xml", "")
	if err := os.Truncate(huge, 128<<20+1); err != nil {
		t.Fatal(err)
	}
	_, wrong = r.open(IdPConfig{Metadata: huge})
	r.wantWords(wrong, "larger than 128 MiB")
}

func TestAMemberWithMuchMarkupCostsAtMostItself(t *testing.T) {
	r := newMetadataRig(t)
	aggregateWith := func(extra string) string {
		return `<EntitiesDescriptor xmlns="` + xmltree.NSMetadata + `">` +
			editedMetadata("\n<IDPSSO", extra+"<IDPSSO") + markup(entityWith(member(1, 1))) + `</EntitiesDescriptor>`
	}
	for _, extra := range []string{nested(200), "<a" + manyAttributes(1000) + "/>", strings.Repeat("<!---->", 100_001)} {
		r.mustOpen(IdPConfig{Metadata: aggregateWith(extra)})
		r.wantListed(member(0, 0), member(1, 1))
	}
	r.mustOpen(IdPConfig{Metadata: aggregateWith(strings.Repeat("<a/>", 100_001))})
	r.wantListed(member(1, 1))
	r.wantWords(r.Warnings(), `the IdP "https://idp0.test/metadata" has more than 100000 elements`)
}

func FuzzMetadata(f *testing.F) {
	signed := markup(member(0, 0).Sign(aggregateOf(member(0, 0).Entity(demoidp.Offer{Scopes: []string{"idp0.test"}, Artifact: true, Query: true}))))
	for _, document := range savedForms(editedMetadata("</EntityDescriptor>", organizationNamed("é"))) {
		f.Add([]byte(document))
	}
	for document := range unusableMetadata() {
		f.Add([]byte(document))
	}
	f.Add([]byte(signed))
	f.Add([]byte(markup(withAttrs(nestedLevels()[0], "validUntil", "2999-01-01T00:00:00Z", "cacheDuration", "PT1H"))))
	f.Add([]byte(handWritten(keyDescriptor("", bareRSAKey(demoidp.SharedKey(0))))))
	dir := f.TempDir()
	cert, _, err := demoidp.SharedKey(0).Write(dir, "federation")
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		path := filepath.Join(dir, "metadata.xml")
		if err := os.WriteFile(path, document, 0o600); err != nil {
			t.Fatal(err)
		}
		for _, certs := range [][]string{nil, {cert}} {
			now := time.Now()
			directory := NewDirectory([]IdPConfig{{Metadata: path, SigningCerts: certs, AttributeQuery: true}}, Options{})
			_, _ = directory.Load(t.Context()) // a refused document leaves no IdP
			for _, got := range directory.Summaries() {
				isExpired := !got.ValidUntil.IsZero() && got.ValidUntil.Before(now)
				if got.EntityID == "" || len(got.Keys) == 0 || isExpired || certs != nil && got.EntityID != member(0, 0).EntityID {
					t.Errorf("got the IdP %+v, which is unusable or was not signed", got)
				}
				for _, endpoint := range got.Endpoints {
					if !strings.HasPrefix(strings.ToLower(endpoint.URL), "http") {
						t.Errorf("got the endpoint %q", endpoint.URL)
					}
				}
			}
		}
	})
}
