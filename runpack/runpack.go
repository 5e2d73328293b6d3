// Package runpack records an agent's run as one zip file that verifies offline,
// and inspects, compares and replays it.
//
// To write one, pass a whole run to [Record], or streams of any length to
// [Build], and save the [Draft]. The same input gives the same bytes. Arguments
// and results are stored as digests only, unless [CaptureRaw] is asked for.
//
// To read one, call [Open] or [OpenFile]. They return a [Runpack] only when the
// whole archive verifies; [Verify] gives the full report on one that does not.
// Hashes alone show that a file is undamaged, since anyone can make new ones:
// give [Options.Keys] to learn who made it.
package runpack

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/sign"
)

// The schema_id of each document.
const (
	ManifestSchemaID = "gait.runpack.manifest"
	RunSchemaID      = "gait.runpack.run"
	IntentSchemaID   = "gait.runpack.intent"
	ResultSchemaID   = "gait.runpack.result"
	RefsSchemaID     = "gait.runpack.refs"
)

// The entries of every runpack.
const (
	ManifestPath = "manifest.json"
	RunPath      = "run.json"
	IntentsPath  = "intents.jsonl"
	ResultsPath  = "results.jsonl"
	RefsPath     = "refs.json"
)

// A CaptureMode says whether arguments and results are stored.
type CaptureMode string

// The capture modes.
const (
	// CaptureReference stores digests only. It is the default.
	CaptureReference CaptureMode = "reference"
	// CaptureRaw stores arguments and results too, secrets and all.
	CaptureRaw CaptureMode = "raw"
)

// A Manifest lists the other entries of a runpack with their hashes.
type Manifest struct {
	// SchemaID is "gait.runpack.manifest".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the run's time.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the run's producer.
	ProducerVersion string `json:"producer_version"`
	// RunID names the run.
	RunID string `json:"run_id"`
	// CaptureMode says whether arguments and results are stored.
	CaptureMode CaptureMode `json:"capture_mode"`
	// Files are the other entries, sorted by path.
	Files []File `json:"files"`
	// ManifestDigest covers the manifest with this field empty and no signatures.
	ManifestDigest canon.Digest `json:"manifest_digest"`
	// Signatures cover the manifest without this field.
	Signatures []sign.Signature `json:"signatures,omitempty"`
}

// A File is one declared entry.
type File struct {
	// Path is its name in the archive.
	Path string `json:"path"`
	// SHA256 is the digest of its content.
	SHA256 canon.Digest `json:"sha256"`
}

// Footer returns the line to paste into a ticket, which ties it to this runpack.
func (m *Manifest) Footer() string {
	return fmt.Sprintf(`GAIT run_id=%s manifest=sha256:%s verify="gait verify %[1]s"`, m.RunID, m.ManifestDigest)
}

// A Header starts every document of a run. When writing, an empty field takes
// the document's default or the run's value.
type Header struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when it happened.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that reported it.
	ProducerVersion string `json:"producer_version"`
	// RunID names the run.
	RunID string `json:"run_id"`
}

// A Run says where a run took place, and in which order.
type Run struct {
	Header
	// Env is the machine that it ran on.
	Env Env `json:"env"`
	// Timeline is what happened, in order. It is null when none was given.
	Timeline []Event `json:"timeline" jsonschema:"nullable"`
}

// An Env describes a machine.
type Env struct {
	// OS is the operating system.
	OS string `json:"os"`
	// Arch is the processor architecture.
	Arch string `json:"arch"`
	// Runtime is the language runtime.
	Runtime string `json:"runtime"`
}

// An Event is one item of a timeline.
type Event struct {
	// Event says what happened.
	Event string `json:"event"`
	// TS says when.
	TS time.Time `json:"ts"`
	// Ref names what it happened to.
	Ref string `json:"ref,omitempty"`
	// Relationship places the event in a graph. Its entities and edges are stored
	// sorted and once each, its policy digest in lower case, and the rest as given.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
}

// An Intent is one call that the agent asked for.
type Intent struct {
	Header
	// IntentID pairs the call with its result.
	IntentID string `json:"intent_id"`
	// ToolName is the tool.
	ToolName string `json:"tool_name"`
	// ArgsDigest is the digest of the arguments. One that is given is stored unchecked.
	ArgsDigest canon.Digest `json:"args_digest"`
	// Args is the arguments, a JSON object, stored only in raw mode.
	Args json.RawMessage `json:"args,omitempty"`
}

// A Status is a producer's word for how a call ended. Readers accept any.
type Status string

// The usual statuses.
const (
	StatusOK    Status = "ok"
	StatusError Status = "error"
)

// A Result is how one call ended.
type Result struct {
	Header
	// IntentID names the call.
	IntentID string `json:"intent_id"`
	// Status is how it ended.
	Status Status `json:"status"`
	// ResultDigest is the digest of the result. One that is given is stored unchecked.
	ResultDigest canon.Digest `json:"result_digest"`
	// Result is the result, a JSON object, stored only in raw mode.
	Result json.RawMessage `json:"result,omitempty"`
}
