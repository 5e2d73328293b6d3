package main

import (
	"flag"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/runpack"
)

func verifyRun(flags *flag.FlagSet) cli.Action {
	signatures := packcmd.DeclareSignatureFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		opts, err := signatures.Options()
		if err != nil {
			return cli.Report{}, err
		}
		path, found, err := verifyOperand(inv, "", opts)
		if found == nil {
			return cli.Report{}, err
		}
		fields := struct {
			Path string `json:"path"`
			*runpack.Report
			Note string   `json:"signature_note"`
			Next []string `json:"next_commands"`
		}{Path: path, Report: found, Note: packcmd.SignatureNote(&found.Findings)}
		if err == nil {
			fields.Next = []string{program() + " run inspect --from " + suggest.Path(path), program() + " regress bootstrap --from " + suggest.Path(path)}
		}
		return packcmd.ReportFindings(inv, path, &found.Findings, fields, err)
	}
}

// verifyOperand verifies the one RUN of a command.
func verifyOperand(inv *cli.Invocation, flagValue string, opts runpack.Options) (path string, found *runpack.Report, err error) {
	name, err := inv.Operand(flagValue, "run id or runpack")
	if err != nil {
		return "", nil, err
	}
	path, err = runsource.Find(name)
	if err != nil {
		return "", nil, err
	}
	found, err = cli.Watch(inv, path, opts, runpack.VerifyFile)
	return path, found, err
}

func runReceipt(flags *flag.FlagSet) cli.Action {
	from := flags.String("from", "", "`run` id or runpack")
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, found, err := verifyOperand(inv, *from, runpack.Options{})
		if err != nil {
			return cli.Report{}, err
		}
		footer, err := found.Footer()
		if err != nil {
			return cli.Report{}, &cli.Failure{Exit: cli.ExitInternal, Err: err, Hint: "record the run again with --run-id"}
		}
		return cli.Report{Text: footer, Fields: struct {
			RunID  string `json:"run_id"`
			Path   string `json:"path"`
			Digest string `json:"manifest_digest"`
			Footer string `json:"ticket_footer"`
		}{found.RunID, path, string(found.ManifestDigest), footer}}, nil
	}
}
