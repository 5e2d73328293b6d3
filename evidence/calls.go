package evidence

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"os"
	"slices"

	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// RecordedCalls yields the calls of an evidence folder or of a seal, in order,
// checking hashes and the chain on the way, and signatures if opts has keys. An
// error is its last pair, and the calls are proven only if none comes.
func RecordedCalls(path string, opts pack.Options) iter.Seq2[*session.Call, error] {
	return func(yield func(*session.Call, error) bool) {
		stopped := errors.New("stopped")
		err := readCalls(path, opts, func(c *session.Call) error {
			if !yield(c, nil) {
				return stopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, stopped) {
			yield(nil, err)
		}
	}
}

func readCalls(path string, opts pack.Options, each func(*session.Call) error) error {
	segments, release, err := openSegments(path, opts)
	if err != nil {
		return err
	}
	defer release()
	_, err = session.NewReader(segments, opts.Keys).Read(len(segments), each)
	if errors.Is(err, session.ErrDamaged) {
		return fmt.Errorf("%s: %w", path, archive.Refuse(err))
	}
	return err
}

// openSegments returns the segments of a folder or a seal, which can be read until release.
func openSegments(path string, opts pack.Options) (segments []session.Segment, release func(), err error) {
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		if opts.RequireSignature && len(opts.Keys) == 0 {
			return nil, nil, sign.ErrUnknownKey
		}
		segments, err = session.Segments(path, 0)
		return segments, func() {}, err
	}
	given, err := pack.OpenFile(path, opts)
	if err != nil {
		return nil, nil, err
	}
	parts, err := openSeal(given, path, opts)
	if err != nil {
		_ = given.Close()
		return nil, nil, err
	}
	return parts.segments(), func() { parts.closeExcept(nil) }, nil
}

// A sealReader reads a log pack by pack, and keeps the totals that a [Seal] states.
type sealReader struct {
	log        *session.Reader
	fromLine   int
	unfinished int64
	unjoined   int64
	keys       map[sign.KeyID]bool
	policies   policySet
	// checkpoint, with tree, is set once the last record has been read.
	checkpoint *Checkpoint
	tree       *SealedTree
}

func newSealReader(segments []session.Segment, fromLine int, trusted sign.KeySet) *sealReader {
	r := &sealReader{
		log:      session.NewReader(segments, trusted),
		fromLine: fromLine,
		keys:     map[sign.KeyID]bool{},
		policies: newPolicySet(),
	}
	r.log.OnUnjoined = func(*session.Result) { r.unjoined++ }
	return r
}

// read checks that many more segments, and returns their span.
func (r *sealReader) read(ctx context.Context, segments int, each func(*session.Call)) (session.Span, error) {
	return r.log.Read(segments, func(c *session.Call) error {
		if c.Runs && c.Result == nil {
			r.unfinished++
		}
		r.keys[c.Trace.Signature.KeyID] = true
		r.policies.named[c.Trace.PolicyDigest] = true
		each(c)
		return ctx.Err()
	})
}

// seal describes all that has been read.
func (r *sealReader) seal(runID string, packs []SealedPack) *Seal {
	policies, unknown := r.policies.split()
	seal := &Seal{
		RunID:           runID,
		Span:            r.log.Span(),
		FromLine:        r.fromLine,
		Packs:           packs,
		Unfinished:      r.unfinished,
		Unjoined:        r.unjoined,
		TraceKeys:       slices.Sorted(maps.Keys(r.keys)),
		Policies:        policies,
		UnknownPolicies: unknown,
		Checkpoint:      r.checkpoint,
		tree:            r.tree,
	}
	if r.tree != nil {
		seal.RecordsBefore = r.tree.RecordsBefore
	}
	return seal
}
