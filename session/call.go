package session

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/relcodec"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/trace"
)

// A Call is one decision in a [Log].
type Call struct {
	// TraceJSON is the signed trace, as trace.Record's Sign returned it.
	TraceJSON json.RawMessage `json:"trace"`
	// ReasonCodes are the reasons for its verdict.
	ReasonCodes []gate.Reason `json:"reason_codes,omitempty"`
	// MatchedRules names the rules that decided.
	MatchedRules []string `json:"matched_rules,omitempty"`
	// Runs says that the recorder went on to run the tool, so a result is due.
	Runs bool `json:"runs,omitzero"`
	// LeftToHost says that the call was allowed, or left to the host's user, and
	// that the host runs it with no result due.
	LeftToHost bool `json:"left_to_host,omitzero"`
	// CallID is the same for each arrival of one call, such as parked and then retried.
	// An arrival with none goes by its trace's event id, which a later one may name here.
	CallID string `json:"call_id,omitempty"`
	// Session names the conversation that the call belongs to.
	Session string `json:"session,omitempty"`
	// Identity is who made the call.
	Identity string `json:"identity,omitempty"`
	// Server names the server that has the tool.
	Server string `json:"server,omitempty"`
	// Messages are what the caller was told.
	Messages []string `json:"messages,omitempty"`
	// Shown holds, by pointer, the arguments that the policy keeps in the clear.
	Shown map[string]string `json:"shown,omitempty"`
	// FactsDigest is that of the host's facts, in canonical form, if it gave any.
	FactsDigest canon.Digest `json:"facts_digest,omitempty"`
	// ResultUnchecked says that the policy has rules on every result, and that this
	// call was made where they could not be applied.
	ResultUnchecked bool `json:"result_unchecked,omitzero"`
	// ApprovedBy names the people who approved the call.
	ApprovedBy []string `json:"approved_by,omitempty"`
	// DeniedBy names the person who denied it.
	DeniedBy string `json:"denied_by,omitempty"`
	// EditedBy names the person who changed its arguments.
	EditedBy string `json:"edited_by,omitempty"`
	// Relationship is the intent's own envelope. The trace has another, made by the gate.
	Relationship *relationship.Envelope `json:"relationship,omitzero"`
	// Unjudged is set for a call that could not be judged.
	Unjudged *Unjudged `json:"unjudged,omitzero"`
	// Raw is set only under raw capture.
	Raw *Raw `json:"raw,omitzero"`

	// Number is the call's place in the log, from 1. Reading sets it.
	Number int64 `json:"-"`
	// Trace is TraceJSON, parsed. Reading sets it.
	Trace *trace.Record `json:"-"`
	// Result is how the tool ended, if that was reported. Reading sets it.
	Result *Result `json:"-"`

	// maybeLeftToUser marks a version 1 call that needed approval. That version
	// does not say whether the host went on to ask its own user.
	maybeLeftToUser bool
}

// Unjudged describes a call that could not be judged, such as one with cut JSON.
type Unjudged struct {
	// Cause says why not.
	Cause string `json:"cause"`
	// ArgsDigest is the SHA-256 of the arguments' bytes, as they came.
	ArgsDigest canon.Digest `json:"args_digest"`
}

// Raw is what it takes to judge a call again under another policy. It may hold
// secrets. Approval and delegation tokens are never kept.
type Raw struct {
	// Args is the text of the arguments, byte for byte.
	Args string `json:"args"`
	// Bare says that the intent was built for a bare call, and was not handed in.
	Bare bool `json:"bare,omitzero"`
	// Intent is the intent before it was normalised, without its arguments. A bare
	// call's also lacks the targets and the risk class that came from the policy.
	Intent intent.Request `json:"intent"`
	// At is the time that the policy was evaluated at.
	At time.Time `json:"at"`
	// Facts is the text of the host's facts, if it gave any.
	Facts string `json:"facts,omitempty"`
	// Server is the MCP server that the host vouched for.
	Server *intent.Server `json:"server,omitzero"`
	// ServerAdvisory says that the call's format could not name a server.
	ServerAdvisory bool `json:"server_advisory,omitzero"`
	// Capabilities are those that the tool's definition declared.
	Capabilities []string `json:"capabilities,omitempty"`
	// Hints are the annotations of the tool's definition.
	Hints *gate.Hints `json:"hints,omitzero"`
	// Home is the folder that a leading ~ in a bare call's paths stood for.
	Home string `json:"home,omitempty"`
	// Folders are what ${tmp} and ${config} stood for.
	Folders *gate.Folders `json:"folders,omitzero"`
	// WorkingDir is where a bare call's relative paths started, if not at the workspace.
	WorkingDir string `json:"working_dir,omitempty"`
	// OtherDirs are where else its tool may have started them.
	OtherDirs []string `json:"other_dirs,omitempty"`
	// Resource says that it was a read of an MCP resource or prompt, and no tool call.
	Resource bool `json:"resource,omitzero"`
	// Completed are the scenarios that the policy asked about, and that the call's run had completed.
	Completed []gate.ScenarioRef `json:"completed,omitempty"`
	// Refusals are the reasons for which the host itself refused the call.
	Refusals []gate.Reason `json:"refusals,omitempty"`
	// ApprovableRefusals are those for which it wanted a person's approval.
	ApprovableRefusals []gate.Reason `json:"approvable_refusals,omitempty"`
	// ResultUnseen says that the call was made where no rule on its result could be applied.
	ResultUnseen bool `json:"result_unseen,omitzero"`
	// Envelope is the context evidence that the host bound to the call.
	Envelope *contextspec.Envelope `json:"envelope,omitzero"`
}

