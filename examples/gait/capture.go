package main

import (
	"flag"
	"path/filepath"
	"strconv"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

func capture(flags *flag.FlagSet) cli.Action {
	source := declareSource(flags, "a run id, a runpack, a session chain or a trace")
	out := flags.String("out", filepath.Join(outDir, "capture.json"), "`file` for the receipt")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		receipt, err := captureOf(inv, source)
		if err != nil {
			return cli.Report{}, err
		}
		if err := receipt.Save(*out); err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		text.Line("capture: %s points at the %s %s", *out, receipt.ArtifactType, cli.Shown(receipt.ArtifactPath))
		// Every answer has "ok" already, so the receipt's is hidden behind an empty one.
		return cli.Report{Text: text.String(), Fields: struct {
			*regress.Capture
			OK bool `json:"ok,omitzero"`
		}{Capture: receipt}}, nil
	})
}

func captureOf(inv *cli.Invocation, source *sourceFlags) (*regress.Capture, error) {
	from := tidy.Trim(source.from)
	if runsource.IsTrace(from) {
		return regress.CaptureTrace(from)
	}
	src, err := source.resolve()
	if err != nil {
		return nil, err
	}
	return cli.Watch(inv, src.Path, runpack.Options{}, func(_ string, opts runpack.Options) (*regress.Capture, error) {
		return regress.CaptureRun(from, src, opts)
	})
}

func scoutSignal(flags *flag.FlagSet) cli.Action {
	runs := cli.ListFlag(flags, "runs", "comma-separated run ids or `runpacks`")
	traces := cli.ListFlag(flags, "traces", "comma-separated trace `files`")
	results := cli.ListFlag(flags, "regress", "comma-separated regress result `files`")
	out := flags.String("out", filepath.Join(outDir, "scout_signal_report.json"), "`file` for the report")
	return reads(func(*cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "runs", "out"); err != nil {
			return cli.Report{}, err
		}
		in := regress.SignalInput{Traces: tidy.CSV(*traces), Results: tidy.CSV(*results)}
		for _, run := range tidy.CSV(*runs) {
			path, err := runsource.Find(run)
			if err != nil {
				return cli.Report{}, err
			}
			in.Runpacks = append(in.Runpacks, filepath.Clean(path))
		}
		r, err := regress.Signal(in)
		if err != nil {
			return cli.Report{}, err
		}
		if err := r.Save(*out); err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		text.Line("scout signal: %d runs in %d families: %s", r.RunCount, r.FamilyCount, *out)
		text.Table(len(r.TopIssues), func(i int) []string {
			issue := r.TopIssues[i]
			return []string{strconv.Itoa(issue.Rank), string(issue.SeverityLevel), "×" + strconv.Itoa(issue.Count), issue.CanonicalRunID, issue.TopFailureReason}
		})
		return cli.Report{Text: text.String(), Fields: struct {
			Path     string                `json:"output_path"`
			Runs     int                   `json:"run_count"`
			Families int                   `json:"family_count"`
			Issues   int                   `json:"top_issues"`
			Report   *regress.SignalReport `json:"report"`
		}{*out, r.RunCount, r.FamilyCount, len(r.TopIssues), r}}, nil
	})
}
