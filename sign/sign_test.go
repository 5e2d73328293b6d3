package sign_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
)

func Example() {
	key := sign.GenerateKey()
	public, _ := sign.PublicKey(key)
	signature, _ := sign.Document(key, []byte(`{"amount": 5}`))
	member, _ := json.Marshal(signature)

	for _, amount := range []string{"5.0", "500"} {
		_, err := sign.KeySet{public}.VerifyDocument(fmt.Appendf(nil, `{"signature": %s, "amount": %s}`, member, amount))
		fmt.Println(err)
	}
	// Output:
	// <nil>
	// verification failed: the document differs from what was signed
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestKeyFormats(t *testing.T) {
	key, public := testkit.Key(1)
	block := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	for format, pair := range map[string][2][]byte{
		"gait":    {sign.MarshalPrivateKey(key), sign.MarshalPublicKey(public)},
		"pem":     {block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))), block("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(public)))},
		"openssh": {pem.EncodeToMemory(must(ssh.MarshalPrivateKey(key, ""))), ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(public)))},
	} {
		publics := testkit.AsSaved(pair[1])
		for way, text := range testkit.AsSaved(pair[0]) {
			if signer, err := sign.ParsePrivateKey(text); err != nil || !key.Equal(signer) {
				t.Errorf("%s private key, %s: %v", format, way, err)
			}
			if keys, err := sign.ParsePublicKeys(publics[way]); len(keys) != 1 || !keys.Has(public) {
				t.Errorf("%s public key, %s: %v", format, way, err)
			}
		}
		_, privateErr := sign.ParsePrivateKey(pair[1])
		_, publicErr := sign.ParsePublicKeys(pair[0])
		if !strings.Contains(fmt.Sprint(privateErr), "this is a public key") || !strings.Contains(fmt.Sprint(publicErr), "this is a private key") {
			t.Errorf("%s, swapped: %v; %v", format, privateErr, publicErr)
		}
	}
}

func TestBadPrivateKeys(t *testing.T) {
	key, _ := testkit.Key(1)
	_, other := testkit.Key(2)
	for want, text := range map[string][]byte{
		"damaged":           sign.MarshalPrivateKey(append(key.Seed(), other...)),
		"passphrase":        pem.EncodeToMemory(must(ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte("pw")))),
		"not an Ed25519":    pem.EncodeToMemory(must(ssh.MarshalPrivateKey(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), ""))),
		"not a private key": []byte("hunter2"),
	} {
		if _, err := sign.ParsePrivateKey(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadPublicKeys(t *testing.T) {
	_, public := testkit.Key(1)
	block := string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(public))}))
	point := func(text string) string { return string(sign.MarshalPublicKey(must(hex.DecodeString(text)))) }
	for text, want := range map[string]string{
		strings.Replace(block, "MC", "!", 1) + block:                                   "key 1: the PEM block is damaged",
		"@revoked " + string(ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(public)))): "would be ignored",
		block + point(strings.Repeat("00", 32)):                                        "key 2: anybody can sign",
		point("01" + strings.Repeat("00", 31)):                                         "anybody can sign",
		point("ec" + strings.Repeat("ff", 31)):                                         "anybody can sign",
		point("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"):      "anybody can sign",
		point("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa"):      "anybody can sign",
	} {
		if _, err := sign.ParsePublicKeys([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestWhatCouldNeverVerifyIsRefused(t *testing.T) {
	key, _ := testkit.Key(1)
	_, other := testkit.Key(2)
	if _, err := sign.PublicKey(ed25519.PrivateKey(append(key.Seed(), other...))); err == nil {
		t.Error("a key whose halves disagree was accepted")
	}
	if _, err := sign.Document(key, []byte("null")); err == nil {
		t.Error("null was signed, and has no place for a signature")
	}
}

func TestKeysFromSSHKeygen(t *testing.T) {
	path := filepath.Join(t.TempDir(), "id")
	if err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path).Run(); err != nil {
		testkit.Missing(t, "needs ssh-keygen: %v", err)
	}
	digest := canon.Sum(nil)
	if _, err := must(sign.LoadPublicKeys(path+".pub")).Verify(must(sign.Digest(must(sign.LoadPrivateKey(path)), digest)), digest); err != nil {
		t.Error(err)
	}
}

func TestAgentSigner(t *testing.T) {
	keyring := agent.NewKeyring()
	client, server := net.Pipe()
	defer client.Close()
	go func() { _ = agent.ServeAgent(keyring, server) }()
	first, _ := testkit.Key(1)
	second, public := testkit.Key(2)
	for _, key := range []ed25519.PrivateKey{first, second} {
		if err := keyring.Add(agent.AddedKey{PrivateKey: key}); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := sign.AgentSigner(client, nil); err == nil {
		t.Error("one of two keys was picked at random")
	}
	signer, digest := must(sign.AgentSigner(client, public)), canon.Sum(nil)
	if got, err := sign.Digest(signer, digest); got != must(sign.Digest(second, digest)) {
		t.Errorf("got %+v, %v", got, err)
	}
	_ = keyring.RemoveAll()
	if _, err := sign.Digest(signer, digest); err == nil {
		t.Error("signed with a key that the agent has dropped")
	}
}

type liar struct{ crypto.Signer }

func (liar) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) { return make([]byte, 64), nil }

func TestBadSigners(t *testing.T) {
	key, _ := testkit.Key(1)
	for _, signer := range []crypto.Signer{nil, ed25519.PrivateKey("short"), liar{key}, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))} {
		if _, err := sign.Digest(signer, canon.Sum(nil)); err == nil {
			t.Errorf("%T signed", signer)
		}
	}
}

