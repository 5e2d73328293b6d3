package runpack

import (
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Execution says where a replayed step's result came from.
type Execution string

// The sources of a result.
const (
	ExecutionRecorded Execution = "recorded"
	ExecutionStubbed  Execution = "stubbed"
	ExecutionMissing  Execution = "missing"
)

// The statuses of replayed steps that have no recorded result.
const (
	statusStubbed Status = "stubbed"
	statusMissing Status = "missing_result"
)

// A StubType is a kind of tool for which a replay can make up a result.
type StubType string

// The kinds of stub.
const (
	StubHTTP  StubType = "http"
	StubFile  StubType = "file"
	StubDB    StubType = "db"
	StubQueue StubType = "queue"
)

var stubWords = []struct {
	stub  StubType
	words []string
}{
	{StubHTTP, []string{"http", "fetch", "url"}},
	{StubFile, []string{"file", "path", "fs", "write"}},
	{StubDB, []string{"db", "sql", "query", "table"}},
	{StubQueue, []string{"queue", "topic", "publish", "kafka"}},
}

// A Replay is a run played back from its records.
type Replay struct {
	// RunID names the run.
	RunID string `json:"run_id"`
	// Steps has one item for each intent, in order.
	Steps []Step `json:"steps,omitempty"`
	// MissingResults are the ids with neither a result nor a stub, sorted.
	MissingResults []string `json:"missing_results,omitempty"`
}

// A Step is one call of a [Replay].
type Step struct {
	// IntentID names the call.
	IntentID string `json:"intent_id"`
	// ToolName is the tool.
	ToolName string `json:"tool_name"`
	// Status is the recorded one, or else "stubbed" or "missing_result".
	Status Status `json:"status"`
	// Execution says where the result came from.
	Execution Execution `json:"execution"`
	// StubType is set for a result that was made up.
	StubType StubType `json:"stub_type,omitempty"`
	// ResultDigest is the digest of the result, if there is one.
	ResultDigest canon.Digest `json:"result_digest,omitempty"`
}

// Replay answers each intent with its recorded result, or else with a
// deterministic stub. It runs no tool. A repeated intent id is an error.
func (p *Runpack) Replay() (*Replay, error) {
	recorded := make(map[string]Step, p.Summary.Results)
	for r, err := range p.Results() {
		if err != nil {
			return nil, err
		}
		if _, twice := recorded[r.IntentID]; twice {
			return nil, fmt.Errorf("intent \"%s\" has more than one result", rfc8785.Shorten(r.IntentID))
		}
		recorded[r.IntentID] = Step{Status: r.Status, Execution: ExecutionRecorded, ResultDigest: r.ResultDigest}
	}
	out, seen := &Replay{RunID: p.Run.RunID, Steps: make([]Step, 0, p.Summary.Intents)}, make(map[string]bool, p.Summary.Intents)
	for in, err := range p.Intents() {
		if err != nil {
			return nil, err
		}
		if seen[in.IntentID] {
			return nil, fmt.Errorf("more than one intent has the id \"%s\"", rfc8785.Shorten(in.IntentID))
		}
		step, found := recorded[in.IntentID]
		if !found {
			step = stub(out.RunID, in)
		}
		if step.Execution == ExecutionMissing {
			out.MissingResults = append(out.MissingResults, in.IntentID)
		}
		step.IntentID, step.ToolName, seen[in.IntentID] = in.IntentID, in.ToolName, true
		out.Steps = append(out.Steps, step)
	}
	slices.Sort(out.MissingResults)
	return out, nil
}

func stub(runID string, in Intent) Step {
	tool := tidy.Lower(in.ToolName)
	for _, group := range stubWords {
		if slices.ContainsFunc(group.words, func(word string) bool { return strings.Contains(tool, word) }) {
			digest := canon.Sum(fmt.Appendf(nil, "%s:%s:%s:%s:%s", runID, in.IntentID, tool, tidy.Lower(in.ArgsDigest), group.stub))
			return Step{Status: statusStubbed, Execution: ExecutionStubbed, StubType: group.stub, ResultDigest: digest}
		}
	}
	return Step{Status: statusMissing, Execution: ExecutionMissing}
}
