package runpack

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/jsonstream"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

// maxInputBytes is what a runpack may hold by default.
const maxInputBytes = 512 << 20

// An Input is a whole run, as SDKs and wrappers report it. Only Run.RunID is needed.
type Input struct {
	// Run describes the run.
	Run Run `json:"run"`
	// Intents are the calls, in order.
	Intents []Intent `json:"intents,omitempty"`
	// Results are their outcomes, in order.
	Results []Result `json:"results,omitempty"`
	// Refs is the context. A receipt of source_type "gait.trace" with the ref_id
	// "trace_" + an intent id gets its digests from that call.
	Refs Refs `json:"refs,omitzero"`
	// CaptureMode says whether arguments and results are stored.
	CaptureMode CaptureMode `json:"capture_mode,omitempty"`
	// Normalization holds payloads that are digested and never stored.
	Normalization Payloads `json:"normalization,omitzero"`
}

// Payloads are JSON objects by intent id.
type Payloads struct {
	// IntentArgs are the calls' arguments.
	IntentArgs map[string]json.RawMessage `json:"intent_args,omitempty"`
	// ResultPayloads are their results.
	ResultPayloads map[string]json.RawMessage `json:"result_payloads,omitempty"`
}

// ParseInput reads an Input from strict JSON of at most 512 MiB, with no longer
// lists than the default [Limits] admit. Longer runs go through [Build].
func ParseInput(data []byte) (in Input, err error) {
	if err = admitLists(data); err == nil {
		err = canon.Limits{MaxBytes: maxInputBytes}.Unmarshal(data, &in)
	}
	return in, err
}

// admitLists counts an input's records before any memory is spent on them.
func admitLists(data []byte) error {
	most := Limits{}.OrDefault().MaxEntryBytes / smallestRecord
	if int64(bytes.Count(data, []byte(","))) < most {
		return nil
	}
	var lists struct {
		Run struct {
			Timeline jsonstream.Count `json:"timeline"`
		} `json:"run"`
		Intents jsonstream.Count `json:"intents"`
		Results jsonstream.Count `json:"results"`
		Refs    struct {
			Receipts jsonstream.Count `json:"receipts"`
		} `json:"refs"`
	}
	_ = canon.Limits{MaxBytes: maxInputBytes}.Unmarshal(data, &lists) // the real decoding fails too, and no later
	if n := max(lists.Run.Timeline, lists.Intents, lists.Results, lists.Refs.Receipts); int64(n) > most {
		return fmt.Errorf("%w: a list has %d records, and %d are allowed", canon.ErrLimit, n, most)
	}
	return nil
}

// LoadInput reads a file with [ParseInput].
func LoadInput(path string) (Input, error) { return textfile.Load(path, maxInputBytes, ParseInput) }

// RecordOptions says how to record an [Input]. A field that is set overrides
// the input's.
type RecordOptions struct {
	BuildOptions
	// RunID replaces the run id in every document.
	RunID string
	// Now is the time of a run that states none.
	Now time.Time
	// EvidenceMode defaults to the refs', then the envelope's, then best effort.
	EvidenceMode contextspec.EvidenceMode
	// Envelope returns the JSON of a context envelope, whose records replace the
	// input's receipts. If it fails or the envelope is invalid, a run that
	// requires evidence fails too, and any other goes on with a warning.
	Envelope func() ([]byte, error)
}

// Record turns a run into a runpack. It does not change in.
func Record(in Input, opts RecordOptions) (*Draft, error) {
	in.Intents, in.Results, in.Refs.Receipts = slices.Clone(in.Intents), slices.Clone(in.Results), slices.Clone(in.Refs.Receipts)
	if id := tidy.Trim(opts.RunID); id != "" {
		in.rename(id)
	}
	in.Run.CreatedAt = orTime(in.Run.CreatedAt, opts.Now.UTC())
	warnings, err := in.Refs.bindContext(opts)
	if err == nil {
		err = in.fillDigests()
	}
	if err == nil {
		err = in.fillTraceReceipts()
	}
	if err != nil {
		return nil, err
	}
	opts.CaptureMode = cmp.Or(tidy.Trim(opts.CaptureMode), in.CaptureMode)
	d, err := Build(Contents{Run: in.Run, Intents: values(in.Intents), Results: values(in.Results), Refs: in.Refs}, opts.BuildOptions)
	if err != nil {
		return nil, err
	}
	d.Warnings = append(warnings, d.Warnings...)
	return d, nil
}

func (in *Input) rename(id string) {
	in.Run.RunID, in.Refs.RunID = id, id
	for i := range in.Intents {
		in.Intents[i].RunID = id
	}
	for i := range in.Results {
		in.Results[i].RunID = id
	}
}

