package packcmd

import (
	"context"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/pack"
)

// SeriesFields is the JSON answer about a series of seals.
type SeriesFields struct {
	// Seals are in the log's order.
	Seals []*evidence.Seal `json:"seals"`
	// Calls counts the calls that they hold, each once, and CallsBefore those that precede them.
	Calls       int64 `json:"calls"`
	CallsBefore int64 `json:"calls_before"`
	// Signed says that the signatures were checked.
	Signed bool `json:"signatures_checked"`
}

// VerifySeries checks seals, and that nothing is missing between them.
func VerifySeries(inv *cli.Invocation, paths []string, opts pack.Options, trust *evidence.Trust) (cli.Report, error) {
	seals, err := evidence.VerifySeries(context.Background(), paths, opts)
	if err != nil {
		return cli.Report{}, err
	}
	if err := checkWitnessed(trust, seals...); err != nil {
		return cli.Report{}, err
	}
	fields := SeriesFields{Seals: seals, CallsBefore: seals[0].CallsBefore, Signed: len(opts.Keys) > 0}
	for _, seal := range seals {
		fields.Calls = max(fields.Calls, seal.CallsBefore+seal.Calls-fields.CallsBefore)
	}

	var text cli.Page
	text.Line("%s ok: %d calls in a series with no gap", inv.Command, fields.Calls)
	for _, seal := range seals {
		if seal.Calls == 0 {
			text.Line("  %s: no calls", cli.Shown(seal.Packs[0].Path))
			continue
		}
		text.Line("  %s: calls %d to %d", cli.Shown(seal.Packs[0].Path), seal.CallsBefore+1, seal.CallsBefore+seal.Calls)
	}
	if fields.CallsBefore > 0 {
		text.Line("the first %d calls of the log are not included", fields.CallsBefore)
	}
	if fields.Signed {
		text.Line("signatures: a trusted key signed each seal and each call")
	} else {
		text.Line("signatures: skipped; give --public-key to check who signed them")
	}
	if trust != nil {
		text.Line("checkpoints: each is signed by a log of the trust file, and meets its quorum")
	}
	return cli.Report{Fields: fields, Text: text.String()}, nil
}
