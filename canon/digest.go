package canon

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"github.com/toolgate/toolgate/internal/tidy"
)

// A Digest is a SHA-256 hash as 64 lower-case hex digits.
type Digest string

// Sum returns the digest of the bytes as they are.
func Sum(data []byte) Digest {
	sum := sha256.Sum256(data)
	var text [2 * sha256.Size]byte
	hex.Encode(text[:], sum[:])
	return Digest(text[:])
}

// DigestOf returns the digest of a value's RFC 8785 form. For JSON text, pass a
// json.RawMessage.
func DigestOf(v any) (Digest, error) {
	data, err := Marshal(v)
	if err != nil {
		return "", err
	}
	return Sum(data), nil
}

// ParseDigest reads a digest in either letter case, ignoring white space around it.
func ParseDigest(s string) (Digest, error) {
	d := Digest(tidy.Lower(s))
	if !d.Valid() {
		return "", errors.New("a SHA-256 digest must be 64 hex digits")
	}
	return d, nil
}

// Valid reports whether d is exactly 64 lower-case hex digits.
func (d Digest) Valid() bool {
	if len(d) != 2*sha256.Size {
		return false
	}
	var bad uint8
	for i := range len(d) {
		bad |= notHex[d[i]]
	}
	return bad == 0
}

// notHex is a table because a branch on random digits is mispredicted half the time.
var notHex = func() (table [256]uint8) {
	for c := range table {
		if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			table[c] = 1
		}
	}
	return table
}()
