package merkle

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/sign"
)

const (
	maxOriginBytes = 255
	// maxLeaves keeps the arithmetic on indexes from overflowing.
	maxLeaves = 1 << 60
	// signatureMark opens a note's signature line.
	signatureMark = "— "
)

// A Checkpoint is a tree's head with signatures, which have not been checked.
type Checkpoint struct {
	Origin string
	Size   int64
	Root   tlog.Hash

	text       string
	signatures []note.Signature
}

// ParseCheckpoint reads a signed note that holds a checkpoint.
func ParseCheckpoint(signed string) (Checkpoint, error) {
	if !strings.Contains(signed, "\n\n"+signatureMark) || !strings.HasSuffix(signed, "\n") {
		return Checkpoint{}, fmt.Errorf("%w: the checkpoint ends before its signature does", ErrCut)
	}
	// With no key known, this is how a well-formed note comes back.
	_, err := note.Open([]byte(signed), note.VerifierList())
	unverified, wellFormed := errors.AsType[*note.UnverifiedNoteError](err)
	if !wellFormed {
		return Checkpoint{}, fmt.Errorf("%w: the checkpoint is not a signed note", ErrAltered)
	}
	c := Checkpoint{text: unverified.Note.Text, signatures: unverified.Note.UnverifiedSigs}
	for _, signature := range c.signatures {
		if _, ok := decodeBase64(signature.Base64); !ok {
			return Checkpoint{}, fmt.Errorf("%w: a signature of the checkpoint is not plain base64", ErrAltered)
		}
	}

	lines := strings.SplitN(c.text, "\n", 4)
	if len(lines) < 4 || lines[0] == "" {
		return Checkpoint{}, fmt.Errorf("%w: a checkpoint has an origin, a size and a root", ErrAltered)
	}
	size, sizeOK := parseCount(lines[1])
	root, rootOK := parseHash(lines[2])
	if !sizeOK || !rootOK {
		return Checkpoint{}, fmt.Errorf("%w: the checkpoint's size or root cannot be read", ErrAltered)
	}
	c.Origin = lines[0]
	c.Size = size
	c.Root = root
	return c, nil
}

// Note returns the signed note.
func (c Checkpoint) Note() string {
	var signed strings.Builder
	signed.WriteString(c.text + "\n")
	for _, signature := range c.signatures {
		signed.WriteString(signatureMark + signature.Name + " " + signature.Base64 + "\n")
	}
	return signed.String()
}

// Cosigners returns the names on the signatures other than the log's own.
func (c Checkpoint) Cosigners() []string {
	var names []string
	for _, signature := range c.signatures {
		if signature.Name != c.Origin && !slices.Contains(names, signature.Name) {
			names = append(names, signature.Name)
		}
	}
	return names
}

// with adds signatures. Each replaces an earlier one by the same key.
func (c Checkpoint) with(signatures ...note.Signature) Checkpoint {
	c.signatures = slices.Clone(c.signatures)
	for _, added := range signatures {
		sameKey := func(s note.Signature) bool { return s.Name == added.Name && s.Hash == added.Hash }
		i := slices.IndexFunc(c.signatures, sameKey)
		if i < 0 {
			c.signatures = append(c.signatures, added)
		} else {
			c.signatures[i] = added
		}
	}
	return c
}

// signatureBy returns a key's signature without its id, or nil if there is none.
// It fails if any line in that key's name does not verify.
func (c Checkpoint) signatureBy(key note.Verifier) (found []byte, valid bool) {
	for _, signature := range c.signatures {
		if signature.Name != key.Name() || signature.Hash != key.KeyHash() {
			continue
		}
		raw, _ := decodeBase64(signature.Base64)
		if len(raw) < keyIDBytes || !key.Verify([]byte(c.text), raw[keyIDBytes:]) {
			return nil, false
		}
		found = raw[keyIDBytes:]
	}
	return found, true
}

// SignedBy returns the verifier key of the first of the keys that signed as the log.
func (c Checkpoint) SignedBy(keys sign.KeySet) (vkey string, ok bool) {
	for _, public := range keys {
		key, err := newLogKey(c.Origin, public)
		if err != nil {
			continue
		}
		if signature, _ := c.signatureBy(key); signature != nil {
			return key.vkey, true
		}
	}
	return "", false
}

// CheckOrigin refuses what cannot name a log's key.
func CheckOrigin(origin string) error {
	forbidden := func(r rune) bool { return r == '+' || unicode.IsSpace(r) || unicode.IsControl(r) }
	if origin == "" || len(origin) > maxOriginBytes || !utf8.ValidString(origin) || strings.ContainsFunc(origin, forbidden) {
		return fmt.Errorf("the origin %.80q must be a name such as example.com/log1, of up to %d bytes with no space or +", origin, maxOriginBytes)
	}
	return nil
}

// A logSigner is a [note.Signer] for any Ed25519 signer, such as a KMS client.
type logSigner struct {
	logKey
	signer crypto.Signer
}

func (s logSigner) Sign(message []byte) ([]byte, error) {
	signature, err := s.signer.Sign(rand.Reader, message, crypto.Hash(0))
	if err != nil {
		return nil, fmt.Errorf("signing the checkpoint: %w", err)
	}
	if !ed25519.Verify(s.public, message, signature) {
		return nil, errors.New("the signer's signature of the checkpoint does not verify")
	}
	return signature, nil
}

func signCheckpoint(origin string, size int64, root tlog.Hash, signer crypto.Signer) (Checkpoint, error) {
	public, err := sign.PublicKey(signer)
	if err != nil {
		return Checkpoint{}, err
	}
	key, err := newLogKey(origin, public)
	if err != nil {
		return Checkpoint{}, err
	}
	text := fmt.Sprintf("%s\n%d\n%s\n", origin, size, root)
	signed, err := note.Sign(&note.Note{Text: text}, logSigner{logKey: key, signer: signer})
	if err != nil {
		return Checkpoint{}, err
	}
	return ParseCheckpoint(string(signed))
}

// parseCount reads a decimal with no sign and no leading zero.
func parseCount(text string) (int64, bool) {
	n, err := strconv.ParseInt(text, 10, 64)
	return n, err == nil && n >= 0 && n <= maxLeaves && strconv.FormatInt(n, 10) == text
}

func parseHash(text string) (tlog.Hash, bool) {
	raw, ok := decodeBase64(text)
	if !ok || len(raw) != tlog.HashSize {
		return tlog.Hash{}, false
	}
	return tlog.Hash(raw), true
}

// decodeBase64 takes only the one spelling of each value, so that no changed character passes.
func decodeBase64(text string) ([]byte, bool) {
	raw, err := base64.StdEncoding.Strict().DecodeString(text)
	return raw, err == nil && base64.StdEncoding.EncodedLen(len(raw)) == len(text)
}
