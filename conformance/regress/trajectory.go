package regress

import (
	"cmp"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

// A Verdict is how a recorded call ended: one of the gate's four, or an error.
type Verdict string

// The verdicts.
const (
	Allow           Verdict = "allow"
	Block           Verdict = "block"
	RequireApproval Verdict = "require_approval"
	DryRun          Verdict = "dry_run"
	Error           Verdict = "error"
)

// verdictOf reads the words that producers use for a verdict, and gives "" for any other.
func verdictOf(word string) Verdict {
	switch strings.ReplaceAll(strings.ReplaceAll(tidy.Lower(word), "-", "_"), " ", "_") {
	case "allow", "ok", "pass", "passed", "success":
		return Allow
	case "block", "blocked", "deny", "denied":
		return Block
	case "require_approval", "approval_required", "needs_approval", "needsapproval":
		return RequireApproval
	case "dry_run", "dryrun", "simulate", "simulated":
		return DryRun
	case "error", "failed", "failure":
		return Error
	}
	return ""
}

// verdictOfStatus knows fewer spellings than verdictOf, as in Gait.
func verdictOfStatus(status runpack.Status) Verdict {
	word := string(tidy.Lower(status))
	if word == "allow" || word == "needsapproval" || word != "dry-run" && strings.ContainsAny(word, "- ") {
		return Error
	}
	return cmp.Or(verdictOf(word), Error)
}

func toolNames(names []string) []string {
	out := make([]string, 0, len(names))
	for _, name := range names {
		if name = tidy.Trim(name); name != "" {
			out = append(out, name)
		}
	}
	return out
}

func toolSequence(run *runpack.Runpack) ([]string, error) {
	names := make([]string, 0, run.Summary.Intents)
	for in, err := range run.Intents() {
		if err != nil {
			return nil, err
		}
		names = append(names, in.ToolName)
	}
	return toolNames(names), nil
}

// trajectory returns the tools that a run called, and how the calls ended.
func trajectory(run *runpack.Runpack) (tools []string, verdicts []Verdict, err error) {
	for r, err := range run.Results() {
		if err != nil {
			return nil, nil, err
		}
		verdicts = append(verdicts, cmp.Or(verdictOf(r.Outcome().Verdict), verdictOfStatus(r.Status)))
	}
	tools, err = toolSequence(run)
	return tools, verdicts, err
}
