package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

func packCommands() []command {
	row := func(operation, operands, summary string, setup func(*flag.FlagSet) action) command {
		return command{name: "pack " + operation, operands: operands, summary: summary, setup: setup, always: struct {
			SchemaID      string `json:"schema_id"`
			SchemaVersion string `json:"schema_version"`
			Operation     string `json:"operation"`
		}{"gait.pack.output", wire.SchemaVersion, operation}}
	}
	return []command{
		row("build", "[SOURCE]", "Pack a run or a job into one file for an auditor.", packBuild),
		row("seal", "[FOLDER]", "Seal the calls of an evidence folder into a signed pack.", packSeal),
		row("verify", "[PACK]", "Check a pack's hashes, contents and signature, offline.", packVerify),
		row("inspect", "[PACK]", "Verify a pack and show what it holds.", packInspect),
		row("diff", "PACK PACK", "Compare two packs, and the context of their runs.", packDiff),
	}
}

// packFields is the answer of every pack command but diff.
type packFields struct {
	Path      string           `json:"path"`
	PackID    string           `json:"pack_id"`
	PackType  pack.Type        `json:"pack_type"`
	SourceRef string           `json:"source_ref"`
	Warnings  []string         `json:"warnings,omitempty"`
	Verify    *pack.Report     `json:"verify,omitzero"`
	Inspect   *pack.Inspection `json:"inspect,omitzero"`
	Seal      *toolgate.Seal   `json:"seal,omitzero"`
	HTML      string           `json:"html,omitempty"`
}

func packBuild(flags *flag.FlagSet) action {
	kind := flags.String("type", string(pack.TypeRun), "`type` of the source: run or job")
	from := flags.String("from", "", "`source`: a run id, runpack or session chain, or a job's id or folder")
	jobRoot := flags.String("job-root", "./"+outDir+"/jobs", "`folder` that holds jobs by id")
	out := flags.String("out", "", "`file` to write (default pack_ID.zip, beside the runpack)")
	key := signingFlags(flags)
	return reads(func(inv *invocation) (report, error) {
		source, err := inv.operand(*from, "source")
		if err != nil {
			return report{}, err
		}
		if tidy.Lower(key.mode) == "none" {
			key.mode = ""
		}
		w := packWriter{out: tidy.Trim(*out)}
		if w.Signer, w.warnings, err = key.optional(); err != nil {
			return report{}, err
		}
		switch pack.Type(tidy.Lower(*kind)) {
		case pack.TypeRun:
			return w.run(inv, source)
		case pack.TypeJob:
			return w.job(tidy.Trim(source), *jobRoot)
		}
		return report{}, fmt.Errorf("--type is %q, want run or job", *kind)
	})
}

type packWriter struct {
	pack.BuildOptions
	out      string
	warnings []string
}

func (w packWriter) run(inv *invocation, from string) (report, error) {
	source, err := resolveSource(from, latestCheckpoint)
	if err != nil {
		return report{}, err
	}
	run, err := watch(inv, source.Path, runpack.Options{}, runpack.OpenFile)
	if err != nil {
		return report{}, err
	}
	defer run.Close()
	draft, err := pack.BuildRun(run, w.BuildOptions)
	if err != nil {
		return report{}, fmt.Errorf("%s: %w", source.Path, err)
	}
	return w.save(draft, filepath.Dir(source.Path))
}

