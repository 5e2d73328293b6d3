package packcmd

import (
	"context"
	"crypto"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// A Sealing is evidence to seal.
type Sealing struct {
	Log evidence.Log
	Out string
	// After is the file of an earlier seal.
	After    string
	Signer   crypto.Signer
	Options  evidence.SealOptions
	Warnings []string // to report beside the seal's own
}

// DeclareFlags declares --run-id, --after, --from-segment and --force.
func (s *Sealing) DeclareFlags(flags *flag.FlagSet) {
	flags.StringVar(&s.Options.RunID, "run-id", "", "`id` of the run (default: from the log's id)")
	flags.StringVar(&s.After, "after", "", "an earlier seal's `file`: take only what was recorded since")
	flags.IntVar(&s.Options.FromSegment, "from-segment", 0, "`index` of the first segment to take, if an earlier seal has the rest")
	flags.BoolVar(&s.Options.Force, "force", false, "replace a file that the new seal does not hold whole")
}

// Write writes the seal.
func (s Sealing) Write(ctx context.Context) (*evidence.Seal, error) {
	if s.After != "" {
		// It needs no key: the log itself must hold the line that it ends with.
		earlier, err := evidence.VerifySeal(ctx, s.After, pack.Options{})
		if err != nil {
			return nil, fmt.Errorf("--after: %w", err)
		}
		s.Options.After = earlier
	}
	return evidence.SealFrom(ctx, s.Log, s.Out, s.Signer, s.Options)
}

// Seal writes the seal, and describes it.
func Seal(inv *cli.Invocation, s Sealing) (cli.Report, error) {
	public, err := sign.PublicKey(s.Signer)
	if err != nil {
		return cli.Report{}, errors.New("a seal is signed: give --private-key or --private-key-env")
	}
	warnings := slices.Clone(s.Warnings)
	s.Options.Checkpoint.Warn = func(err error) { warnings = append(warnings, err.Error()) }
	seal, err := s.Write(context.Background())
	if err != nil {
		return cli.Report{}, sealFailure(err)
	}
	if s.Options.FromSegment == 0 && s.After == "" && seal.Previous != "" {
		warnings = append(warnings, fmt.Sprintf("the log starts at segment %d; keep the seal that holds its first %d calls", seal.FirstSegment, seal.CallsBefore))
	}
	for _, id := range seal.TraceKeys {
		if id != sign.IDOf(public) {
			warnings = append(warnings, fmt.Sprintf("some traces are signed by key %s, which a verifier will need too", id))
		}
	}

	var text cli.Page
	for _, part := range seal.Packs {
		text.Line("%s: %s", inv.Command, part.Path)
	}
	text.Line("%s", sealText(seal))
	text.Each("warning", warnings...)
	first := seal.Packs[0]
	fields := Fields{Path: first.Path, PackID: string(first.PackID), PackType: pack.TypeRun, SourceRef: seal.RunID, Warnings: warnings, Seal: seal}
	return cli.Report{Fields: fields, Text: text.String()}, nil
}

func sealFailure(err error) error {
	if errors.Is(err, session.ErrDamaged) {
		return &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: "keep the evidence as it is; --from-segment seals the segments after the fault"}
	}
	_, unwritable := errors.AsType[*durable.WriteError](err)
	if errors.Is(err, fs.ErrExist) && !unwritable {
		return &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: "name another file with --out, or give --force to lose what this one holds"}
	}
	if errors.Is(err, session.ErrLocked) {
		return &cli.Failure{Exit: cli.ExitInternal, Err: err, Hint: "try again"}
	}
	return TreeFailure(err)
}

func sealText(seal *evidence.Seal) string {
	text := fmt.Sprintf("call log: %d calls in segments %d to %d", seal.Calls, seal.FirstSegment, seal.LastSegment)
	if len(seal.Packs) > 1 {
		text += fmt.Sprintf(", in %d packs", len(seal.Packs))
	}
	if seal.CallsBefore > 0 {
		text += fmt.Sprintf("; the first %d calls are not included", seal.CallsBefore)
	}
	if len(seal.Policies) > 0 {
		text += fmt.Sprintf("\npolicies: %d, whose text is in call_log/policies", len(seal.Policies))
	}
	if len(seal.UnknownPolicies) > 0 {
		text += fmt.Sprintf("\npolicies whose text is not known: %d", len(seal.UnknownPolicies))
	}
	if c := seal.Checkpoint; c != nil {
		text += fmt.Sprintf("\ncheckpoint: %s, %d records\n%s", cli.Shown(c.Origin), c.Size, strings.TrimSpace(WitnessText(c)))
	}
	return text + "\nhead: " + string(seal.Head)
}
