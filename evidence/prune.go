package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// ErrNotHeld means that pruning would lose records which none of the seals holds.
var ErrNotHeld = errors.New("no seal holds some of the records")

// PruneOptions say what makes it safe to remove records. Give Seals or Unsealed.
type PruneOptions struct {
	// Seals are the files of seals that together hold every record that is to go.
	Seals []string
	// Verify is how they are verified. Their records are compared with the tree's in any case.
	Verify pack.Options
	// Unsealed removes records that no seal holds.
	Unsealed bool
	// Checkpoint is for the checkpoint that is made first. It needs a Signer.
	Checkpoint CheckpointOptions
}

// Pruned says what [Tree.Prune] did. It counts calls and results alike.
type Pruned struct {
	// Removed counts the records that went.
	Removed int64 `json:"removed"`
	// Kept counts old records that stay until the newer ones in their segment are old too.
	Kept int64 `json:"kept"`
}

// Prune removes the oldest records, up to the first that is not from before that
// time. Their hashes stay, so later checkpoints and proofs still hold. If the seals
// lack any of them, it removes nothing and returns [ErrNotHeld].
func (t *Tree) Prune(ctx context.Context, before time.Time, opts PruneOptions) (Pruned, error) {
	if opts.Unsealed == (len(opts.Seals) > 0) {
		return Pruned{}, errors.New("give either the seals that hold the records, or leave to remove them unsealed")
	}
	if _, err := t.checkpoint(ctx, opts.Checkpoint, t.grow); err != nil {
		return Pruned{}, err
	}
	const attempts = 3 // a segment can grow only until it is closed
	for attempt := 1; ; attempt++ {
		aged, err := t.store().Aged(ctx, before)
		if err == nil && !opts.Unsealed {
			err = t.checkHeld(ctx, aged, opts)
		}
		if err == nil {
			err = t.store().Remove(ctx, aged, opts.Checkpoint.Signer)
		}
		if err == nil {
			return Pruned{Removed: aged.End - aged.First, Kept: aged.Kept}, nil
		}
		if !errors.Is(err, merkle.ErrGrown) || attempt == attempts {
			return Pruned{}, err
		}
	}
}

// checkHeld looks for each record's leaf in the seals, whatever those say of themselves.
func (t *Tree) checkHeld(ctx context.Context, aged merkle.Aged, opts PruneOptions) error {
	var seals []*Seal
	for _, path := range opts.Seals {
		seal, err := VerifySeal(ctx, path, opts.Verify)
		if err != nil {
			return err
		}
		seals = append(seals, seal)
	}
	slices.SortFunc(seals, func(a, b *Seal) int {
		return cmp.Or(cmp.Compare(a.FirstSegment, b.FirstSegment), cmp.Compare(a.FromLine, b.FromLine))
	})

	wanted := storedLeaves{store: t.store(), next: aged.First, end: aged.End}
	for _, seal := range seals {
		if wanted.next == wanted.end {
			break
		}
		if err := wanted.takeFrom(ctx, seal.Packs[0].Path, opts.Verify); err != nil {
			return err
		}
	}
	if wanted.next < wanted.end {
		return fmt.Errorf("%w: of the %d that are to go, the seals hold only the first %d", ErrNotHeld, aged.End-aged.First, wanted.next-aged.First)
	}
	return nil
}

// takeFrom moves on as far as a seal holds the leaves.
func (l *storedLeaves) takeFrom(ctx context.Context, path string, opts pack.Options) error {
	segments, release, err := openSegments(path, opts)
	if err != nil {
		return err
	}
	defer release()
	reader := session.NewReader(segments, nil)
	reader.OnRecord = func(line []byte) { l.takeIfNext(ctx, line) }
	_, err = reader.Read(len(segments), func(*session.Call) error { return ctx.Err() })
	return cmp.Or(err, l.err)
}