func TestVerifyWithRotatedKeys(t *testing.T) {
	old, oldPublic := testkit.Key(1)
	_, newPublic := testkit.Key(2)
	keys := must(sign.ParsePublicKeys(bytes.Join([][]byte{[]byte("# new"), sign.MarshalPublicKey(newPublic), sign.MarshalPublicKey(oldPublic)}, []byte("\n"))))
	digest := canon.Sum(nil)
	good := must(sign.Digest(old, digest))
	for name, c := range map[string]struct {
		change func(*sign.Signature)
		keys   sign.KeySet
		want   error
	}{
		"as signed":   {func(*sign.Signature) {}, keys, nil},
		"no key id":   {func(s *sign.Signature) { s.KeyID = "" }, keys, nil},
		"retired key": {func(*sign.Signature) {}, keys[:1], sign.ErrUnknownKey},
		"no keys":     {func(s *sign.Signature) { s.KeyID = "" }, sign.KeySet{nil}, sign.ErrUnknownKey},
		"other id":    {func(s *sign.Signature) { s.KeyID = sign.IDOf(newPublic) }, keys, sign.ErrForged},
		"digest":      {func(s *sign.Signature) { s.SignedDigest = "" }, keys, sign.ErrAltered},
		"algorithm":   {func(s *sign.Signature) { s.Alg = "none" }, keys, sign.ErrVerification},
		"short":       {func(s *sign.Signature) { s.Sig = "AAAA" }, keys, sign.ErrVerification},
	} {
		sig := good
		c.change(&sig)
		if id, err := c.keys.Verify(sig, digest); !errors.Is(err, c.want) || err == nil && id != good.KeyID {
			t.Errorf("%s: got %s, %v; want %v", name, id, err, c.want)
		}
	}
}

func FuzzParseKeys(f *testing.F) {
	key, public := testkit.Key(1)
	for _, seed := range [][]byte{sign.MarshalPrivateKey(key), sign.MarshalPublicKey(public), []byte("-----BEGIN X-----\n-----END X-----"), []byte("ssh-ed25519 AAAA")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if signer, err := sign.ParsePrivateKey(text); err == nil {
			if _, err := (sign.KeySet{must(sign.PublicKey(signer))}).Verify(must(sign.Digest(signer, canon.Sum(text))), canon.Sum(text)); err != nil {
				t.Error(err)
			}
		}
		if keys, err := sign.ParsePublicKeys(text); err == nil && len(keys[0]) != ed25519.PublicKeySize {
			t.Errorf("a key of %d bytes", len(keys[0]))
		}
	})
}
