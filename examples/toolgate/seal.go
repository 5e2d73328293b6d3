package main

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"slices"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func sealCommands() []cli.Command {
	return []cli.Command{
		{Name: "seal", Summary: "Put the recorded calls into a signed file that anyone can verify.", Setup: seal},
		{Name: "verify", Operands: "FILE...", Summary: "Check a proof, a seal, or that several seals are a series with no gap.", Setup: verify},
	}
}

func seal(flags *flag.FlagSet) cli.Action {
	var sealing packcmd.Sealing
	sealing.DeclareFlags(flags)
	flags.StringVar(&sealing.Out, "out", "", "the `file` to write; a long log continues in NAME.part2.zip and so on")
	key := homeflags.DeclareKey(flags)
	recorded := homeflags.DeclareEvidence(flags)
	checkpointing := homeflags.DeclareCheckpoint(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "out"); err != nil {
			return cli.Report{}, err
		}
		place, err := recorded.Open(context.Background())
		if err != nil {
			return cli.Report{}, err
		}
		defer place.Close()
		signer, publicFile, err := key.Load()
		if err != nil {
			return cli.Report{}, err
		}
		sealing.Options.Checkpoint, err = checkpointing.Options(signer, inv.Stderr)
		if err != nil {
			return cli.Report{}, err
		}
		sealing.Log = place.Log()
		sealing.Signer = signer
		report, err := packcmd.Seal(inv, sealing)
		if err == nil && publicFile != "" {
			report.Text += "public key: " + cli.Shown(publicFile) + "\n"
		}
		return report, err
	}
}

func verify(flags *flag.FlagSet) cli.Action {
	signatures := packcmd.DeclareSignatureFlags(flags)
	flags.Lookup("public-key").Usage += " (default: the keys of the trust file's logs, or the one in the configuration folder)"
	trustFile := homeflags.DeclareTrust(flags, "the trust `file`: the logs to believe, and the witnesses that must have cosigned")
	html := flags.String("html", "", "also write a page that shows the seal to an auditor, to this `file`")
	return func(inv *cli.Invocation) (cli.Report, error) {
		if len(inv.Operands) == 0 {
			return cli.Report{}, errors.New("name the file to verify")
		}
		trust, err := trustFile.Load()
		if err != nil {
			return cli.Report{}, err
		}
		if len(inv.Operands) == 1 && *html == "" && packcmd.MeantAsProof(inv.Operands[0], trust != nil) {
			return packcmd.VerifyProof(inv, inv.Operands[0], trust)
		}
		if slices.ContainsFunc(inv.Operands, packcmd.IsProof) {
			return cli.Report{}, errors.New("a proof is verified alone, and has no page")
		}
		opts, err := signatures.Options()
		if err == nil && !signatures.NamesKeys() {
			opts.Keys, err = defaultKeys(trust)
		}
		if err != nil {
			return cli.Report{}, err
		}
		if *html != "" {
			return verifyWithPage(inv, *html, opts, trust)
		}
		report, err := verifySeals(inv, opts, trust)
		if errors.Is(err, sign.ErrUnknownKey) {
			err = &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: "if you trust the other keys that signed its calls, give each key with --public-key"}
		}
		if report.NotOK && len(opts.Keys) > 0 && trust == nil && !signatures.NamesKeys() {
			report.Text += "the key in the configuration folder was trusted; for another's seal, give --public-key\n"
		}
		return report, err
	}
}

func verifySeals(inv *cli.Invocation, opts pack.Options, trust *evidence.Trust) (cli.Report, error) {
	if len(inv.Operands) > 1 {
		return packcmd.VerifySeries(inv, inv.Operands, opts, trust)
	}
	return packcmd.VerifySeal(inv, inv.Operands[0], opts, trust)
}

// pageFields is the JSON answer of verify --html.
type pageFields struct {
	Path string `json:"path"`
	HTML string `json:"html"`
}

func verifyWithPage(inv *cli.Invocation, out string, opts pack.Options, trust *evidence.Trust) (cli.Report, error) {
	if len(inv.Operands) > 1 {
		return cli.Report{}, errors.New("--html shows one seal; name only one")
	}
	path := inv.Operands[0]
	if err := packcmd.SaveAuditPage(inv, path, out, opts, trust); err != nil {
		return cli.Report{}, err
	}
	var text cli.Page
	text.Line("verify ok: %s", cli.Shown(path))
	if len(opts.Keys) == 0 {
		text.Line("signature: skipped; give --public-key to check who signed it")
	}
	text.Each("page", out)
	return cli.Report{Fields: pageFields{Path: path, HTML: out}, Text: text.String()}, nil
}

// defaultKeys returns the trust file's keys, or the one in the configuration folder, or none. It makes none.
func defaultKeys(trust *evidence.Trust) (sign.KeySet, error) {
	if trust != nil {
		return trust.Keys(), nil
	}
	dir, noHome := home.User()
	if noHome != nil {
		return nil, nil //nolint:nilerr // an auditor needs no configuration folder
	}
	keys, err := sign.LoadPublicKeys(dir.PublicKeyFile())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return keys, err
}
