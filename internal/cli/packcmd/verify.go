// Package packcmd holds what several programs' commands for sealing and
// verifying have in common: the flags on signatures, and the reports.
package packcmd

import (
	"context"
	"errors"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// Fields is the JSON answer about a pack.
type Fields struct {
	Path      string           `json:"path"`
	PackID    string           `json:"pack_id"`
	PackType  pack.Type        `json:"pack_type"`
	SourceRef string           `json:"source_ref"`
	Warnings  []string         `json:"warnings,omitempty"`
	Verify    *pack.Report     `json:"verify,omitzero"`
	Inspect   *pack.Inspection `json:"inspect,omitzero"`
	Seal      *evidence.Seal   `json:"seal,omitzero"`
	HTML      string           `json:"html,omitempty"`
}

// SignatureFlags say what a verifier demands of signatures.
type SignatureFlags struct {
	keys     keysource.Trusted
	profile  string
	required bool
}

// DeclareSignatureFlags declares the trusted keys, --profile and --require-signature.
func DeclareSignatureFlags(flags *flag.FlagSet) *SignatureFlags {
	s := &SignatureFlags{keys: cli.TrustFlags(flags, "")}
	flags.StringVar(&s.profile, "profile", "standard", "`profile`: strict demands a key and a signature by it")
	flags.BoolVar(&s.required, "require-signature", false, "fail unless a trusted key signed; any key flag implies it")
	return s
}

// NamesKeys reports whether a flag names a key to trust.
func (s *SignatureFlags) NamesKeys() bool { return s.keys.Given() }

// Options loads the keys.
func (s *SignatureFlags) Options() (pack.Options, error) {
	if err := keysource.Unambiguous(s.keys.Public, s.keys.Private); err != nil {
		return pack.Options{}, err
	}
	profile := tidy.Lower(s.profile)
	if profile != "standard" && profile != "strict" && profile != "" {
		return pack.Options{}, fmt.Errorf("--profile is %q, want standard or strict", s.profile)
	}
	if s.keys.Given() {
		keys, err := s.keys.Load()
		return pack.Options{Keys: keys, RequireSignature: true}, err
	}
	if profile == "strict" {
		return pack.Options{}, errors.New("--profile strict needs --public-key or --public-key-env")
	}
	return pack.Options{RequireSignature: s.required}, nil
}

// Verify checks a pack, and its call log if it is a seal.
func Verify(inv *cli.Invocation, path string, opts pack.Options) (cli.Report, error) {
	return verify(inv, path, opts, func(*evidence.Seal) error { return nil })
}

// VerifySeal is [Verify] for a pack that must be a seal. It holds the checkpoint to a trust file if there is one.
func VerifySeal(inv *cli.Invocation, path string, opts pack.Options, trust *evidence.Trust) (cli.Report, error) {
	return verify(inv, path, opts, func(seal *evidence.Seal) error {
		if seal == nil {
			err := fmt.Errorf("%s: %w: it is no seal: %w", path, sign.ErrVerification, evidence.ErrNotSealed)
			return &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: `"gait pack verify" checks other packs`}
		}
		return checkWitnessed(trust, seal)
	})
}

// verify gives accept the seal of a pack that has verified, or nil if it is none.
func verify(inv *cli.Invocation, path string, opts pack.Options, accept func(*evidence.Seal) error) (cli.Report, error) {
	var seal *evidence.Seal
	found, err := cli.Watch(inv, path, opts, func(path string, opts pack.Options) (found *pack.Report, err error) {
		found, seal, err = evidence.VerifyPack(context.Background(), path, opts)
		return found, err
	})
	if found == nil {
		return cli.Report{}, err
	}
	if err == nil {
		if err := accept(seal); err != nil {
			return cli.Report{}, err
		}
	}
	fields := Fields{Path: path, PackID: found.PackID, PackType: found.PackType, SourceRef: found.SourceRef, Verify: found, Seal: seal}
	report, err := ReportFindings(inv, path, &found.Findings, fields, err)
	if seal != nil {
		report.Text += sealText(seal)
	}
	return report, err
}

// ReportFindings reports a verification that got as far as its findings. What
// they show is a negative finding; a fault in the contents is an error beside them.
func ReportFindings(inv *cli.Invocation, path string, found *runpack.Findings, fields any, err error) (cli.Report, error) {
	if err != nil && !found.Faulty() {
		return cli.Report{Fields: fields}, err
	}
	var text cli.Page
	if err == nil {
		text.Line("%s ok: %s (%d files)", inv.Command, path, found.FilesChecked)
	} else {
		text.Line("%s FAILED: %s", inv.Command, path)
	}
	text.Each("missing", found.MissingFiles...)
	for _, mismatch := range found.HashMismatches {
		text.Each("changed", mismatch.Path)
	}
	text.Each("undeclared", found.UndeclaredFiles...)
	text.Line("signature: %s; %s", found.SignatureStatus, SignatureNote(found))
	if found.SignatureStatus == runpack.SignatureFailed {
		text.Each("cause", found.SignatureErrors...)
	}
	return cli.Finding(err == nil, cli.ExitVerification, fields, &text), nil
}

// SignatureNote says in words what is known of who made a file.
func SignatureNote(found *runpack.Findings) string {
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
