package main

import (
	"cmp"
	"flag"
	"fmt"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

func packCommands() []cli.Command {
	row := func(operation, operands, summary string, setup func(*flag.FlagSet) cli.Action) cli.Command {
		return cli.Command{Name: "pack " + operation, Operands: operands, Summary: summary, Setup: setup, Always: struct {
			SchemaID      string `json:"schema_id"`
			SchemaVersion string `json:"schema_version"`
			Operation     string `json:"operation"`
		}{"gait.pack.output", wire.SchemaVersion, operation}}
	}
	return []cli.Command{
		row("build", "[SOURCE]", "Pack a run or a job into one file for an auditor.", packBuild),
		row("seal", "[FOLDER]", "Seal the calls of an evidence folder into a signed pack.", packSeal),
		row("verify", "[PACK]", "Check a pack's hashes, contents and signature, offline.", packVerify),
		row("inspect", "[PACK]", "Verify a pack and show what it holds.", packInspect),
		row("diff", "PACK PACK", "Compare two packs, and the context of their runs.", packDiff),
	}
}

func packBuild(flags *flag.FlagSet) cli.Action {
	kind := flags.String("type", string(pack.TypeRun), "`type` of the source: run or job")
	from := flags.String("from", "", "`source`: a run id, runpack or session chain, or a job's id or folder")
	jobRoot := flags.String("job-root", "./"+outDir+"/jobs", "`folder` that holds jobs by id")
	out := flags.String("out", "", "`file` to write (default pack_ID.zip, beside the runpack)")
	key := signingFlags(flags)
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		source, err := inv.Operand(*from, "source")
		if err != nil {
			return cli.Report{}, err
		}
		if tidy.Lower(key.Mode) == "none" {
			key.Mode = ""
		}
		w := packWriter{out: tidy.Trim(*out)}
		w.Signer, w.warnings, err = key.Optional()
		if err != nil {
			return cli.Report{}, err
		}
		switch pack.Type(tidy.Lower(*kind)) {
		case pack.TypeRun:
			return w.run(inv, source)
		case pack.TypeJob:
			return w.job(tidy.Trim(source), *jobRoot)
		}
		return cli.Report{}, fmt.Errorf("--type is %q, want run or job", *kind)
	})
}

type packWriter struct {
	pack.BuildOptions
	out      string
	warnings []string
}

func (w packWriter) run(inv *cli.Invocation, from string) (cli.Report, error) {
	source, err := runsource.Resolve(from, runsource.Latest)
	if err != nil {
		return cli.Report{}, err
	}
	run, err := cli.Watch(inv, source.Path, runpack.Options{}, runpack.OpenFile)
	if err != nil {
		return cli.Report{}, err
	}
	defer run.Close()
	draft, err := pack.BuildRun(run, w.BuildOptions)
	if err != nil {
		return cli.Report{}, fmt.Errorf("%s: %w", source.Path, err)
	}
	return w.save(draft, filepath.Dir(source.Path))
}

func (w packWriter) job(from, root string) (cli.Report, error) {
	from = runsource.JobPath(from, root)
	job, err := pack.LoadJob(from, w.Limits)
	if err != nil {
		return cli.Report{}, err
	}
	draft, err := pack.BuildJob(job, w.BuildOptions)
	if err != nil {
		return cli.Report{}, fmt.Errorf("%s: %w", from, err)
	}
	return w.save(draft, outDir)
}

func (w packWriter) save(draft *pack.Draft, defaultDir string) (cli.Report, error) {
	path := filepath.Clean(cmp.Or(w.out, filepath.Join(defaultDir, draft.FileName())))
	m := draft.Manifest
	if err := draft.Save(path); err != nil {
		return cli.Report{}, err
	}
	var text cli.Page
	text.Line("pack build: %s\npack_id: %s", path, m.PackID)
	text.Each("warning", w.warnings...)
	return cli.Report{Text: text.String(), Fields: packcmd.Fields{Path: path, PackID: string(m.PackID), PackType: m.PackType, SourceRef: m.SourceRef, Warnings: w.warnings}}, nil
}

func packVerify(flags *flag.FlagSet) cli.Action {
	named := flags.String("path", "", "`file` to verify: a pack, a runpack or a guard pack")
	signatures := packcmd.DeclareSignatureFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand(*named, "pack")
		if err != nil {
			return cli.Report{}, err
		}
		opts, err := signatures.Options()
		if err != nil {
			return cli.Report{}, err
		}
		return packcmd.Verify(inv, path, opts)
	}
}

