package saml

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/samlward/samlward/internal/test/testenv"
	"github.com/samlward/samlward/saml/internal/xmltree"
)

// In these tests member 0 has unusual markup, and member 1 must not suffer for it.

const signatureTemplate = `<Signature xmlns="` + xmltree.NSSignature + `"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
<Reference URI=""><Transforms>
<Transform Algorithm="` + xmltree.NSSignature + `enveloped-signature"/><Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
</Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>
</SignedInfo><SignatureValue/></Signature>`

// overATag is a little more than one tag may have.
const overATag = 16<<20 + 1

func memberHolding(extra string) string { return editedMetadata("\n<IDPSSO", extra+"<IDPSSO") }

// aggregateFile writes an aggregate of the odd member and member 1, and returns its path.
func (r *metadataRig) aggregateFile(odd string) string {
	return r.file("aggregate.xml", `<EntitiesDescriptor xmlns="`+xmltree.NSMetadata+`">`+signatureTemplate+odd+markup(entityWith(member(1, 1)))+`</EntitiesDescriptor>`)
}

// signedByXmlsec signs a file in place, and returns the entry that verifies it.
func (r *metadataRig) signedByXmlsec(path string) IdPConfig {
	r.t.Helper()
	cert, key, err := federationSigner().Key.Write(r.dir, "federation")
	if err != nil {
		r.t.Fatal(err)
	}
	xmlsec := testenv.Program(r.t, "xmlsec1", "xmlsec1")
	if out, err := exec.Command(xmlsec, "--sign", "--privkey-pem", key, "--output", path, path).CombinedOutput(); err != nil {
		r.t.Fatalf("%v: %.2000s", err, out)
	}
	return IdPConfig{Metadata: path, SigningCerts: []string{cert}}
}

// manyPrefixes has a thousand prefixes declared on each level.
func manyPrefixes(levels int) string {
	var all strings.Builder
	for level := range levels {
		all.WriteString("<a")
		for n := range 1000 {
			fmt.Fprintf(&all, ` xmlns:p%d-%d="urn:a"`, level, n)
		}
		all.WriteString(">")
	}
	return all.String() + strings.Repeat("</a>", levels)
}

func TestAMembersMarkupCostsOnlyThatMemberInASignedAggregateToo(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		start, repeated, end string
		count                int
		// whyLeftOut is empty if the member itself can be used.
		whyLeftOut string
	}{
		"a long namespace": {start: `<a xmlns="urn:`, repeated: "n", count: 1 << 20, end: `"/>`},
		"many attributes":  {start: "<a" + manyAttributes(5000) + "/>"},
		"many prefixes":    {start: manyPrefixes(70)},
		"many levels":      {start: nested(2000), whyLeftOut: "more than 1024 levels"},
		"many elements":    {repeated: "<a/>", count: 4_000_001, whyLeftOut: "more than 100000 elements"},
		"a long text":      {repeated: "x", count: overATag, whyLeftOut: "more than 16 MiB of XML"},
		"a long CDATA":     {start: "<![CDATA[", repeated: "x", count: overATag, end: "]]>", whyLeftOut: "more than 16 MiB of XML"},
		"a long comment":   {start: "<!--", repeated: "x", count: overATag, end: "-->"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newMetadataRig(t)
			path := r.aggregateFile(memberHolding(c.start + strings.Repeat(c.repeated, c.count) + c.end))
			check := func(entry IdPConfig) {
				r.mustOpen(entry)
				if c.whyLeftOut == "" {
					r.wantListed(member(0, 0), member(1, 1))
					return
				}
				r.wantListed(member(1, 1))
				r.wantWords(r.Warnings(), `the IdP "https://idp0.test/metadata" has `+c.whyLeftOut)
			}
			check(IdPConfig{Metadata: path})
			check(r.signedByXmlsec(path))
		})
	}
}

func TestATagThatOnlyItsCanonicalFormMakesTooLongCostsOnlyItsMember(t *testing.T) {
	r := newMetadataRig(t)
	count := overATag/len("&quot;") + 1
	entry := r.signedByXmlsec(r.aggregateFile(memberHolding(`<a b='` + strings.Repeat(`"`, count) + `'/>`)))
	signed, err := os.ReadFile(entry.Metadata)
	if err != nil {
		t.Fatal(err)
	}
	// xmlsec1 has written each quote out, which the signature does not depend on.
	r.file("aggregate.xml", strings.NewReplacer(`b="&quot;`, `b='"`, `&quot;"/>`, `"'/>`, "&quot;", `"`).Replace(string(signed)))
	r.mustOpen(entry)
	r.wantListed(member(1, 1))
	r.wantWords(r.Warnings(), `the IdP "https://idp0.test/metadata" has more than 16 MiB in one tag`)
}

func TestATagThatIsTooLargeCostsOnlyItsMemberUnlessItMustBeDigested(t *testing.T) {
	r := newMetadataRig(t)
	const levels = 300_000
	groups := strings.Repeat("<EntitiesDescriptor>", levels) + strings.Repeat("</EntitiesDescriptor>", levels)
	for want, odd := range map[string]string{
		`"https://idp0.test/metadata" has more than 1024 levels`: memberHolding(nested(levels)),
		"a group of entities lies within 1024 others":            groups,
	} {
		r.mustOpen(IdPConfig{Metadata: r.aggregateFile(odd)})
		r.wantListed(member(1, 1))
		r.wantWords(r.Warnings(), want)
	}

	path := r.aggregateFile(editedMetadata(`/metadata">`, `/metadata" a="`+strings.Repeat("x", overATag)+`">`))
	r.mustOpen(IdPConfig{Metadata: path})
	r.wantListed(member(1, 1))
	r.wantWords(r.Warnings(), "a member has more than 16 MiB in one tag", "https://idp0.test/metadata")

	// libxml2 has a lower limit, which xmlsec1 turns off.
	if out, err := exec.Command(testenv.Program(t, "xmllint", "libxml2-utils"), "--noout", path).CombinedOutput(); err == nil {
		t.Errorf("got no error from xmllint: %.200s", out)
	}
	_, wrong := r.open(r.signedByXmlsec(path))
	r.wantWords(wrong, "the metadata has more than 16 MiB in one tag", "https://idp0.test/metadata")
}
