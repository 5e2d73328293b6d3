package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

func runCommands() []cli.Command {
	return []cli.Command{
		{Name: "run record", Operands: "[FILE]", Summary: "Turn a run's calls and results into a runpack.", Setup: runRecord},
		{Name: "run inspect", Operands: "[RUN]", Summary: "List the calls of a run with their outcomes.", Setup: runInspect},
		{Name: "run diff", Operands: "RUN RUN", Summary: "Compare what two runs did.", Setup: runDiff},
		{Name: "run replay", Operands: "RUN", Summary: "Play a run back from its records, without running a tool.", Setup: runReplay},
		{Name: "run receipt", Operands: "[RUN]", Summary: "Verify a runpack and print its line for a ticket.", Setup: runReceipt},
		{Name: "verify", Operands: "RUN", Summary: "Check a runpack's hashes, records and signature, offline.", Setup: verifyRun},
	}
}

func runInspect(flags *flag.FlagSet) cli.Action {
	from := flags.String("from", "", "`run` id, runpack or session chain")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		source, err := inv.Operand(*from, "run id or runpack")
		if err != nil {
			return cli.Report{}, err
		}
		if runsource.IsJSON(source) {
			return inspectChain(source)
		}
		run, path, err := openRun(inv, source)
		if err != nil {
			return cli.Report{}, err
		}
		defer run.Close()
		view, err := run.Inspect()
		if err != nil {
			return cli.Report{}, err
		}
		if !inv.JSON {
			return cli.Report{Text: inspectionText(view)}, nil
		}
		return cli.Report{Fields: struct {
			Type string `json:"artifact_type"`
			Path string `json:"path"`
			*runpack.Inspection
		}{"runpack", path, view}}, nil
	})
}

func inspectionText(view *runpack.Inspection) string {
	var text cli.Page
	text.Line("run %s: %d intents, %d results, %s capture", cli.Shown(view.RunID), view.IntentsTotal, view.ResultsTotal, cli.Shown(view.CaptureMode))
	text.Table(len(view.Entries), func(i int) []string {
		c := view.Entries[i]
		return []string{strconv.Itoa(c.Index), c.IntentID, c.ToolName, string(cmp.Or(c.Status, "(no result)")), c.Verdict, strings.Join(c.ReasonCodes, ",")}
	})
	for _, r := range view.UnmatchedResults {
		text.Each("result with no intent", r.IntentID)
	}
	text.Each("warning", view.Warnings...)
	return text.String()
}

func runDiff(flags *flag.FlagSet) cli.Action {
	privacy := flags.String("privacy", string(runpack.PrivacyFull), "`depth`: full, or metadata to leave payloads and receipts aside")
	output := flags.String("output", "", "`file` for the result")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Operands) != 2 {
			return cli.Report{}, fmt.Errorf("name exactly two runs, not %d", len(inv.Operands))
		}
		depth := cmp.Or(runpack.Privacy(*privacy), runpack.PrivacyFull)
		d, err := diffRuns(inv, inv.Operands[0], inv.Operands[1], depth)
		if err != nil {
			return cli.Report{}, err
		}
		fields := struct {
			Privacy runpack.Privacy     `json:"privacy"`
			Summary *runpack.Difference `json:"summary"`
			Output  string              `json:"output,omitempty"`
		}{Privacy: depth, Summary: d}
		if err := saveOutput(*output, fields); err != nil {
			return cli.Report{}, err
		}
		fields.Output = *output
		return cli.Finding(!d.Changed(), cli.ExitVerification, fields, differenceText(d)), nil
	})
}

func diffRuns(inv *cli.Invocation, a, b string, privacy runpack.Privacy) (*runpack.Difference, error) {
	if runsource.IsJSON(a) || runsource.IsJSON(b) {
		if err := wire.OneOf(privacy, runpack.PrivacyFull, runpack.PrivacyMetadata); err != nil {
			return nil, fmt.Errorf("--privacy: %w", err)
		}
		return runsource.DiffChains(a, b)
	}
	left, _, err := openRun(inv, a)
	if err != nil {
		return nil, err
	}
	defer left.Close()
	right, _, err := openRun(inv, b)
	if err != nil {
		return nil, err
	}
	defer right.Close()
	return runpack.Diff(left, right, runpack.DiffOptions{Privacy: privacy})
}

func differenceText(d *runpack.Difference) *cli.Page {
	text := new(cli.Page)
	if !d.Changed() {
		text.Line("run diff: no difference between %s and %s", cli.Shown(d.RunIDLeft), cli.Shown(d.RunIDRight))
		return text
	}
	text.Line("run diff: %s and %s differ", cli.Shown(d.RunIDLeft), cli.Shown(d.RunIDRight))
	text.Line("changed: manifest=%t intents=%t results=%t refs=%t", d.ManifestChanged, d.IntentsChanged, d.ResultsChanged, d.RefsChanged)
	text.Each("on one side only", d.FilesChanged...)
	text.Each("intent on the left only", d.LeftOnlyIntents...)
	text.Each("intent on the right only", d.RightOnlyIntents...)
	text.Each("result on the left only", d.LeftOnlyResults...)
	text.Each("result on the right only", d.RightOnlyResults...)
	if d.ContextDrift != "" {
		text.Line("context drift: %s", d.ContextDrift)
	}
	return text
}

func runReplay(flags *flag.FlagSet) cli.Action {
	realTools := flags.Bool("real-tools", false, "always refused: replay runs no tool")
	unsafe := flags.Bool("unsafe-real-tools", false, "accepted for Gait's scripts; no effect")
	flags.String("allow-tools", "", "comma-separated `tools`; no effect")
	flags.String("unsafe-real-tools-env", "GAIT_ALLOW_REAL_REPLAY", "environment `variable`; no effect")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		source, err := inv.Operand("", "run id or runpack")
		if err != nil {
			return cli.Report{}, err
		}
		if *realTools {
			return cli.Report{}, &cli.Failure{Exit: cli.ExitUnsafe, Err: errors.New("replay never runs real tools"), Hint: "leave out --real-tools"}
		}
		run, _, err := openRun(inv, source)
		if err != nil {
			return cli.Report{}, err
		}
		defer run.Close()
		replay, err := run.Replay()
		if err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		if !inv.JSON {
			text.Line("replay of %s: %d steps, %d without a result", cli.Shown(replay.RunID), len(replay.Steps), len(replay.MissingResults))
			text.Table(len(replay.Steps), func(i int) []string {
				s := replay.Steps[i]
				return []string{s.IntentID, s.ToolName, string(s.Status), string(s.Execution)}
			})
		}
		return cli.Finding(len(replay.MissingResults) == 0, cli.ExitVerification, struct {
			Mode string `json:"mode"`
			*runpack.Replay
			Unsafe bool `json:"requested_unsafe,omitzero"`
		}{"stub", replay, *unsafe}, &text), nil
	})
}

// saveOutput writes a document to the file that an optional flag names.
func saveOutput(path string, document any) error {
	if path == "" {
		return nil
	}
	data, err := wire.Indent(document)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, data)
}
