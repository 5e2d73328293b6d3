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
	VerdictAllow           Verdict = "allow"
	VerdictBlock           Verdict = "block"
	VerdictRequireApproval Verdict = "require_approval"
	VerdictDryRun          Verdict = "dry_run"
	VerdictError           Verdict = "error"
)

// verdictOf reads the words that producers use for a verdict, and gives "" for any other.
func verdictOf(word string) Verdict {
	switch strings.ReplaceAll(strings.ReplaceAll(tidy.Lower(word), "-", "_"), " ", "_") {
	case "allow", "ok", "pass", "passed", "success":
		return VerdictAllow
	case "block", "blocked", "deny", "denied":
		return VerdictBlock
	case "require_approval", "approval_required", "needs_approval", "needsapproval":
		return VerdictRequireApproval
	case "dry_run", "dryrun", "simulate", "simulated":
		return VerdictDryRun
	case "error", "failed", "failure":
		return VerdictError
	}
	return ""
}

// verdictOfStatus knows fewer spellings than verdictOf, as in Gait.
func verdictOfStatus(status runpack.Status) Verdict {
	word := string(tidy.Lower(status))
	if word == "allow" || word == "needsapproval" || word != "dry-run" && strings.ContainsAny(word, "- ") {
		return VerdictError
	}
	return cmp.Or(verdictOf(word), VerdictError)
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
