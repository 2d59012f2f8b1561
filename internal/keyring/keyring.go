// Package keyring derives every key from the configured secrets. The first
// secret encrypts and signs. All of them decrypt and verify, so that a secret
// can be replaced without signing users out.
package keyring

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/gorilla/securecookie"

	"github.com/samlward/samlward/internal/setting"
)

const (
	minSecret = 32
	// MACSize is the length of what MAC returns.
	MACSize = 16
	// format is the first byte of everything that Seal returns.
	format = 1
)

// Errors of Open.
var (
	ErrWrongKey    = errors.New("encrypted with a secret that is no longer configured, or altered")
	ErrNewerFormat = errors.New("stored in a format that this version does not know")
)

// Ring holds the keys of each secret. Make one with New. It is safe for
// concurrent use, also while its secrets are replaced.
type Ring struct{ keys atomic.Pointer[[]key] }

// key is all that is derived from one secret.
type key struct {
	secret string
	record cipher.AEAD
	// macs holds HMACs that have the key, since setting one up costs more than using it.
	macs   *sync.Pool
	cookie *securecookie.SecureCookie
}

// New checks the secrets and derives their keys.
func New(secrets []string) (*Ring, error) {
	var problems setting.Problems
	if len(secrets) == 0 {
		problems.Addf("secrets", "none is given; run `samlward init` to make one")
	}
	var keys []key
	for i, secret := range secrets {
		if len(secret) < minSecret {
			problems.Addf(setting.Index("secrets", i), "has %d bytes and needs %d or more; `samlward init` makes one", len(secret), minSecret)
			continue
		}
		cookie := securecookie.New(derive(secret, "cookie mac"), derive(secret, "cookie cipher"))
		// Expiry is the caller's business, on the caller's clock.
		cookie.SetSerializer(securecookie.NopEncoder{}).MaxAge(0).MaxLength(0)
		record := must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(derive(secret, "record")))))
		macKey := derive(secret, "mac")
		macs := &sync.Pool{New: func() any { return hmac.New(sha256.New, macKey) }}
		keys = append(keys, key{secret: secret, record: record, macs: macs, cookie: cookie})
	}
	ring := &Ring{}
	ring.keys.Store(&keys)
	return ring, problems.Err()
}

// IsUsable reports whether the ring has a secret. A nil or zero Ring has none.
func (r *Ring) IsUsable() bool { return len(r.all()) > 0 }

// all returns the keys, those of the first secret first.
func (r *Ring) all() []key {
	if r == nil {
		return nil
	}
	if keys := r.keys.Load(); keys != nil {
		return *keys
	}
	return nil
}

// Adopt takes over the secrets of another ring and reports whether they differ.
func (r *Ring) Adopt(other *Ring) bool {
	keys := other.keys.Load()
	return !slices.EqualFunc(*r.keys.Swap(keys), *keys, func(a, b key) bool { return a.secret == b.secret })
}

// Derive returns 32 bytes for purpose from each secret, that of the first secret first.
func (r *Ring) Derive(purpose string) [][]byte {
	var derived [][]byte
	for _, k := range r.all() {
		derived = append(derived, derive(k.secret, purpose))
	}
	return derived
}

// Seal encrypts plain for storage under name. It decrypts under no other name.
func (r *Ring) Seal(name string, plain []byte) []byte {
	return r.all()[0].record.Seal([]byte{format}, nil, plain, []byte(name)) //nolint:gosec // the AEAD draws its own nonce
}

// Open decrypts what Seal returned.
func (r *Ring) Open(name string, sealed []byte) ([]byte, error) {
	if len(sealed) == 0 || sealed[0] != format {
		return nil, ErrNewerFormat
	}
	for _, k := range r.all() {
		if plain, err := k.record.Open(nil, nil, sealed[1:], []byte(name)); err == nil {
			return plain, nil
		}
	}
	return nil, ErrWrongKey
}

// SealCookie is Seal for a cookie value.
func (r *Ring) SealCookie(name string, plain []byte) string {
	// securecookie encrypts in place.
	return must(r.all()[0].cookie.Encode(name, slices.Clone(plain)))
}

// OpenCookie reverses SealCookie.
func (r *Ring) OpenCookie(name, value string) (plain []byte, ok bool) {
	for _, k := range r.all() {
		if k.cookie.Decode(name, value, &plain) == nil {
			return plain, true
		}
	}
	return nil, false
}

// MACs returns a keyed hash of parts under each secret, that of the first secret first.
func (r *Ring) MACs(parts ...string) [][]byte {
	framed := frame(parts)
	var sums [][]byte
	for _, k := range r.all() {
		mac := k.macs.Get().(hash.Hash)
		mac.Reset()
		mac.Write(framed)
		sums = append(sums, mac.Sum(nil)[:MACSize])
		k.macs.Put(mac)
	}
	return sums
}

// MAC returns a keyed hash of parts.
func (r *Ring) MAC(parts ...string) []byte { return r.MACs(parts...)[0] }

// Verify reports whether sum is the MAC of parts under any secret.
func (r *Ring) Verify(sum []byte, parts ...string) bool {
	return slices.ContainsFunc(r.MACs(parts...), func(want []byte) bool { return hmac.Equal(sum, want) })
}

// Digest is an unkeyed hash of parts in hex, for names that must outlive every secret.
func Digest(parts ...string) string {
	sum := sha256.Sum256(frame(parts))
	return hex.EncodeToString(sum[:])
}

// frame joins parts so that no two lists give the same bytes.
func frame(parts []string) []byte {
	const usualSize = 128
	framed := make([]byte, 0, usualSize)
	for _, part := range parts {
		framed = strconv.AppendInt(framed, int64(len(part)), 10)
		framed = append(framed, ':')
		framed = append(framed, part...)
	}
	return framed
}

func derive(secret, purpose string) []byte {
	return must(hkdf.Key(sha256.New, []byte(secret), nil, "samlward "+purpose, 32))
}

// must is for calls that fail only on a key of the wrong size.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
