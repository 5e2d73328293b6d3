package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"path/filepath"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func packSeal(flags *flag.FlagSet) cli.Action {
	var opts evidence.SealOptions
	from := flags.String("from", "", "evidence `folder` of a Guard, a hook or a proxy")
	out := flags.String("out", filepath.Join(outDir, "seal.zip"), "`file` to write; a long log continues in NAME.part2.zip and so on")
	flags.StringVar(&opts.RunID, "run-id", "", "`id` of the run (default: from the log's id)")
	flags.IntVar(&opts.FromSegment, "from-segment", 0, "`index` of the first segment to take, if an earlier seal has the rest")
	key := signingFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		dir, err := inv.Operand(*from, "evidence folder")
		if err != nil {
			return cli.Report{}, err
		}
		signer, warnings, err := key.Optional()
		if err != nil {
			return cli.Report{}, err
		}
		public, err := sign.PublicKey(signer)
		if err != nil {
			return cli.Report{}, errors.New("a seal is signed: give --private-key or --private-key-env")
		}
		seal, err := evidence.SealDir(context.Background(), dir, tidy.Trim(*out), signer, opts)
		switch {
		case errors.Is(err, session.ErrDamaged):
			return cli.Report{}, &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: "keep the folder as it is; --from-segment seals the segments after the fault"}
		case errors.Is(err, session.ErrLocked):
			return cli.Report{}, &cli.Failure{Exit: cli.ExitInternal, Err: err, Hint: "try again"}
		case err != nil:
			return cli.Report{}, err
		}
		for _, id := range seal.TraceKeys {
			if id != sign.IDOf(public) {
				warnings = append(warnings, fmt.Sprintf("some traces are signed by key %s, which a verifier will need too", id))
			}
		}
		var text cli.Page
		for _, p := range seal.Packs {
			text.Line("pack seal: %s", p.Path)
		}
		text.Line("%s", sealText(seal))
		text.Each("warning", warnings...)
		first := seal.Packs[0]
		return cli.Report{Text: text.String(), Fields: packFields{
			Path: first.Path, PackID: string(first.PackID), PackType: pack.TypeRun, SourceRef: seal.RunID, Warnings: warnings, Seal: seal,
		}}, nil
	}
}

func sealText(s *evidence.Seal) string {
	text := fmt.Sprintf("call log: %d calls in segments %d to %d", s.Calls, s.FirstSegment, s.LastSegment)
	if len(s.Packs) > 1 {
		text += fmt.Sprintf(", in %d packs", len(s.Packs))
	}
	if s.CallsBefore > 0 {
		text += fmt.Sprintf("; the first %d calls are not included", s.CallsBefore)
	}
	return text + "\nhead: " + string(s.Head)
}

// saveAuditPage writes the page even if the pack fails, since the page says so.
func saveAuditPage(inv *cli.Invocation, path, out string, opts pack.Options) error {
	if realpath.SameFile(path, out) {
		return errors.New("--html names the pack itself")
	}
	view, err := cli.Watch(inv, path, opts, func(path string, opts pack.Options) (*evidence.AuditPage, error) {
		return evidence.NewAuditPage(context.Background(), path, opts)
	})
	if view == nil {
		return err
	}
	return errors.Join(err, durable.Write(out, view.WriteHTML))
}
