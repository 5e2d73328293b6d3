package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func packSeal(flags *flag.FlagSet) action {
	var opts toolgate.SealOptions
	from := flags.String("from", "", "evidence `folder` of a Guard, a hook or a proxy")
	out := flags.String("out", filepath.Join(outDir, "seal.zip"), "`file` to write; a long log continues in NAME.part2.zip and so on")
	flags.StringVar(&opts.RunID, "run-id", "", "`id` of the run (default: from the log's id)")
	flags.IntVar(&opts.FromSegment, "from-segment", 0, "`index` of the first segment to take, if an earlier seal has the rest")
	key := signingFlags(flags)
	return func(inv *invocation) (report, error) {
		dir, err := inv.operand(*from, "evidence folder")
		if err != nil {
			return report{}, err
		}
		signer, warnings, err := key.optional()
		if err != nil {
			return report{}, err
		}
		public, err := sign.PublicKey(signer)
		if err != nil {
			return report{}, errors.New("a seal is signed: give --private-key or --private-key-env")
		}
		seal, err := toolgate.SealDir(context.Background(), dir, tidy.Trim(*out), signer, opts)
		switch {
		case errors.Is(err, session.ErrDamaged):
			return report{}, &failure{exit: exitVerification, err: err, hint: "keep the folder as it is; --from-segment seals the segments after the fault"}
		case errors.Is(err, session.ErrLocked):
			return report{}, &failure{exit: exitInternal, err: err, hint: "try again"}
		case err != nil:
			return report{}, err
		}
		for _, id := range seal.TraceKeys {
			if id != sign.IDOf(public) {
				warnings = append(warnings, fmt.Sprintf("some traces are signed by key %s, which a verifier will need too", id))
			}
		}
		var text page
		for _, p := range seal.Packs {
			text.line("pack seal: %s", p.Path)
		}
		text.line("%s", sealText(seal))
		text.each("warning", warnings...)
		first := seal.Packs[0]
		return report{text: text.String(), fields: packFields{
			Path: first.Path, PackID: string(first.PackID), PackType: pack.TypeRun, SourceRef: seal.RunID, Warnings: warnings, Seal: seal,
		}}, nil
	}
}

func sealText(s *toolgate.Seal) string {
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
func (inv *invocation) saveAuditPage(path, out string, opts pack.Options) error {
	if sameFile(path, out) {
		return errors.New("--html names the pack itself")
	}
	view, err := watch(inv, path, opts, func(path string, opts pack.Options) (*toolgate.AuditPage, error) {
		return toolgate.NewAuditPage(context.Background(), path, opts)
	})
	if view == nil {
		return err
	}
	return errors.Join(err, durable.Write(out, view.WriteHTML))
}
