package sign

import (
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/canon"
)

// A KeyID is the hex SHA-256 of the 32 bytes of a public key.
type KeyID string

// IDOf returns the id of a public key.
func IDOf(public ed25519.PublicKey) KeyID { return KeyID(canon.Sum(public)) }

// GenerateKey returns a new private key.
func GenerateKey() ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(nil) // the system's random source cannot fail
	return key
}

// PublicKey returns the public half of a signer, which must hold an Ed25519 key.
func PublicKey(signer crypto.Signer) (ed25519.PublicKey, error) {
	if signer == nil {
		return nil, errors.New("sign: no signer")
	}
	if key, ok := signer.(ed25519.PrivateKey); ok && len(key) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("sign: the private key has %d bytes, want %d", len(key), ed25519.PrivateKeySize)
	}
	public, ok := signer.Public().(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return nil, fmt.Errorf("sign: the signer's key is a %T, want an Ed25519 key", signer.Public())
	}
	return public, nil
}

// MarshalPrivateKey returns the content of a Gait private key file.
func MarshalPrivateKey(key ed25519.PrivateKey) []byte { return base64Line(key) }

// MarshalPublicKey returns the content of a Gait public key file.
func MarshalPublicKey(key ed25519.PublicKey) []byte { return base64Line(key) }

func base64Line(raw []byte) []byte { return append(base64.StdEncoding.AppendEncode(nil, raw), '\n') }
