package merkle

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
)

// A keyType is the first byte of a verifier key's data.
type keyType byte

const (
	typeEd25519     keyType = 0x01
	typeCosignature keyType = 0x04

	keyIDBytes     = 4
	timestampBytes = 8
)

// A namedKey is what a verifier key holds.
type namedKey struct {
	name   string
	id     uint32
	public ed25519.PublicKey
	vkey   string
}

func (k namedKey) Name() string    { return k.name }
func (k namedKey) KeyHash() uint32 { return k.id }

// parseKey reads NAME+ID+DATA. Its errors repeat none of the text, which may be a private key.
func parseKey(vkey string, want keyType) (namedKey, error) {
	name, rest, _ := strings.Cut(vkey, "+")
	id, encoded, _ := strings.Cut(rest, "+")
	data, ok := decodeBase64(encoded)
	if !ok || len(data) == 0 || CheckOrigin(name) != nil {
		return namedKey{}, errors.New("the key is not a verifier key, NAME+ID+BASE64")
	}
	if keyType(data[0]) != want {
		return namedKey{}, fmt.Errorf("the key has type %d; a log's must have type 1 (Ed25519), and a witness's type 4 (Ed25519 cosignature)", data[0])
	}
	if len(data) != 1+ed25519.PublicKeySize {
		return namedKey{}, errors.New("the key has the wrong length")
	}
	sum := sha256.Sum256(append([]byte(name+"\n"), data...))
	key := namedKey{name: name, id: binary.BigEndian.Uint32(sum[:]), public: data[1:], vkey: vkey}
	if !strings.EqualFold(id, fmt.Sprintf("%08x", key.id)) {
		return namedKey{}, errors.New("the key's id does not fit its name and data; copy it again, exactly")
	}
	return key, nil
}

// A logKey is a [note.Verifier] of a log's own signatures.
type logKey struct{ namedKey }

func newLogKey(origin string, public ed25519.PublicKey) (logKey, error) {
	if err := CheckOrigin(origin); err != nil {
		return logKey{}, err
	}
	vkey, err := note.NewEd25519VerifierKey(origin, public)
	if err != nil {
		return logKey{}, err
	}
	key, err := parseKey(vkey, typeEd25519)
	return logKey{key}, err
}

func (k logKey) Verify(text, signature []byte) bool {
	return ed25519.Verify(k.public, text, signature)
}

// A witnessKey is a [note.Verifier] of cosignatures, which package note lacks.
type witnessKey struct{ namedKey }

func (k witnessKey) Verify(text, signature []byte) bool {
	if len(signature) != timestampBytes+ed25519.SignatureSize {
		return false
	}
	seconds := binary.BigEndian.Uint64(signature)
	if seconds > math.MaxInt64 {
		return false
	}
	message := fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", seconds, text)
	return ed25519.Verify(k.public, message, signature[timestampBytes:])
}

// cosignedAt returns the time in a cosignature that has been verified.
func cosignedAt(signature []byte) time.Time {
	const lastSecondOf9999 = 253402300799 // JSON has no form for a later time
	return time.Unix(int64(min(binary.BigEndian.Uint64(signature), lastSecondOf9999)), 0).UTC()
}
