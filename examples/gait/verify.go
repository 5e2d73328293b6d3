package main

import (
	"errors"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

// checkFlags are the flags that say what a verifier demands of signatures.
type checkFlags struct {
	keys    keysource.Trusted
	profile string
	require bool
}

func declareCheck(flags *flag.FlagSet) *checkFlags {
	c := &checkFlags{keys: cli.TrustFlags(flags, "")}
	flags.StringVar(&c.profile, "profile", "standard", "`profile`: strict demands a key and a signature by it")
	flags.BoolVar(&c.require, "require-signature", false, "fail unless a trusted key signed; any key flag implies it")
	return c
}

func (c *checkFlags) options() (opts runpack.Options, err error) {
	if err := keysource.Unambiguous(c.keys.Public, c.keys.Private); err != nil {
		return opts, err
	}
	switch profile := tidy.Lower(c.profile); {
	case profile != "standard" && profile != "strict" && profile != "":
		return opts, fmt.Errorf("--profile is %q, want standard or strict", c.profile)
	case c.keys.Given():
		opts.Keys, err = c.keys.Load()
	case profile == "strict":
		return opts, errors.New("--profile strict needs --public-key or --public-key-env")
	}
	opts.RequireSignature = c.require || c.keys.Given()
	return opts, err
}

func verifyRun(flags *flag.FlagSet) cli.Action {
	check := declareCheck(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		opts, err := check.options()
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
		}{Path: path, Report: found, Note: signatureNote(&found.Findings)}
		if err == nil {
			fields.Next = []string{program() + " run inspect --from " + suggest.Path(path), program() + " regress bootstrap --from " + suggest.Path(path)}
		}
		return verdictOn("verify", path, &found.Findings, fields, err)
	}
}

// verifyOperand verifies the one RUN of a command.
func verifyOperand(inv *cli.Invocation, flagValue string, opts runpack.Options) (path string, found *runpack.Report, err error) {
	if path, err = inv.Operand(flagValue, "run id or runpack"); err == nil {
		path, err = findRun(path)
	}
	if err == nil {
		found, err = cli.Watch(inv, path, opts, runpack.VerifyFile)
	}
	return path, found, err
}

// verdictOn reports a verification that got as far as its findings. What they
// show is a negative finding; a fault in the contents is an error beside them.
func verdictOn(command, path string, found *runpack.Findings, fields any, err error) (cli.Report, error) {
	if err != nil && !found.Faulty() {
		return cli.Report{Fields: fields}, err
	}
	var text cli.Page
	if err == nil {
		text.Line("%s ok: %s (%d files)", command, path, found.FilesChecked)
	} else {
		text.Line("%s FAILED: %s", command, path)
	}
	text.Each("missing", found.MissingFiles...)
	for _, m := range found.HashMismatches {
		text.Each("changed", m.Path)
	}
	text.Each("undeclared", found.UndeclaredFiles...)
	text.Line("signature: %s; %s", found.SignatureStatus, signatureNote(found))
	if found.SignatureStatus == runpack.SignatureFailed {
		text.Each("cause", found.SignatureErrors...)
	}
	return cli.Finding(err == nil, cli.ExitVerification, fields, &text), nil
}

func signatureNote(found *runpack.Findings) string {
	switch found.SignatureStatus {
	case runpack.SignatureVerified:
		return "the manifest is signed by key " + tidy.Join(found.SignedBy, " and ")
	case runpack.SignatureSkipped:
		return "give --public-key to check who signed it"
	case runpack.SignatureFailed:
		return "no trusted key signed this manifest"
	default:
		return "the file is unsigned, so nothing shows who made it"
	}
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
