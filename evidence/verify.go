package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// ErrNotSealed is the error for a sound pack that holds no call log.
var ErrNotSealed = errors.New("the pack holds no call log")

// VerifySeal checks a seal whole, given any of its packs: the hashes of each, the
// links between them, the call log's chain, and that each runpack, each policy and the
// checkpoint agree with it.
// With opts.Keys, one of them must have signed each pack and every trace; then no
// call was changed, removed, added or moved since the sealing. Without keys it
// shows only that the files are undamaged.
//
// An error that means "do not trust this" matches [sign.ErrVerification].
func VerifySeal(ctx context.Context, path string, opts pack.Options) (*Seal, error) {
	p, err := pack.OpenFile(path, opts)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	return verifySeal(ctx, p, path, opts, func(*session.Call) {})
}

// VerifyPack is [VerifySeal] for a file that may or may not be sealed. Its report
// is that of [pack.VerifyFile], and the seal is nil for a pack with no call log.
func VerifyPack(ctx context.Context, path string, opts pack.Options) (*pack.Report, *Seal, error) {
	p, err := pack.OpenFile(path, opts)
	if err != nil {
		report, again := pack.VerifyFile(path, opts) // only this reports on a pack that fails
		return report, nil, cmp.Or(again, err)
	}
	defer p.Close()
	seal, err := verifySeal(ctx, p, path, opts, func(*session.Call) {})
	if errors.Is(err, ErrNotSealed) {
		err = nil
	}
	return p.Report, seal, err
}

// verifySeal checks the seal that an open pack is part of, and passes each call to each.
func verifySeal(ctx context.Context, given *pack.Pack, path string, opts pack.Options, each func(*session.Call)) (*Seal, error) {
	parts, err := openSeal(given, path, opts)
	if err != nil {
		return nil, err
	}
	defer parts.closeExcept(given)

	reader := newSealReader(parts.segments(), parts[0].FromLine, opts.Keys)
	last := parts[len(parts)-1]
	var tree *treeCheck
	if last.Tree != nil {
		tree, err = last.Tree.check(last.Tree.Checkpoint)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", last.path, err)
		}
		reader.log.OnRecord = tree.add
	}
	var packs []SealedPack
	for _, part := range parts {
		err := verifyPart(ctx, part, reader, opts, each)
		if err != nil && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", part.path, archive.Refuse(err))
		}
		packs = append(packs, SealedPack{Path: part.path, PackID: part.pack.Manifest.PackID})
	}
	if tree != nil {
		reader.tree = last.Tree
		reader.checkpoint, err = tree.verify(reader.log.Span(), opts.Keys)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", last.path, err)
		}
	}
	return reader.seal(given.Report.SourceRef, packs), nil
}

// verifyPart reads one pack's segments, and compares them with what else the pack says.
func verifyPart(ctx context.Context, part *openPart, reader *sealReader, opts pack.Options, each func(*session.Call)) error {
	const callsPerReport = 1024
	var run sealedRun
	var done int64
	span, err := reader.read(ctx, len(part.segments), func(c *session.Call) {
		run.add(c)
		each(c)
		done += int64(len(c.TraceJSON))
		calls := int64(len(run.calls))
		if opts.Progress != nil && calls%callsPerReport == 0 {
			// The bytes of all the traces are not known yet, so the total is an estimate.
			opts.Progress(done, max(done, done/calls*part.Span.Calls))
		}
	})
	if err != nil {
		return err
	}
	if span != part.Span {
		return fmt.Errorf("the segments are not those that %s describes", sealPartPath)
	}
	for _, entry := range part.policies {
		if err := reader.policies.verify(part.pack, entry); err != nil {
			return archive.In(entry, err)
		}
	}
	return run.matches(part.pack.Runpack)
}
