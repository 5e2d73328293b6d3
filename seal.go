package toolgate

import (
	"context"
	"errors"

	"github.com/toolgate/toolgate/evidence"
)

// Seal writes everything that has been recorded in Options.Dir into a signed pack
// at path, which [evidence.VerifySeal] checks offline. A log too long for one
// continues in NAME.part2.zip and so on. Calls may go on meanwhile, and the records
// stay as they are. After [Guard.Close], it seals the log as the Guard last saw it.
// With a Recorder that is an [evidence.Log], it seals what all Guards recorded there.
func (g *Guard) Seal(ctx context.Context, path string, opts evidence.SealOptions) (*evidence.Seal, error) {
	if g.log != nil {
		return evidence.SealLog(ctx, g.log, path, g.signerFor(ctx), opts)
	}
	log, ok := g.recorder.(evidence.Log)
	if !ok {
		return nil, errors.New("toolgate: there is nothing to seal without Options.Dir, or a Recorder that is an evidence.Log")
	}
	return evidence.SealFrom(ctx, log, path, g.signerFor(ctx), opts)
}
