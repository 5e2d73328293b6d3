// Package sign makes and checks detached Ed25519 signatures over JSON documents.
//
// A signature covers the 32 bytes of the SHA-256 of a document's RFC 8785 form,
// so key order and white space do not matter and every member does.
//
// A private key is a [crypto.Signer]: one from [GenerateKey], [LoadPrivateKey] or
// [AgentSigner], or any other that holds an Ed25519 key, such as a KMS client.
// A verifier holds a [KeySet]. To rotate, add the new public key to the set,
// switch signers, and keep the old one for as long as its evidence matters.
package sign

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
)

// An Algorithm names a signature scheme.
type Algorithm string

// Ed25519 is the only scheme of the v1 formats.
const Ed25519 Algorithm = "ed25519"

// A Signature is a detached signature, as documents carry it.
type Signature struct {
	// Alg is the signature scheme.
	Alg Algorithm `json:"alg"`
	// KeyID identifies the public key. If it is empty, every key is tried.
	KeyID KeyID `json:"key_id"`
	// Sig is the 64-byte signature in standard base64.
	Sig string `json:"sig"`
	// SignedDigest is the digest of the document without its signature.
	SignedDigest canon.Digest `json:"signed_digest,omitempty"`
}

// ErrVerification is in the chain of every error that means "do not trust this
// document". The errors after it say why.
var (
	ErrVerification = errors.New("verification failed")
	ErrUnsigned     = fmt.Errorf("%w: the document is not signed", ErrVerification)
	ErrAltered      = fmt.Errorf("%w: the document differs from what was signed", ErrVerification)
	ErrUnknownKey   = fmt.Errorf("%w: the signer's key is not among the trusted keys", ErrVerification)
	ErrForged       = fmt.Errorf("%w: the signature is not valid for the key", ErrVerification)
)

// Digest signs a document's digest.
func Digest(signer crypto.Signer, digest canon.Digest) (Signature, error) {
	message, err := digestBytes(digest)
	if err != nil {
		return Signature{}, err
	}
	var public, sig []byte
	if key, local := signer.(ed25519.PrivateKey); local && len(key) == ed25519.PrivateKeySize {
		public, sig = key[ed25519.SeedSize:], ed25519.Sign(key, message[:])
	} else if public, sig, err = signElsewhere(signer, message); err != nil {
		return Signature{}, err
	}
	var text [88]byte
	base64.StdEncoding.Encode(text[:], sig)
	return Signature{Alg: Ed25519, KeyID: signerID(public), Sig: string(text[:]), SignedDigest: digest}, nil
}

// signElsewhere checks the answer of a signer that we do not control, since a
// record that fails to verify later is as good as lost.
func signElsewhere(signer crypto.Signer, message [32]byte) (public ed25519.PublicKey, sig []byte, err error) {
	if public, err = PublicKey(signer); err != nil {
		return nil, nil, err
	}
	if sig, err = signer.Sign(rand.Reader, message[:], crypto.Hash(0)); err != nil {
		return nil, nil, fmt.Errorf("sign: %w", err)
	}
	if !ed25519.Verify(public, message[:], sig) {
		return nil, nil, errors.New("sign: the signer returned a signature that its own key does not verify")
	}
	return public, sig, nil
}

func digestBytes(digest canon.Digest) (raw [32]byte, err error) {
	if !digest.Valid() {
		return raw, errors.New("sign: the digest is not 64 lower-case hex digits")
	}
	var text [64]byte
	copy(text[:], digest)
	_, err = hex.Decode(raw[:], text[:])
	return raw, err
}

// Document signs a JSON object, leaving out its "signature" member, which is
// where the result belongs.
func Document(signer crypto.Signer, document []byte) (Signature, error) {
	_, digest, err := split(document)
	if err != nil {
		return Signature{}, err
	}
	return Digest(signer, digest)
}

// split returns a document's signature, if any, and the digest of the rest.
func split(document []byte) (*Signature, canon.Digest, error) {
	var carrier struct {
		Signature *Signature `json:"signature"`
	}
	if err := canon.Unmarshal(document, &carrier); err != nil {
		return nil, "", err
	}
	text, err := textfile.UTF8(document)
	if err == nil {
		text, _, err = rfc8785.Append(make([]byte, 0, len(text)), text, rfc8785.Options{Omit: "signature"})
	}
	if err == nil && text[0] != '{' {
		err = errors.New("want an object")
	}
	if err != nil {
		return nil, "", &canon.Error{Err: err}
	}
	return carrier.Signature, canon.Sum(text), nil
}

// A KeySet is the public keys that a verifier trusts. An empty set verifies nothing.
type KeySet []ed25519.PublicKey

// Has reports whether the set holds a key.
func (keys KeySet) Has(public ed25519.PublicKey) bool {
	return slices.ContainsFunc(keys, func(key ed25519.PublicKey) bool { return key.Equal(public) })
}

// Verify checks that sig is a signature of digest by a key of the set, and
// returns that key's id. With [ErrForged] it returns the id of the key that sig
// claims.
func (keys KeySet) Verify(sig Signature, digest canon.Digest) (KeyID, error) {
	message, err := digestBytes(digest)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrVerification, err)
	}
	if sig.SignedDigest != digest {
		return "", ErrAltered
	}
	if sig.Alg != Ed25519 {
		return "", fmt.Errorf("%w: the algorithm is not %s", ErrVerification, Ed25519)
	}
	raw, err := base64.StdEncoding.Strict().DecodeString(sig.Sig)
	if err != nil || len(raw) != ed25519.SignatureSize {
		return "", fmt.Errorf("%w: sig is not the base64 of %d bytes", ErrVerification, ed25519.SignatureSize)
	}
	tried := false
	for _, key := range keys {
		id := IDOf(key)
		if len(key) != ed25519.PublicKeySize || sig.KeyID != "" && sig.KeyID != id {
			continue
		}
		if tried = true; ed25519.Verify(key, message[:], raw) {
			return id, nil
		}
	}
	if !tried {
		return "", ErrUnknownKey
	}
	return sig.KeyID, ErrForged
}

// VerifyDocument checks the "signature" member of a JSON object against the
// rest of it as it stands, members that this version does not know included.
// A repeated key fails verification; text that is not JSON is a *canon.Error.
func (keys KeySet) VerifyDocument(document []byte) (KeyID, error) {
	sig, digest, err := split(document)
	switch {
	case errors.Is(err, canon.ErrAmbiguous):
		return "", fmt.Errorf("%w: %w", ErrVerification, err)
	case err != nil:
		return "", err
	case sig == nil:
		return "", ErrUnsigned
	}
	return keys.Verify(*sig, digest)
}
