package main

import (
	"errors"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

// checkFlags are the flags that say what a verifier demands of signatures.
type checkFlags struct {
	keys    verifyKeys
	profile string
	require bool
}

func declareCheck(flags *flag.FlagSet) *checkFlags {
	c := &checkFlags{keys: verifyFlags(flags, "")}
	flags.StringVar(&c.profile, "profile", "standard", "`profile`: strict demands a key and a signature by it")
	flags.BoolVar(&c.require, "require-signature", false, "fail unless a trusted key signed; any key flag implies it")
	return c
}

// oneSourceEach refuses a file beside a variable, even for a key that goes unused.
func oneSourceEach(keys ...*keySource) error {
	for _, s := range keys {
		if s.file != "" && s.env != "" {
			return fmt.Errorf("give --%s or --%[1]s-env, not both", s.name)
		}
	}
	return nil
}

func (c *checkFlags) options() (opts runpack.Options, err error) {
	if err := oneSourceEach(c.keys.public, c.keys.private); err != nil {
		return opts, err
	}
	switch profile := tidy.Lower(c.profile); {
	case profile != "standard" && profile != "strict" && profile != "":
		return opts, fmt.Errorf("--profile is %q, want standard or strict", c.profile)
	case c.keys.given():
		opts.Keys, err = c.keys.load()
	case profile == "strict":
		return opts, errors.New("--profile strict needs --public-key or --public-key-env")
	}
	opts.RequireSignature = c.require || c.keys.given()
	return opts, err
}

func verifyRun(flags *flag.FlagSet) action {
	check := declareCheck(flags)
	return func(inv *invocation) (report, error) {
		opts, err := check.options()
		if err != nil {
			return report{}, err
		}
		path, found, err := inv.verifyOperand("", opts)
		if found == nil {
			return report{}, err
		}
		fields := struct {
			Path string `json:"path"`
			*runpack.Report
			Note string   `json:"signature_note"`
			Next []string `json:"next_commands"`
		}{Path: path, Report: found, Note: signatureNote(&found.Findings)}
		if err == nil {
			fields.Next = []string{program() + " run inspect --from " + shellWord(path), program() + " regress bootstrap --from " + shellWord(path)}
		}
		return verdictOn("verify", path, &found.Findings, fields, err)
	}
}

// verifyOperand verifies the one RUN of a command.
func (inv *invocation) verifyOperand(flagValue string, opts runpack.Options) (path string, found *runpack.Report, err error) {
	if path, err = inv.operand(flagValue, "run id or runpack"); err == nil {
		path, err = findRun(path)
	}
	if err == nil {
		found, err = watch(inv, path, opts, runpack.VerifyFile)
	}
	return path, found, err
}

// verdictOn reports a verification that got as far as its findings. What they
// show is a negative finding; a fault in the contents is an error beside them.
func verdictOn(command, path string, found *runpack.Findings, fields any, err error) (report, error) {
	if err != nil && !found.Faulty() {
		return report{fields: fields}, err
	}
	var text page
	if err == nil {
		text.line("%s ok: %s (%d files)", command, path, found.FilesChecked)
	} else {
		text.line("%s FAILED: %s", command, path)
	}
	text.each("missing", found.MissingFiles...)
	for _, m := range found.HashMismatches {
		text.each("changed", m.Path)
	}
	text.each("undeclared", found.UndeclaredFiles...)
	text.line("signature: %s; %s", found.SignatureStatus, signatureNote(found))
	if found.SignatureStatus == runpack.SignatureFailed {
		text.each("cause", found.SignatureErrors...)
	}
	return finding(err == nil, exitVerification, fields, &text), nil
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

func runReceipt(flags *flag.FlagSet) action {
	from := flags.String("from", "", "`run` id or runpack")
	return func(inv *invocation) (report, error) {
		path, found, err := inv.verifyOperand(*from, runpack.Options{})
		if err != nil {
			return report{}, err
		}
		footer, err := found.Footer()
		if err != nil {
			return report{}, &failure{exit: exitInternal, err: err, hint: "record the run again with --run-id"}
		}
		return report{text: footer, fields: struct {
			RunID  string `json:"run_id"`
			Path   string `json:"path"`
			Digest string `json:"manifest_digest"`
			Footer string `json:"ticket_footer"`
		}{found.RunID, path, string(found.ManifestDigest), footer}}, nil
	}
}
