package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

func runCommands() []command {
	return []command{
		{name: "run record", operands: "[FILE]", summary: "Turn a run's calls and results into a runpack.", setup: runRecord},
		{name: "run inspect", operands: "[RUN]", summary: "List the calls of a run with their outcomes.", setup: runInspect},
		{name: "run diff", operands: "RUN RUN", summary: "Compare what two runs did.", setup: runDiff},
		{name: "run replay", operands: "RUN", summary: "Play a run back from its records, without running a tool.", setup: runReplay},
		{name: "run receipt", operands: "[RUN]", summary: "Verify a runpack and print its line for a ticket.", setup: runReceipt},
		{name: "verify", operands: "RUN", summary: "Check a runpack's hashes, records and signature, offline.", setup: verifyRun},
	}
}

func runInspect(flags *flag.FlagSet) action {
	from := flags.String("from", "", "`run` id, runpack or session chain")
	return reads(func(inv *invocation) (report, error) {
		source, err := inv.operand(*from, "run id or runpack")
		if err != nil {
			return report{}, err
		}
		if isJSONFile(source) {
			return inspectChain(source)
		}
		run, path, err := inv.openRun(source)
		if err != nil {
			return report{}, err
		}
		defer run.Close()
		view, err := run.Inspect()
		if err != nil {
			return report{}, err
		}
		if !inv.json {
			return report{text: inspectionText(view)}, nil
		}
		return report{fields: struct {
			Type string `json:"artifact_type"`
			Path string `json:"path"`
			*runpack.Inspection
		}{"runpack", path, view}}, nil
	})
}

func inspectionText(view *runpack.Inspection) string {
	var text page
	text.line("run %s: %d intents, %d results, %s capture", shown(view.RunID), view.IntentsTotal, view.ResultsTotal, shown(view.CaptureMode))
	text.table(len(view.Entries), func(i int) []string {
		c := view.Entries[i]
		return []string{strconv.Itoa(c.Index), c.IntentID, c.ToolName, string(cmp.Or(c.Status, "(no result)")), c.Verdict, strings.Join(c.ReasonCodes, ",")}
	})
	for _, r := range view.UnmatchedResults {
		text.each("result with no intent", r.IntentID)
	}
	text.each("warning", view.Warnings...)
	return text.String()
}

func runDiff(flags *flag.FlagSet) action {
	privacy := flags.String("privacy", string(runpack.PrivacyFull), "`depth`: full, or metadata to leave payloads and receipts aside")
	output := flags.String("output", "", "`file` for the result")
	return reads(func(inv *invocation) (report, error) {
		if len(inv.operands) != 2 {
			return report{}, fmt.Errorf("name exactly two runs, not %d", len(inv.operands))
		}
		depth := cmp.Or(runpack.Privacy(*privacy), runpack.PrivacyFull)
		d, err := inv.diffRuns(inv.operands[0], inv.operands[1], depth)
		if err != nil {
			return report{}, err
		}
		fields := struct {
			Privacy runpack.Privacy     `json:"privacy"`
			Summary *runpack.Difference `json:"summary"`
			Output  string              `json:"output,omitempty"`
		}{Privacy: depth, Summary: d}
		if err := saveOutput(*output, fields); err != nil {
			return report{}, err
		}
		fields.Output = *output
		return finding(!d.Changed(), exitVerification, fields, differenceText(d)), nil
	})
}

func (inv *invocation) diffRuns(a, b string, privacy runpack.Privacy) (*runpack.Difference, error) {
	if isJSONFile(a) || isJSONFile(b) {
		if err := wire.OneOf(privacy, runpack.PrivacyFull, runpack.PrivacyMetadata); err != nil {
			return nil, fmt.Errorf("--privacy: %w", err)
		}
		return diffChains(a, b)
	}
	left, _, err := inv.openRun(a)
	if err != nil {
		return nil, err
	}
	defer left.Close()
	right, _, err := inv.openRun(b)
	if err != nil {
		return nil, err
	}
	defer right.Close()
	return runpack.Diff(left, right, runpack.DiffOptions{Privacy: privacy})
}

func differenceText(d *runpack.Difference) *page {
	text := new(page)
	if !d.Changed() {
		text.line("run diff: no difference between %s and %s", shown(d.RunIDLeft), shown(d.RunIDRight))
		return text
	}
	text.line("run diff: %s and %s differ", shown(d.RunIDLeft), shown(d.RunIDRight))
	text.line("changed: manifest=%t intents=%t results=%t refs=%t", d.ManifestChanged, d.IntentsChanged, d.ResultsChanged, d.RefsChanged)
	text.each("on one side only", d.FilesChanged...)
	text.each("intent on the left only", d.LeftOnlyIntents...)
	text.each("intent on the right only", d.RightOnlyIntents...)
	text.each("result on the left only", d.LeftOnlyResults...)
	text.each("result on the right only", d.RightOnlyResults...)
	if d.ContextDrift != "" {
		text.line("context drift: %s", d.ContextDrift)
	}
	return text
}

func runReplay(flags *flag.FlagSet) action {
	realTools := flags.Bool("real-tools", false, "always refused: replay runs no tool")
	unsafe := flags.Bool("unsafe-real-tools", false, "accepted for Gait's scripts; no effect")
	flags.String("allow-tools", "", "comma-separated `tools`; no effect")
	flags.String("unsafe-real-tools-env", "GAIT_ALLOW_REAL_REPLAY", "environment `variable`; no effect")
	return reads(func(inv *invocation) (report, error) {
		source, err := inv.operand("", "run id or runpack")
		if err != nil {
			return report{}, err
		}
		if *realTools {
			return report{}, &failure{exit: exitUnsafe, err: errors.New("replay never runs real tools"), hint: "leave out --real-tools"}
		}
		run, _, err := inv.openRun(source)
		if err != nil {
			return report{}, err
		}
		defer run.Close()
		replay, err := run.Replay()
		if err != nil {
			return report{}, err
		}
		var text page
		if !inv.json {
			text.line("replay of %s: %d steps, %d without a result", shown(replay.RunID), len(replay.Steps), len(replay.MissingResults))
			text.table(len(replay.Steps), func(i int) []string {
				s := replay.Steps[i]
				return []string{s.IntentID, s.ToolName, string(s.Status), string(s.Execution)}
			})
		}
		return finding(len(replay.MissingResults) == 0, exitVerification, struct {
			Mode string `json:"mode"`
			*runpack.Replay
			Unsafe bool `json:"requested_unsafe,omitzero"`
		}{"stub", replay, *unsafe}, &text), nil
	})
}