// bindContext settles the evidence mode, and puts the envelope into the refs.
func (r *Refs) bindContext(opts RecordOptions) (warnings []string, err error) {
	mode, err := contextspec.ParseEvidenceMode(string(cmp.Or(tidy.Trim(opts.EvidenceMode), r.ContextEvidenceMode)))
	if err != nil {
		return nil, fmt.Errorf("context evidence mode: %w", err)
	}
	r.ContextEvidenceMode = cmp.Or(mode, contextspec.BestEffort)
	if opts.Envelope == nil {
		return nil, nil
	}
	var e *contextspec.Envelope
	data, err := opts.Envelope()
	if err == nil {
		e, err = contextspec.Parse(data)
	}
	if mode == "" && saysRequired(data) {
		r.ContextEvidenceMode = contextspec.Required
	}
	switch {
	case err == nil:
		r.Receipts, r.ContextSetDigest, r.ContextRefCount = e.Records, e.ContextSetDigest, len(e.Records)
		return nil, nil
	case r.ContextEvidenceMode == contextspec.Required:
		return nil, fmt.Errorf("context evidence is required: %w", err)
	case errors.Is(err, freeform.ErrRounded):
		return nil, err
	}
	return []string{fmt.Sprintf("recorded without the context envelope: %v", err)}, nil
}

// saysRequired looks for the envelope's mode however broken the rest is, since
// damage or a slip must not turn required evidence into optional evidence.
func saysRequired(envelope []byte) bool {
	text, _ := textfile.UTF8(envelope)
	dec := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	_, err := dec.ReadToken()
	for err == nil && dec.PeekKind() != '}' {
		var name jsontext.Token
		var value jsontext.Value
		if name, err = dec.ReadToken(); err != nil {
			break
		}
		isMode := strings.EqualFold(name.String(), "evidence_mode")
		value, err = dec.ReadValue()
		if mode, _ := jsontext.AppendUnquote(nil, value); isMode && tidy.Resembles(string(mode), string(contextspec.Required)) {
			return true
		}
	}
	// Past a syntax error there are no members, only text.
	return err != nil && bytes.Contains(bytes.ToLower(bytes.Join(bytes.Fields(text), nil)), []byte(`"evidence_mode":"required"`))
}

func (in *Input) fillDigests() (err error) {
	for i := range in.Intents {
		call := &in.Intents[i]
		call.ArgsDigest, err = argsPayload.settle(call.ArgsDigest, in.Normalization.IntentArgs[call.IntentID], call.Args)
		if err != nil {
			return fmt.Errorf("intents[%d] (\"%s\"): %w", i, rfc8785.Shorten(call.IntentID), err)
		}
	}
	for i := range in.Results {
		r := &in.Results[i]
		r.ResultDigest, err = resultPayload.settle(r.ResultDigest, in.Normalization.ResultPayloads[r.IntentID], r.Result)
		if err != nil {
			return fmt.Errorf("results[%d] (\"%s\"): %w", i, rfc8785.Shorten(r.IntentID), err)
		}
	}
	return nil
}

// settle returns the digest of a payload. A given one must match the payload
// of the normalization block, but not the inline one.
func (kind payloadKind) settle(given canon.Digest, normalized, inline json.RawMessage) (canon.Digest, error) {
	if freeform.Absent(normalized) {
		_, digest, err := kind.digest(inline, given)
		return digest, err
	}
	_, actual, err := kind.digest(normalized, "")
	if err != nil {
		return "", fmt.Errorf("normalization: %w", err)
	}
	return agree(kind.name+"_digest", given, actual)
}

func agree(field string, given, actual canon.Digest) (canon.Digest, error) {
	if tidy.Trim(given) != "" && tidy.Lower(given) != tidy.Lower(actual) {
		return "", fmt.Errorf("%s mismatch: it is \"%s\", but should be \"%s\"", field, rfc8785.Shorten(string(given)), rfc8785.Shorten(string(actual)))
	}
	return actual, nil
}

// fillTraceReceipts ties each receipt of a gate trace to its call.
func (in *Input) fillTraceReceipts() error {
	if len(in.Refs.Receipts) == 0 {
		return nil
	}
	intents, results := map[string]*Intent{}, map[string]*Result{}
	for i := range in.Intents {
		intents[in.Intents[i].IntentID] = &in.Intents[i]
	}
	for i := range in.Results {
		results[in.Results[i].IntentID] = &in.Results[i]
	}
	for i := range in.Refs.Receipts {
		receipt := &in.Refs.Receipts[i]
		id, named := strings.CutPrefix(tidy.Trim(receipt.RefID), "trace_")
		if !named || tidy.Lower(receipt.SourceType) != "gait.trace" {
			continue
		}
		if err := tieReceipt(receipt, intents[id], results[id]); err != nil {
			return fmt.Errorf("receipt \"%s\": %w", rfc8785.Shorten(receipt.RefID), err)
		}
	}
	return nil
}

func tieReceipt(receipt *contextspec.Record, call *Intent, result *Result) error {
	if call == nil || result == nil {
		return errors.New("the run has no intent and result of that id")
	}
	query, err := canon.DigestOf(map[string]string{"args_digest": string(call.ArgsDigest), "tool_name": call.ToolName})
	if err == nil {
		receipt.QueryDigest, err = agree("query_digest", receipt.QueryDigest, query)
	}
	if err == nil {
		receipt.ContentDigest, err = agree("content_digest", receipt.ContentDigest, result.ResultDigest)
	}
	return err
}
