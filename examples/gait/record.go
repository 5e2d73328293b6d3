package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func runRecord(flags *flag.FlagSet) cli.Action {
	var opts runpack.RecordOptions
	input := flags.String("input", "", "`file` with the run as JSON")
	dir := flags.String("out-dir", "./"+outDir, "`folder` for the runpack")
	envelope := flags.String("context-envelope", "", "`file` with the run's context")
	flags.StringVar(&opts.RunID, "run-id", "", "`id` in place of the input's")
	flags.StringVar((*string)(&opts.CaptureMode), "capture-mode", "", "`mode`: reference stores digests, raw also arguments and results")
	flags.StringVar((*string)(&opts.EvidenceMode), "context-evidence-mode", "", "`mode`: best_effort, or required to fail without context")
	flags.BoolVar(&opts.AllowRawContext, "unsafe-context-raw", false, "store context records that are not redacted")
	key := signingFlags(flags)
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand(*input, "input file")
		if err != nil {
			return cli.Report{}, err
		}
		var warnings []string
		opts.Signer, warnings, err = key.Optional()
		if err != nil {
			return cli.Report{}, err
		}
		in, err := runpack.LoadInput(path)
		if err != nil {
			return cli.Report{}, err
		}
		opts.Now = time.Now()
		opts.Envelope = envelopeFile(tidy.Trim(*envelope))
		draft, err := runpack.Record(in, opts)
		if errors.Is(err, runpack.ErrRawContext) {
			err = &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: "redact it, or give --unsafe-context-raw"}
		}
		if err != nil {
			if *envelope != "" {
				path += " with " + *envelope
			}
			return cli.Report{}, fmt.Errorf("%s: %w", path, err)
		}
		bundle := bundlePath(cmp.Or(*dir, outDir), draft.Manifest.RunID)
		if err := draft.Save(bundle); err != nil {
			return cli.Report{}, err
		}
		return recorded(&draft.Manifest, &in, bundle, append(warnings, draft.Warnings...)), nil
	})
}

func envelopeFile(path string) func() ([]byte, error) {
	if path == "" {
		return nil
	}
	return func() ([]byte, error) {
		if err := cli.Confined("context-envelope", path); err != nil {
			return nil, err
		}
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		// More than an envelope may hold, so that an oversized one can still say "required".
		return io.ReadAll(io.LimitReader(f, canon.DefaultMaxBytes))
	}
}

// bundlePath is where a run's runpack goes, spelled so that it reads as a path.
func bundlePath(dir, runID string) string {
	path := filepath.Join(dir, runpack.FileName(runID))
	if filepath.IsAbs(path) || strings.HasPrefix(path, ".") {
		return path
	}
	return "./" + filepath.ToSlash(path)
}

func recorded(m *runpack.Manifest, in *runpack.Input, bundle string, warnings []string) cli.Report {
	fields := struct {
		RunID     string       `json:"run_id"`
		Bundle    string       `json:"bundle"`
		Digest    canon.Digest `json:"manifest_digest"`
		Signature string       `json:"signature_status"`
		KeyID     sign.KeyID   `json:"signature_key_id,omitempty"`
		Warnings  []string     `json:"warnings,omitempty"`
		Footer    string       `json:"ticket_footer"`
	}{m.RunID, bundle, m.ManifestDigest, "missing", "", warnings, m.Footer()}
	if len(m.Signatures) > 0 {
		fields.Signature = "signed"
		fields.KeyID = m.Signatures[0].KeyID
	}
	var text cli.Page
	text.Line("run record: %s (%d intents, %d results)\nsignature: %s", bundle, len(in.Intents), len(in.Results), fields.Signature)
	text.Each("warning", warnings...)
	text.Line("%s", fields.Footer)
	return cli.Report{Fields: fields, Text: text.String()}
}
