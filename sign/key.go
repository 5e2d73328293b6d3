package sign

import (
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync/atomic"

	"github.com/toolgate/toolgate/canon"
)

// A KeyID is the hex SHA-256 of the 32 bytes of a public key.
type KeyID string

// IDOf returns the id of a public key.
func IDOf(public ed25519.PublicKey) KeyID { return KeyID(canon.Sum(public)) }

type knownKey struct {
	public [ed25519.PublicKeySize]byte
	id     KeyID
}

// lastSigner spares a hash and an allocation for each signature: a process mostly has one key.
var lastSigner atomic.Pointer[knownKey]

// signerID is IDOf for a key of the right size.
func signerID(public ed25519.PublicKey) KeyID {
	known, key := lastSigner.Load(), [ed25519.PublicKeySize]byte(public)
	if known == nil || known.public != key {
		known = &knownKey{key, IDOf(public)}
		lastSigner.Store(known)
	}
	return known.id
}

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
	if key, ok := signer.(ed25519.PrivateKey); ok {
		if len(key) != ed25519.PrivateKeySize {
			return nil, fmt.Errorf("sign: the private key has %d bytes, want %d", len(key), ed25519.PrivateKeySize)
		}
		if _, err := checked(key); err != nil {
			return nil, fmt.Errorf("sign: %w", err)
		}
	}
	public, ok := signer.Public().(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return nil, fmt.Errorf("sign: the signer's key is a %T, want an Ed25519 key", signer.Public())
	}
	return public, nil
}

// isWeak reports whether a key is a point of small order, such as a placeholder of
// zeros. ed25519.Verify accepts signatures for those that anybody can make.
func isWeak(key ed25519.PublicKey) bool {
	encoded := slices.Clone(key)
	slices.Reverse(encoded)
	encoded[0] &= 0x7f // the sign of x
	p := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	yy := new(big.Int).Exp(new(big.Int).SetBytes(encoded), big.NewInt(2), p)
	// The orders 1 and 2 have y² = 1, and 4 has y = 0. Doubling a point of order 8
	// gives y = 0, so x² = -y², and the curve's equation becomes d·y⁴ + 2y² = 1,
	// where d = -121665/121666.
	order8 := new(big.Int).Mul(yy, big.NewInt(-121665))
	order8.Add(order8, big.NewInt(2*121666)).Mul(order8, yy).Sub(order8, big.NewInt(121666)).Mod(order8, p)
	return yy.BitLen() <= 1 || order8.Sign() == 0
}

// MarshalPrivateKey returns the content of a Gait private key file.
func MarshalPrivateKey(key ed25519.PrivateKey) []byte { return base64Line(key) }

// MarshalPublicKey returns the content of a Gait public key file.
func MarshalPublicKey(key ed25519.PublicKey) []byte { return base64Line(key) }

func base64Line(raw []byte) []byte { return append(base64.StdEncoding.AppendEncode(nil, raw), '\n') }