func packInspect(flags *flag.FlagSet) cli.Action {
	named := flags.String("path", "", "`file` to inspect: a pack or a runpack")
	html := flags.String("html", "", "`file` for a page that shows the pack to an auditor")
	signatures := packcmd.DeclareSignatureFlags(flags)
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand(*named, "pack")
		if err != nil {
			return cli.Report{}, err
		}
		opts, err := signatures.Options()
		if err != nil {
			return cli.Report{}, err
		}
		if *html != "" {
			if err := packcmd.SaveAuditPage(inv, path, *html, opts, nil); err != nil {
				return cli.Report{}, err
			}
			if !inv.JSON {
				return cli.Report{Text: "pack inspect: wrote " + *html}, nil
			}
		}
		p, err := cli.Watch(inv, path, opts, pack.OpenFile)
		if err != nil {
			return cli.Report{}, err
		}
		defer p.Close()
		view, err := p.Inspect()
		if err != nil {
			return cli.Report{}, fmt.Errorf("%s: %w", path, err)
		}
		if !inv.JSON {
			return cli.Report{Text: packText(path, view)}, nil
		}
		return cli.Report{Fields: packcmd.Fields{Path: path, PackID: view.PackID, PackType: view.PackType, SourceRef: view.SourceRef, Inspect: view, HTML: *html}}, nil
	})
}

func packText(path string, view *pack.Inspection) string {
	var text cli.Page
	text.Line("%s pack of %s\npack_id: %s", view.PackType, cli.Shown(view.SourceRef), cli.Shown(view.PackID))
	if run := view.RunPayload; run != nil {
		text.Line("%d intents, %d results, %d receipts, %s capture", run.IntentsCount, run.ResultsCount, run.RefsCount, cli.Shown(run.CaptureMode))
		if run.ContextSetDigest != "" {
			text.Line("context: %s (%s)", cli.Shown(run.ContextSetDigest), cli.Shown(run.ContextEvidenceMode))
		}
		calls := view.RunLineage.IntentResults
		known, err := packcmd.CallStatuses(path)
		if err != nil {
			text.Each("warning", "the call log cannot be read, so ok and error below may stand for a verdict: "+err.Error())
		}
		text.Table(len(calls), func(i int) []string {
			call := calls[i]
			return []string{call.IntentID, call.ToolName, cmp.Or(string(known[call.IntentID]), string(call.Status))}
		})
	}
	if job := view.JobPayload; job != nil {
		text.Line("%s: %d events, %d checkpoints, %d approvals", cli.Shown(job.Status), view.JobLineage.EventCount, job.CheckpointCount, job.ApprovalCount)
		marks := view.JobLineage.CheckpointRefs
		text.Table(len(marks), func(i int) []string { return []string{marks[i].CheckpointID, marks[i].Type} })
	}
	return text.String()
}

func packDiff(flags *flag.FlagSet) cli.Action {
	output := flags.String("output", "", "`file` for the result")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Operands) != 2 {
			return cli.Report{}, fmt.Errorf("name exactly two packs, not %d", len(inv.Operands))
		}
		var packs []*pack.Pack
		for _, path := range inv.Operands {
			p, err := cli.Watch(inv, path, pack.Options{}, pack.OpenFile)
			if err != nil {
				return cli.Report{}, err
			}
			defer p.Close()
			packs = append(packs, p)
		}
		d, err := pack.Diff(packs[0], packs[1])
		if err != nil {
			return cli.Report{}, err
		}
		if err := saveOutput(*output, d); err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		text.Line("pack diff: changed=%t manifest_delta=%t context_drift=%s", d.Summary.Changed, d.Summary.ManifestDelta, d.Summary.ContextDrift)
		text.Each("added", d.Summary.AddedFiles...)
		text.Each("removed", d.Summary.RemovedFiles...)
		text.Each("changed", d.Summary.ChangedFiles...)
		type wrapped struct{ Result *pack.Difference } // Gait's key has the capital
		return cli.Finding(!d.Summary.Changed, cli.ExitVerification, struct {
			Diff wrapped `json:"diff"`
			Path string  `json:"path,omitempty"`
		}{wrapped{d}, *output}, &text), nil
	})
}
