package scenario

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A Provider answers queries with evidence. It must be safe for concurrent use.
// Test one with conformance.EvidenceProvider.
type Provider interface {
	// Contract describes the provider and its checks. It never changes.
	Contract() Contract
	// Query answers one check, and returns when ctx ends. An error is logged as
	// evidence with the code provider_error, so it must hold no secret.
	Query(ctx context.Context, q Query, at QueryContext) (Evidence, error)
}

// A Catalog holds the providers that belong to one scope. Package typed has one.
type Catalog interface {
	// Active returns a scope's provider of that name, or an [ErrNotFound].
	Active(ctx context.Context, scope Scope, providerID string) (Provider, error)
}

// A Query asks one check of one provider.
type Query struct {
	ProviderID string          `json:"provider_id"`     // who is asked
	CheckID    string          `json:"check_id"`        // a check of its contract
	Params     json.RawMessage `json:"params,omitzero"` // null means none
}

// MarshalJSON leaves out params that are null.
func (q Query) MarshalJSON() ([]byte, error) {
	type plain Query
	if document.IsNull(q.Params) {
		q.Params = nil
	}
	return document.Marshal(plain(q))
}

// A QueryContext tells a provider on whose behalf it is asked.
type QueryContext struct {
	RunKey
	ScenarioID    string    `json:"scenario_id"`    // the run's scenario
	StageID       string    `json:"stage_id"`       // the stage being judged
	TriggerID     string    `json:"trigger_id"`     // the trigger being decided
	TriggerTime   Timestamp `json:"trigger_time"`   // the only time that evaluation knows
	CorrelationID *string   `json:"correlation_id"` // the trigger's
}

// A Lane says how far evidence can be trusted.
type Lane string

// The lanes. The empty lane is Verified.
const (
	Verified Lane = "verified" // fetched by a provider
	Asserted Lane = "asserted" // somebody's word
)

// A ValueKind is the type of a [Value].
type ValueKind string

// The kinds of value.
const (
	ValueJSON  ValueKind = "json"
	ValueBytes ValueKind = "bytes"
)

var (
	_ = document.Enum(Verified, Asserted)
	_ = document.Enum(ValueJSON, ValueBytes)
)

const maxEvidenceBytes = 1 << 20

// A Value is what a provider found. One of more than 1 MiB is Unknown.
type Value struct {
	Kind ValueKind       `json:"kind"`  // how to read Data
	Data json.RawMessage `json:"value"` // any JSON, or the form of [Bytes]
}

// JSONValue returns a value that holds JSON text.
func JSONValue(data json.RawMessage) *Value { return &Value{ValueJSON, data} }

// BytesValue returns a value that holds bytes.
func BytesValue(data []byte) *Value { return &Value{ValueBytes, Bytes(data).json()} }

// content returns the bytes that are hashed.
func (v *Value) content() ([]byte, error) {
	if v.Kind != ValueBytes {
		return document.Canonical(v.Data)
	}
	var content Bytes
	err := content.UnmarshalJSON(v.Data)
	return content, err
}

// Evidence is a provider's answer. With no value and no error, it says that the
// thing asked for does not exist.
type Evidence struct {
	Value       *Value         `json:"value"`                // what was found
	Lane        Lane           `json:"lane" wire:"optional"` // how far to trust it
	Error       *EvidenceError `json:"error"`                // why nothing is known
	Hash        *Digest        `json:"evidence_hash"`        // of the value; the engine sets it
	Ref         *Ref           `json:"evidence_ref"`         // where to find it again
	Anchor      *Anchor        `json:"evidence_anchor"`      // what pins it to its source
	Signature   *Signature     `json:"signature"`            // over the hash
	ContentType *string        `json:"content_type"`         // of the source
}

// An EvidenceError makes a condition Unknown.
type EvidenceError struct {
	Code    string          `json:"code"`                    // for programs
	Message string          `json:"message"`                 // for people
	Details json.RawMessage `json:"details" wire:"optional"` // any JSON
}

// A Ref locates evidence.
type Ref struct {
	URI string `json:"uri"` // never fetched by the engine
}

// An Anchor pins evidence to its source.
type Anchor struct {
	Type  string `json:"anchor_type"`  // one that the check's contract lists
	Value string `json:"anchor_value"` // text, often a JSON object
}

// A Signature is made over the canonical JSON of the value's [Digest].
type Signature struct {
	Scheme    string `json:"scheme"`    // "ed25519"
	KeyID     string `json:"key_id"`    // a key of [EvidencePolicy.Keys]
	Signature Bytes  `json:"signature"` // 64 bytes
}

const signatureScheme = "ed25519"

// Failure returns evidence that carries only an error.
func Failure(code, format string, args ...any) Evidence {
	return Evidence{Lane: Verified, Error: &EvidenceError{Code: code, Message: fmt.Sprintf(format, args...)}}
}

// Sign sets the hash and signs it with an Ed25519 key.
func (e *Evidence) Sign(keyID string, key crypto.Signer) error {
	if _, ok := key.Public().(ed25519.PublicKey); !ok {
		return errors.New("evidence is signed with Ed25519 keys only")
	}
	digest, message, err := e.signedMessage()
	if err != nil {
		return err
	}
	signature, err := key.Sign(nil, message, crypto.Hash(0))
	if err == nil {
		e.Hash, e.Signature = &digest, &Signature{signatureScheme, keyID, signature}
	}
	return err
}

func (e *Evidence) signedMessage() (Digest, []byte, error) {
	if e.Value == nil {
		return "", nil, errors.New("evidence without a value has no signature")
	}
	content, err := e.Value.content()
	if err != nil {
		return "", nil, err
	}
	digest := sum(content)
	message, err := digest.MarshalJSON()
	return digest, message, err
}
