// Package intent describes a tool call before it runs: the IntentRequest of the
// Gait v1 contracts.
//
// A [Request] is a claim, read with [Parse] or built in Go. [Normalize] checks
// it and returns an immutable [Normalized], whose digests are those that the
// gait tool computes, and which is what a policy judges. An error in a request
// is a *canon.Error that points at the field.
package intent

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/relationship"
)

// SchemaID is the schema_id of a [Request].
const SchemaID = "gait.gate.intent_request"

// A Request is a tool call that an agent intends to make.
type Request struct {
	// SchemaID names the kind of document. Normalize fills it in.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format. Normalize fills it in.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the intent was formed. It is in no digest.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that formed the intent.
	ProducerVersion string `json:"producer_version"`
	// ToolName names the tool. It is required unless there is a script.
	ToolName string `json:"tool_name"`
	// Args is the JSON object of arguments. Absent and null mean {}.
	Args json.RawMessage `json:"args"`
	// ArgsDigest is the digest of the arguments. Normalize recomputes it.
	ArgsDigest canon.Digest `json:"args_digest,omitempty"`
	// IntentDigest is the digest of the call and its context. Normalize recomputes it.
	IntentDigest canon.Digest `json:"intent_digest,omitempty"`
	// ScriptHash is the digest of the script. Normalize recomputes it.
	ScriptHash canon.Digest `json:"script_hash,omitempty"`
	// Script makes the intent a sequence of calls that are judged as one.
	Script *Script `json:"script,omitzero"`
	// Targets are what the call touches.
	Targets []Target `json:"targets"`
	// ArgProvenance says where the arguments came from.
	ArgProvenance []Provenance `json:"arg_provenance,omitempty"`
	// SkillProvenance names the packaged skill that makes the call.
	SkillProvenance *Skill `json:"skill_provenance,omitzero"`
	// Delegation says on whose behalf the call is made.
	Delegation *Delegation `json:"delegation,omitzero"`
	// Context says who calls, where, and at what risk.
	Context Context `json:"context"`
	// Relationship links the intent to other records. It is in no digest.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
}

// Options varies how requests are read. The zero value is what the package's
// functions use.
type Options struct {
	// Limits bounds a request's size and nesting.
	Limits canon.Limits
	// AllowCredentials accepts arguments that look like raw credentials, as a
	// login tool's do. Without it they are refused with ErrCredential.
	AllowCredentials bool
	// ExactArgs makes the intent digest cover the arguments exactly. The format's
	// digests trim strings and round integers beyond 2^53; where that changes the
	// arguments, context.auth_context gains exact_args_digest.
	//
	// It also accepts keys that are empty, or alike, once they are trimmed. The
	// format has no normal form for those, so they are hashed untrimmed.
	ExactArgs bool
}

// Parse reads a request from JSON. It refuses text that two readers could
// understand differently, a foreign schema_id and an unknown major version, and
// ignores members that it does not know. [Normalize] checks the rest.
func Parse(data []byte) (Request, error) { return Options{}.Parse(data) }

// Load is [Parse] on a file.
func Load(path string) (Request, error) { return textfile.Load(path, canon.DefaultMaxBytes, Parse) }

// Parse is the package's [Parse] with these options.
func (o Options) Parse(data []byte) (Request, error) {
	var r Request
	if err := o.Limits.Unmarshal(data, &r); err != nil {
		return Request{}, err
	}
	if err := r.checkSchema(); err != nil {
		return Request{}, err
	}
	return r, nil
}

func (r *Request) checkSchema() error {
	if err := wire.CheckSchema(cmp.Or(r.SchemaID, SchemaID), cmp.Or(r.SchemaVersion, wire.SchemaVersion), SchemaID); err != nil {
		return &canon.Error{Err: err}
	}
	return nil
}
