package saml

import (
	"crypto/elliptic"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/samlward/samlward/internal/demoidp"
	"github.com/samlward/samlward/internal/refusal"
	"github.com/samlward/samlward/internal/test/testenv"
)

// Requirements of Kantara's profiles on metadata that no other test shows. docs/conformance.md has the table.

func TestSeveralQueryServicesAreAskedInTurnEachUnderItsOwnKey(t *testing.T) {
	r := newMetadataRig(t)
	_, first := r.openQueryService(member(0, 0))
	secondSigner := demoidp.New("https://second.test", r.newKey(elliptic.P256()))
	cert, _, err := secondSigner.Key.Write(r.dir, "second")
	if err != nil {
		t.Fatal(err)
	}
	second := r.publisher("")
	second.put("/mdq/entities/"+member(1, 1).EntityID, markup(secondSigner.Sign(entityWith(member(1, 1)))))
	second.register(member(2, 1).EntityID, member(2, 1)) // signed with the first one's key

	r.mustOpen(first, IdPConfig{MDQ: second.URL + "/mdq/", SigningCerts: []string{cert}, UserPrefix: "second:"})
	r.wantUser(member(0, 0), member(0, 0).EntityID+"!alice")
	r.wantUser(member(1, 1), "second:"+member(1, 1).EntityID+"!alice")
	r.wantLogin(member(2, 1), refusal.UnknownIdP, "does not verify")
}

func TestEachKindOfRedirectToTheMetadataIsFollowed(t *testing.T) {
	r := newMetadataRig(t)
	address := r.publisher(markup(entityWith(member(0, 0)))).URL
	for _, status := range []int{http.StatusMovedPermanently, http.StatusFound, http.StatusTemporaryRedirect} {
		moved := r.publisher("")
		moved.answer(http.RedirectHandler(address, status).ServeHTTP)
		address = moved.URL
	}
	r.mustOpen(IdPConfig{Metadata: address})
	r.wantLogin(member(0, 0), nil)
}

func TestACertificateCarriesItsKeyHoweverItWasSigned(t *testing.T) {
	openssl := testenv.Program(t, "openssl", "openssl")
	r := newMetadataRig(t)
	_, key, err := demoidp.SharedKey(0).Write(r.dir, "idp")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(r.dir, "odd.pem")
	for _, options := range [][]string{
		{"-md5"},
		{"-sha1"},
		{"-sha3-256"},
		{"-sigopt", "rsa_padding_mode:pss"},
		{"-addext", "1.2.3.4=critical,DER:0500"},
	} {
		args := append([]string{"req", "-x509", "-key", key, "-subj", "/CN=idp", "-out", path}, options...)
		if out, err := exec.Command(openssl, args...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v: %s", options, err, out)
		}
		cert, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		r.mustOpen(IdPConfig{Metadata: handWritten(keyDescriptor("", x509Data(string(cert))))})
		r.wantLogin(member(0, 0), nil)
	}
}

func TestAnIdPsECKeyBelow256BitsBringsAWarning(t *testing.T) {
	r := newMetadataRig(t)
	r.mustOpen(IdPConfig{Metadata: markup(entityWith(demoidp.New("https://idp0.test", r.newKey(elliptic.P224()))))})
	r.wantWords(r.Warnings(), "a weak 224-bit EC key")
}
