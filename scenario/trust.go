package scenario

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// An EvidencePolicy says what a provider's evidence must be to count, and who
// may see it. The zero value wants the verified lane and discloses no value.
type EvidencePolicy struct {
	// MinLane is the weakest lane that counts. A spec can only tighten it.
	MinLane Lane
	// Keys, if not empty, demands a signature by one of them, named by key id.
	Keys map[string]ed25519.PublicKey
	// Anchor, if set, demands an anchor of this form.
	Anchor *AnchorRule
	// DiscloseValues shows raw values in [Engine.Query] and in feedback. Run
	// state and runpacks always hold them.
	DiscloseValues bool
}

// An AnchorRule demands an anchor whose value is a JSON object.
type AnchorRule struct {
	Type           string   `json:"anchor_type"`     // the anchor's type
	RequiredFields []string `json:"required_fields"` // members that must be strings or numbers
}

const codeProviderError = "provider_error"

func (p EvidencePolicy) validate() error {
	if p.MinLane != "" {
		if err := document.Check(p.MinLane); err != nil {
			return fmt.Errorf("the lane %w", err)
		}
	}
	for id, key := range p.Keys {
		if len(key) != ed25519.PublicKeySize {
			return fmt.Errorf("the key %q is not an Ed25519 public key", id)
		}
	}
	return nil
}

func (p EvidencePolicy) checkSignature(e Evidence) error {
	if len(p.Keys) == 0 {
		return nil
	}
	digest, message, err := e.signedMessage()
	switch s := e.Signature; {
	case err != nil:
		return err
	case s == nil || s.Scheme != signatureScheme:
		return errors.New("the evidence has no ed25519 signature")
	case p.Keys[s.KeyID] == nil:
		return fmt.Errorf("the evidence is signed by the unknown key %.100q", s.KeyID)
	case e.Hash != nil && *e.Hash != digest:
		return errors.New("the evidence's hash is not its value's")
	case !ed25519.Verify(p.Keys[s.KeyID], message, s.Signature):
		return errors.New("the evidence's signature is not valid")
	}
	return nil
}

// check accepts any evidence under a nil rule, and evidence with an error under any.
func (r *AnchorRule) check(e Evidence) error {
	if r == nil || e.Error != nil {
		return nil
	}
	if e.Anchor == nil || e.Anchor.Type != r.Type {
		return fmt.Errorf("the evidence has no anchor of type %q", r.Type)
	}
	var members map[string]json.RawMessage
	if canon.Unmarshal([]byte(e.Anchor.Value), &members) != nil || members == nil {
		return errors.New("the anchor's value is not a JSON object")
	}
	for _, name := range r.RequiredFields {
		if value, _ := document.Tree(members[name]); !is[string](value) && !is[json.Number](value) {
			return fmt.Errorf("the anchor's value has no string or number %q", name)
		}
	}
	return nil
}

func (p EvidencePolicy) redact(e Evidence) Evidence {
	if !p.DiscloseValues {
		e.Value, e.ContentType = nil, nil
	}
	return e
}

// sealed brings well-formed evidence into the form that is logged.
func sealed(e Evidence) Evidence {
	e.Lane = cmp.Or(e.Lane, Verified)
	if e.Error != nil {
		e.Value, e.Hash, e.ContentType = nil, nil, nil
	}
	rest := e
	rest.Value = nil
	if data, err := document.Marshal(rest); err != nil || len(data) > maxEvidenceBytes {
		return Failure(codeProviderError, "the evidence's metadata is malformed or larger than %d bytes", maxEvidenceBytes)
	}
	if e.Value == nil {
		return e
	}
	content, err := e.Value.content()
	switch {
	case err != nil:
		return Failure(codeProviderError, "the evidence's value is malformed: %v", err)
	case len(content) > maxEvidenceBytes:
		return Failure(codeProviderError, "the evidence has %d bytes; the limit is %d", len(content), maxEvidenceBytes)
	}
	e.Hash = new(sum(content))
	return e
}

// inLane gives asserted evidence an error, unless every demand admits it.
func inLane(e Evidence, floor Lane, demands ...*Trust) Evidence {
	admitted := floor == Asserted
	for _, d := range demands {
		admitted = admitted && (d == nil || d.MinLane == Asserted)
	}
	if e.Lane == Asserted && !admitted && e.Error == nil {
		e.Error = &EvidenceError{Code: "trust_lane", Message: "the evidence is asserted, and must be verified"}
	}
	return e
}
