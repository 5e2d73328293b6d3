package runpack

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Inspection lists the calls of a run with their outcomes.
type Inspection struct {
	// RunID names the run.
	RunID string `json:"run_id"`
	// CaptureMode says whether arguments and results are stored.
	CaptureMode CaptureMode `json:"capture_mode"`
	// IntentsTotal counts the calls.
	IntentsTotal int `json:"intents_total,omitzero"`
	// ResultsTotal counts the results.
	ResultsTotal int `json:"results_total,omitzero"`
	// Entries has one call for each intent, in order.
	Entries []Call `json:"entries,omitempty"`
	// UnmatchedResults have no intent.
	UnmatchedResults []Outcome `json:"unmatched_results,omitempty"`
	// Warnings name the ids that have several results.
	Warnings []string `json:"warnings,omitempty"`
}

// A Call is an intent with the first result of its id.
type Call struct {
	// Index counts from 1.
	Index int `json:"index"`
	// ToolName is the tool.
	ToolName string `json:"tool_name"`
	// CreatedAt is when it was called, in UTC.
	CreatedAt time.Time `json:"created_at"`
	// ArgsDigest is the digest of the arguments.
	ArgsDigest canon.Digest `json:"args_digest,omitempty"`
	Outcome
}

// An Outcome is the gist of a result. The last three fields come from the stored
// payload, so a runpack in reference mode has none of them.
type Outcome struct {
	// IntentID names the call.
	IntentID string `json:"intent_id"`
	// Status is how it ended, and empty if it has no result.
	Status Status `json:"status,omitempty"`
	// ResultDigest is the digest of the result.
	ResultDigest canon.Digest `json:"result_digest,omitempty"`
	// Verdict is the payload's "verdict".
	Verdict string `json:"verdict,omitempty"`
	// ReasonCodes is the set of its "reason_codes".
	ReasonCodes []string `json:"reason_codes,omitempty"`
	// Violations is the set of its "violations".
	Violations []string `json:"violations,omitempty"`
}

// Outcome returns the gist of the result.
func (r Result) Outcome() Outcome {
	out := Outcome{IntentID: r.IntentID, Status: r.Status, ResultDigest: r.ResultDigest}
	// The payload is the tool's own, so members of other types are passed over.
	var payload struct {
		Verdict     jsontext.Value `json:"verdict"`
		ReasonCodes jsontext.Value `json:"reason_codes"`
		Violations  jsontext.Value `json:"violations"`
	}
	if len(r.Result) > 0 && json.Unmarshal(r.Result, &payload) == nil {
		out.Verdict, out.ReasonCodes, out.Violations = tidy.Trim(stringOf(payload.Verdict)), stringsOf(payload.ReasonCodes), stringsOf(payload.Violations)
	}
	return out
}

func stringOf(value jsontext.Value) string {
	if value.Kind() != '"' {
		return ""
	}
	text, _ := jsontext.AppendUnquote(nil, value) // the decoder has checked it
	return string(text)
}

func stringsOf(value jsontext.Value) []string {
	var items []jsontext.Value
	if value.Kind() != '[' || json.Unmarshal(value, &items) != nil {
		items = []jsontext.Value{value}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = stringOf(item)
	}
	return tidy.Set(texts)
}

// Inspect pairs each intent with its result.
func (p *Runpack) Inspect() (*Inspection, error) {
	out := &Inspection{RunID: p.Run.RunID, CaptureMode: p.Manifest.CaptureMode, IntentsTotal: p.Summary.Intents, ResultsTotal: p.Summary.Results}
	out.Entries = make([]Call, 0, p.Summary.Intents)
	first := make(map[string]int, p.Summary.Intents) // the first entry of each id
	for in, err := range p.Intents() {
		if err != nil {
			return nil, err
		}
		if _, seen := first[in.IntentID]; !seen {
			first[in.IntentID] = len(out.Entries)
		}
		out.Entries = append(out.Entries, Call{len(out.Entries) + 1, in.ToolName, in.CreatedAt.UTC(), in.ArgsDigest, Outcome{IntentID: in.IntentID}})
	}
	results := make([]int, len(out.Entries))
	for r, err := range p.Results() {
		if err != nil {
			return nil, err
		}
		if i, matched := first[r.IntentID]; !matched {
			out.UnmatchedResults = append(out.UnmatchedResults, r.Outcome())
		} else if results[i]++; results[i] == 1 {
			out.Entries[i].Outcome = r.Outcome()
		}
	}
	for i := range out.Entries {
		call := &out.Entries[i]
		if call.Outcome = out.Entries[first[call.IntentID]].Outcome; results[i] > 1 {
			out.Warnings = append(out.Warnings, fmt.Sprintf("intent \"%s\" has %d results; the first is shown", rfc8785.Shorten(call.IntentID), results[i]))
		}
	}
	slices.SortStableFunc(out.UnmatchedResults, func(a, b Outcome) int {
		return cmp.Or(strings.Compare(a.IntentID, b.IntentID), cmp.Compare(a.ResultDigest, b.ResultDigest))
	})
	return out, nil
}
