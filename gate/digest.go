package gate

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"math"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// digest is canon.DigestOf of the document. It hashes one rule at a time, since
// the text of them all, with every default spelled out, dwarfs the policy.
func (d *document) digest() (canon.Digest, error) {
	rest := *d
	rest.Rules = nil
	frame, err := canon.Marshal(&rest)
	if err != nil {
		return "", err
	}
	// Before the rules only budgets and mcp.labels have keys of the user's choosing, and those are in lower case.
	const opening = `"Rules":[`
	at, sum := bytes.Index(frame, []byte(opening))+len(opening), sha256.New()
	sum.Write(frame[:at])
	var plain bytes.Buffer
	var text []byte
	for _, r := range d.Rules {
		plain.Reset()
		if err := json.MarshalWrite(&plain, r); err != nil {
			return "", err
		}
		if text != nil {
			sum.Write([]byte(","))
		}
		text, _, err = rfc8785.Append(text[:0], plain.Bytes(), rfc8785.Options{MaxDepth: math.MaxInt})
		if err != nil {
			return "", err
		}
		sum.Write(text)
	}
	sum.Write(frame[at:])
	return canon.Digest(hex.EncodeToString(sum.Sum(nil))), nil
}
