package sign

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"

	"golang.org/x/crypto/ssh"

	"github.com/toolgate/toolgate/internal/textfile"
)

const maxKeyFile = 1 << 20

var (
	pemStart = []byte("-----BEGIN ")

	errNotPublic  = errors.New("this is a private key, and a public key is needed")
	errNotPrivate = errors.New("this is a public key or a bare seed, and a whole private key is needed")
	errNotEd25519 = errors.New("the key is not an Ed25519 key")
	errDamaged    = errors.New("the private key is damaged: its public half does not belong to its seed")
	errEncrypted  = errors.New("the key is protected by a passphrase; add it to ssh-agent and sign through that")
)

// LoadPrivateKey reads a file with [ParsePrivateKey].
func LoadPrivateKey(path string) (crypto.Signer, error) {
	return textfile.Load(path, maxKeyFile, ParsePrivateKey)
}

// LoadPublicKeys reads files with [ParsePublicKeys], into one set.
func LoadPublicKeys(paths ...string) (KeySet, error) {
	var all KeySet
	for _, path := range paths {
		keys, err := textfile.Load(path, maxKeyFile, ParsePublicKeys)
		if err != nil {
			return nil, err
		}
		all = append(all, keys...)
	}
	return all, nil
}

// ParsePrivateKey reads an Ed25519 key as Gait's base64 of 64 bytes, as PKCS#8
// PEM, or as an OpenSSH key file with no passphrase. Errors never quote the key.
func ParsePrivateKey(data []byte) (crypto.Signer, error) {
	text, err := keyText(data)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, pemStart) {
		return parsePrivatePEM(text)
	}
	raw, err := base64.StdEncoding.DecodeString(string(text))
	switch {
	case bytes.HasPrefix(text, []byte("ssh-")), err == nil && len(raw) == ed25519.PublicKeySize:
		return nil, errNotPrivate
	case err != nil || len(raw) != ed25519.PrivateKeySize:
		return nil, errors.New("not a private key: want the base64 of 64 bytes, PKCS#8 PEM or an OpenSSH key")
	}
	return checked(raw)
}

// checked refuses a key whose halves disagree: it would sign, and nothing would verify.
func checked(key ed25519.PrivateKey) (crypto.Signer, error) {
	if len(key) != ed25519.PrivateKeySize || !key.Equal(ed25519.NewKeyFromSeed(key.Seed())) {
		return nil, errDamaged
	}
	return key, nil
}

func parsePrivatePEM(text []byte) (crypto.Signer, error) {
	block, _ := pem.Decode(text)
	switch {
	case block == nil:
		return nil, errors.New("the PEM block is damaged")
	case block.Type == "PUBLIC KEY":
		return nil, errNotPrivate
	case block.Type == "ENCRYPTED PRIVATE KEY":
		return nil, errEncrypted
	}
	key, err := ssh.ParseRawPrivateKey(text)
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked {
		return nil, errEncrypted
	}
	if err != nil {
		return nil, errors.New("the PEM block holds no PKCS#8 or OpenSSH private key")
	}
	switch key := key.(type) {
	case ed25519.PrivateKey:
		return checked(key)
	case *ed25519.PrivateKey:
		return checked(*key)
	}
	return nil, errNotEd25519
}

// ParsePublicKeys reads one or more Ed25519 keys, in any mix of Gait's base64
// lines, "ssh-ed25519" lines and PKIX PEM blocks. It skips blank lines and lines
// that start with #.
func ParsePublicKeys(data []byte) (KeySet, error) {
	text, err := keyText(data)
	if err != nil {
		return nil, err
	}
	var keys KeySet
	for len(text) > 0 {
		line, rest, _ := bytes.Cut(text, []byte("\n"))
		var key ed25519.PublicKey
		switch {
		case len(line) == 0 || line[0] == '#':
		case bytes.HasPrefix(line, pemStart):
			var block *pem.Block
			if block, rest = pem.Decode(text); bytes.Count(text[:len(text)-len(rest)], pemStart) > 1 {
				block = nil // Decode skips a damaged block, and with it every key up to the next
			}
			key, err = parsePublicPEM(block)
		case bytes.ContainsAny(line, " \t"):
			key, err = parseAuthorizedKey(line)
		default:
			key, err = parsePublicBase64(line)
		}
		if err == nil && key != nil && isWeak(key) {
			err = errors.New("anybody can sign for this key, which no key generator makes")
		}
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", len(keys)+1, err)
		}
		if key != nil {
			keys = append(keys, key)
		}
		text = rest
	}
	if len(keys) == 0 {
		return nil, errors.New("no public key found")
	}
	return keys, nil
}

func parsePublicBase64(line []byte) (ed25519.PublicKey, error) {
	raw, err := base64.StdEncoding.DecodeString(string(line))
	if err == nil && len(raw) == ed25519.PrivateKeySize {
		return nil, errNotPublic
	}
	if err != nil || len(raw) != ed25519.PublicKeySize {
		return nil, errors.New("not a public key: want the base64 of 32 bytes, PKIX PEM or an ssh-ed25519 line")
	}
	return raw, nil
}

func parsePublicPEM(block *pem.Block) (ed25519.PublicKey, error) {
	if block == nil {
		return nil, errors.New("the PEM block is damaged")
	}
	if bytes.HasSuffix([]byte(block.Type), []byte("PRIVATE KEY")) {
		return nil, errNotPublic
	}
	key, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		return nil, errors.New("the PEM block holds no PKIX public key")
	}
	public, ok := key.(ed25519.PublicKey)
	if !ok {
		return nil, errNotEd25519
	}
	return public, nil
}

func parseAuthorizedKey(line []byte) (ed25519.PublicKey, error) {
	key, _, options, _, err := ssh.ParseAuthorizedKey(line)
	if err != nil {
		return nil, errors.New("not a public key: an OpenSSH line must start with ssh-ed25519, and any other must hold the key alone")
	}
	if len(options) > 0 { // such as @revoked, or expiry-time
		return nil, errors.New("the words before the key's type would be ignored; remove them, or the line")
	}
	return fromSSH(key)
}

func fromSSH(key ssh.PublicKey) (ed25519.PublicKey, error) {
	if holder, ok := key.(ssh.CryptoPublicKey); ok && key.Type() == ssh.KeyAlgoED25519 {
		if public, ok := holder.CryptoPublicKey().(ed25519.PublicKey); ok {
			return public, nil
		}
	}
	return nil, errNotEd25519
}

// keyText returns data as UTF-8 lines, each trimmed, since keys get pasted.
func keyText(data []byte) ([]byte, error) {
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	lines := bytes.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
	for i, line := range lines {
		lines[i] = bytes.TrimSpace(line)
	}
	return bytes.TrimSpace(bytes.Join(lines, []byte("\n"))), nil
}