func (w packWriter) job(from, root string) (report, error) {
	_, notHere := os.Stat(filepath.Join(from, "state.json"))
	if notHere != nil && !strings.ContainsAny(from, `/\`) && from != "state.json" {
		from = filepath.Join(root, from)
	}
	job, err := pack.LoadJob(from, w.Limits)
	if err != nil {
		return report{}, err
	}
	draft, err := pack.BuildJob(job, w.BuildOptions)
	if err != nil {
		return report{}, fmt.Errorf("%s: %w", from, err)
	}
	return w.save(draft, outDir)
}

func (w packWriter) save(draft *pack.Draft, defaultDir string) (report, error) {
	path, m := filepath.Clean(cmp.Or(w.out, filepath.Join(defaultDir, draft.FileName()))), draft.Manifest
	if err := draft.Save(path); err != nil {
		return report{}, err
	}
	var text page
	text.line("pack build: %s\npack_id: %s", path, m.PackID)
	text.each("warning", w.warnings...)
	return report{text: text.String(), fields: packFields{Path: path, PackID: string(m.PackID), PackType: m.PackType, SourceRef: m.SourceRef, Warnings: w.warnings}}, nil
}

func packVerify(flags *flag.FlagSet) action {
	named := flags.String("path", "", "`file` to verify: a pack, a runpack or a guard pack")
	check := declareCheck(flags)
	return func(inv *invocation) (report, error) {
		path, err := inv.operand(*named, "pack")
		if err != nil {
			return report{}, err
		}
		opts, err := check.options()
		if err != nil {
			return report{}, err
		}
		var seal *toolgate.Seal
		found, err := watch(inv, path, opts, func(path string, opts pack.Options) (found *pack.Report, err error) {
			found, seal, err = toolgate.VerifyPack(context.Background(), path, opts)
			return found, err
		})
		if found == nil {
			return report{}, err
		}
		fields := packFields{Path: path, PackID: found.PackID, PackType: found.PackType, SourceRef: found.SourceRef, Verify: found, Seal: seal}
		rep, err := verdictOn("pack verify", path, &found.Findings, fields, err)
		if seal != nil {
			rep.text += sealText(seal)
		}
		return rep, err
	}
}

func packInspect(flags *flag.FlagSet) action {
	named := flags.String("path", "", "`file` to inspect: a pack or a runpack")
	html := flags.String("html", "", "`file` for a page that shows the pack to an auditor")
	check := declareCheck(flags)
	return reads(func(inv *invocation) (report, error) {
		path, err := inv.operand(*named, "pack")
		if err != nil {
			return report{}, err
		}
		opts, err := check.options()
		if err == nil && *html != "" {
			if err = inv.saveAuditPage(path, *html, opts); err == nil && !inv.json {
				return report{text: "pack inspect: wrote " + *html}, nil
			}
		}
		if err != nil {
			return report{}, err
		}
		p, err := watch(inv, path, opts, pack.OpenFile)
		if err != nil {
			return report{}, err
		}
		defer p.Close()
		view, err := p.Inspect()
		if err != nil {
			return report{}, fmt.Errorf("%s: %w", path, err)
		}
		if !inv.json {
			return report{text: packText(view)}, nil
		}
		return report{fields: packFields{Path: path, PackID: view.PackID, PackType: view.PackType, SourceRef: view.SourceRef, Inspect: view, HTML: *html}}, nil
	})
}

func packText(view *pack.Inspection) string {
	var text page
	text.line("%s pack of %s\npack_id: %s", view.PackType, shown(view.SourceRef), shown(view.PackID))
	if run := view.RunPayload; run != nil {
		text.line("%d intents, %d results, %d receipts, %s capture", run.IntentsCount, run.ResultsCount, run.RefsCount, shown(run.CaptureMode))
		if run.ContextSetDigest != "" {
			text.line("context: %s (%s)", shown(run.ContextSetDigest), shown(run.ContextEvidenceMode))
		}
		calls := view.RunLineage.IntentResults
		text.table(len(calls), func(i int) []string { return []string{calls[i].IntentID, calls[i].ToolName, string(calls[i].Status)} })
	}
	if job := view.JobPayload; job != nil {
		text.line("%s: %d events, %d checkpoints, %d approvals", shown(job.Status), view.JobLineage.EventCount, job.CheckpointCount, job.ApprovalCount)
		marks := view.JobLineage.CheckpointRefs
		text.table(len(marks), func(i int) []string { return []string{marks[i].CheckpointID, marks[i].Type} })
	}
	return text.String()
}

func packDiff(flags *flag.FlagSet) action {
	output := flags.String("output", "", "`file` for the result")
	return reads(func(inv *invocation) (report, error) {
		if len(inv.operands) != 2 {
			return report{}, fmt.Errorf("name exactly two packs, not %d", len(inv.operands))
		}
		var packs []*pack.Pack
		for _, path := range inv.operands {
			p, err := watch(inv, path, pack.Options{}, pack.OpenFile)
			if err != nil {
				return report{}, err
			}
			defer p.Close()
			packs = append(packs, p)
		}
		d, err := pack.Diff(packs[0], packs[1])
		if err == nil {
			err = saveOutput(*output, d)
		}
		if err != nil {
			return report{}, err
		}
		var text page
		text.line("pack diff: changed=%t manifest_delta=%t context_drift=%s", d.Summary.Changed, d.Summary.ManifestDelta, d.Summary.ContextDrift)
		text.each("added", d.Summary.AddedFiles...)
		text.each("removed", d.Summary.RemovedFiles...)
		text.each("changed", d.Summary.ChangedFiles...)
		type wrapped struct{ Result *pack.Difference } // Gait's key has the capital
		return finding(!d.Summary.Changed, exitVerification, struct {
			Diff wrapped `json:"diff"`
			Path string  `json:"path,omitempty"`
		}{wrapped{d}, *output}, &text), nil
	})
}