// encode refuses what no reader would accept, since one such line would spoil the log.
func (c *Call) encode(w *rfc8785.Writer) error {
	if len(c.TraceJSON) > canon.DefaultMaxBytes {
		return fmt.Errorf("the trace: %w", rfc8785.TooLarge(canon.DefaultMaxBytes))
	}
	if t := c.TraceJSON; !bytes.HasPrefix(t, []byte("{")) || !bytes.HasSuffix(t, []byte("}")) || bytes.IndexByte(t, '\n') >= 0 {
		return errors.New("the trace must be a signed document on one line")
	}
	w.Object("call")
	rfc8785.OptStrings(w, "reason_codes", c.ReasonCodes)
	rfc8785.OptStrings(w, "matched_rules", c.MatchedRules)
	w.OptBool("runs", c.Runs)
	c.encodeContext(w)
	if u := c.Unjudged; u != nil {
		if !u.ArgsDigest.Valid() {
			return errors.New("a call that was not judged needs the digest of its arguments")
		}
		w.Object("unjudged")
		w.String("cause", validText(u.Cause))
		w.String("args_digest", string(u.ArgsDigest))
		w.EndObject()
	}
	w.Raw("trace", c.TraceJSON)
	if c.Raw != nil {
		raw, err := jsonv2.Marshal(c.Raw, jsonv2.Deterministic(true))
		if err != nil {
			return fmt.Errorf("raw capture: %w", err)
		}
		w.Raw("raw", raw)
	}
	w.EndObject()
	if len(w.Buf) > maxLogLine-maxLinePrefix {
		return fmt.Errorf("the call's record: %w", rfc8785.TooLarge(maxLogLine))
	}
	return w.Err
}

// encodeContext writes who made the call, who had a say in it, and what was said.
func (c *Call) encodeContext(w *rfc8785.Writer) {
	w.OptBool("left_to_host", c.LeftToHost)
	w.OptString("call_id", validText(c.CallID))
	w.OptString("session", validText(c.Session))
	w.OptString("identity", validText(c.Identity))
	w.OptString("server", validText(c.Server))
	encodeTexts(w, "messages", c.Messages)
	encodeShown(w, c.Shown)
	w.OptString("facts_digest", string(c.FactsDigest))
	w.OptBool("result_unchecked", c.ResultUnchecked)
	encodeTexts(w, "approved_by", c.ApprovedBy)
	w.OptString("denied_by", validText(c.DeniedBy))
	w.OptString("edited_by", validText(c.EditedBy))
	relcodec.Write(w, c.Relationship)
}

func encodeShown(w *rfc8785.Writer, shown map[string]string) {
	if len(shown) == 0 {
		return
	}
	w.Object("shown")
	for _, pointer := range slices.Sorted(maps.Keys(shown)) {
		w.String(validText(pointer), validText(shown[pointer]))
	}
	w.EndObject()
}

func encodeTexts(w *rfc8785.Writer, name string, texts []string) {
	if len(texts) == 0 {
		return
	}
	w.Array(name)
	for _, text := range texts {
		w.String("", validText(text))
	}
	w.EndArray()
}

// validText replaces bytes that are not UTF-8, so that a bad name cannot keep a call out of the log.
func validText(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	return strings.ToValidUTF8(text, string(utf8.RuneError))
}

// upgrade fills in what a version 1 record keeps elsewhere or leaves unsaid.
func (c *Call) upgrade() {
	t := c.Trace
	c.LeftToHost = t.Verdict == gate.Allow && !c.Runs
	c.maybeLeftToUser = t.Verdict == gate.RequireApproval
	if c.Raw != nil && c.Raw.Server != nil {
		c.Server = cmp.Or(c.Raw.Server.ID, c.Raw.Server.Name)
	} else if t.MCPTrust != nil {
		c.Server = cmp.Or(t.MCPTrust.ServerID, t.MCPTrust.ServerName)
	}
	if c.Raw != nil {
		c.Relationship = c.Raw.Intent.Relationship
	}
	if t.Relationship == nil {
		return
	}
	if parent := t.Relationship.ParentRef; parent != nil && parent.Kind == relationship.Session {
		c.Session = parent.ID
	}
	for _, edge := range t.Relationship.Edges {
		if edge.Kind == relationship.Calls {
			c.Identity = edge.From.ID
		}
	}
}
