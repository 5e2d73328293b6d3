package conformance

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"

	"github.com/toolgate/toolgate/sign"
)

// signed checks the signatures that are kept in the member of the document at n.
// With keys, at least one must be valid.
func (n node) signed(member string, signatures []node, keys sign.KeySet) {
	if n.absent() || len(signatures) == 0 && len(keys) == 0 {
		return
	}
	digest, valid := digestOf(without(n.object(), member)), false
	for _, s := range signatures {
		valid = s.signature(digest, keys) || valid
	}
	switch {
	case len(signatures) == 0:
		n.get(member).fail(RuleSignature, "is missing, though keys were given")
	case len(keys) > 0 && !valid:
		n.get(member).fail(RuleSignature, "is not valid for any of the keys")
	}
}

// signature checks one signature's form, and reports whether one of the keys made
// it over digest.
func (n node) signature(digest string, keys sign.KeySet) bool {
	alg, keyID, stated := n.name("alg"), n.need("key_id").text(), n.need("signed_digest").digest()
	if alg != "" && alg != "ed25519" {
		n.get("alg").fail(RuleSignature, `is %.40q, want "ed25519"`, alg)
	}
	if stated != "" && stated != digest {
		n.get("signed_digest").fail(RuleSignature, "is %s, but the whole document, unknown members and relationship included, has %s", stated, digest)
	}
	text := n.name("sig")
	sig, err := base64.StdEncoding.Strict().DecodeString(text)
	if text != "" && (err != nil || len(sig) != ed25519.SignatureSize) {
		n.get("sig").fail(RuleSignature, "is not the padded base64 of %d bytes", ed25519.SignatureSize)
	}
	for _, key := range keys {
		if len(key) == ed25519.PublicKeySize && (keyID == "" || keyID == sum(key)) && ed25519.Verify(key, must(hex.DecodeString(digest)), sig) {
			return true
		}
	}
	return false
}
