package toolgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// ErrNotSealed is the error for a sound pack that holds no call log.
var ErrNotSealed = errors.New("the pack holds no call log")

// VerifySeal checks a seal whole, given any of its packs: the hashes of each, the
// links between them, the call log's chain, and that each runpack agrees with it.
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

func verifySeal(ctx context.Context, p *pack.Pack, path string, opts pack.Options, each func(*session.Call)) (*Seal, error) {
	parts, err := openSeal(p, path, opts)
	defer parts.close(p)
	if err != nil {
		return nil, err
	}
	seal := &Seal{RunID: p.Report.SourceRef}
	reader := session.NewReader(parts.segments(), opts.Keys)
	for _, part := range parts {
		if err := part.verify(ctx, reader, seal, opts, each); err != nil {
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return nil, fmt.Errorf("%s: %w", part.path, archive.Refuse(err))
		}
	}
	return seal, nil
}

// RecordedCalls yields the calls of an evidence folder or of a seal, in order,
// checking hashes and the chain on the way, and signatures if opts has keys. An
// error is its last pair, and the calls are proven only if none comes.
func RecordedCalls(path string, opts pack.Options) iter.Seq2[*session.Call, error] {
	return func(yield func(*session.Call, error) bool) {
		stopped := errors.New("stopped")
		err := withSegments(path, opts, func(segments []session.Segment) error {
			_, err := session.NewReader(segments, opts.Keys).Read(len(segments), func(c *session.Call) error {
				if !yield(c, nil) {
					return stopped
				}
				return nil
			})
			if errors.Is(err, session.ErrDamaged) {
				return fmt.Errorf("%s: %w", path, archive.Refuse(err))
			}
			return err
		})
		if err != nil && !errors.Is(err, stopped) {
			yield(nil, err)
		}
	}
}

func withSegments(path string, opts pack.Options, read func([]session.Segment) error) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		if opts.RequireSignature && len(opts.Keys) == 0 {
			return sign.ErrUnknownKey
		}
		segments, err := session.Segments(path, 0)
		if err != nil {
			return err
		}
		return read(segments)
	}
	p, err := pack.OpenFile(path, opts)
	if err != nil {
		return err
	}
	defer p.Close()
	parts, err := openSeal(p, path, opts)
	defer parts.close(p)
	if err != nil {
		return err
	}
	return read(parts.segments())
}

// An openPart is a pack of a seal, whose hashes and signature have been checked.
type openPart struct {
	SealPart
	pack     *pack.Pack
	path     string
	segments []session.Segment
}

type openParts []*openPart

func (parts openParts) segments() (all []session.Segment) {
	for _, part := range parts {
		all = append(all, part.segments...)
	}
	return all
}

func (parts openParts) close(except *pack.Pack) {
	for _, part := range parts {
		if part.pack != except {
			_ = part.pack.Close()
		}
	}
}

// openSeal opens the packs beside a given one, and checks their links.
func openSeal(p *pack.Pack, path string, opts pack.Options) (parts openParts, err error) {
	given := &openPart{pack: p, path: path}
	if err := given.load(); errors.Is(err, ErrNotSealed) {
		return nil, fmt.Errorf("%s: %w", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, archive.Refuse(err))
	}
	first := firstPath(path, given.Part)
	var previous canon.Digest
	for n := 1; n <= given.Parts; n++ {
		part := given
		if n != given.Part {
			part = &openPart{path: partPath(first, n)}
			if part.pack, err = pack.OpenFile(part.path, opts); errors.Is(err, fs.ErrNotExist) {
				return parts, fmt.Errorf("%w: pack %d of %d is missing: want %s", sign.ErrVerification, n, given.Parts, part.path)
			} else if err != nil {
				return parts, archive.Refuse(err)
			}
			err = part.load()
		}
		parts = append(parts, part)
		if err == nil && (part.Part != n || part.Parts != given.Parts || part.PreviousPackID != previous) {
			err = fmt.Errorf("it is not pack %d of this seal", n)
		}
		if err != nil {
			return parts, fmt.Errorf("%s: %w: %s", part.path, sign.ErrVerification, err.Error())
		}
		previous = part.pack.Manifest.PackID
	}
	return parts, nil
}

// firstPath undoes partPath.
func firstPath(path string, part int) string {
	mark := ".part" + strconv.Itoa(part)
	if part == 1 {
		return path
	}
	if bare, ok := strings.CutSuffix(path, mark); ok {
		return bare
	}
	ext := filepath.Ext(path)
	return strings.TrimSuffix(strings.TrimSuffix(path, ext), mark) + ext
}

// load reads what the pack says of its call log.
func (p *openPart) load() error {
	if p.pack.Manifest == nil {
		return ErrNotSealed
	}
	described := false
	for _, entry := range p.pack.Manifest.Contents {
		if name, ok := strings.CutPrefix(entry.Path, sealFolder); entry.Path == sealPartPath {
			described = true
		} else if ok {
			p.segments = append(p.segments, session.Segment{Name: name, Open: func() (io.ReadCloser, error) {
				content, err := p.pack.Entry(entry.Path)
				return io.NopCloser(content), err
			}})
		}
	}
	switch {
	case !described && p.segments == nil:
		return ErrNotSealed
	case !described || p.segments == nil || p.pack.Runpack == nil:
		return fmt.Errorf("a sealed pack has a runpack, %s and at least one segment", sealPartPath)
	}
	slices.SortFunc(p.segments, func(a, b session.Segment) int { return strings.Compare(a.Name, b.Name) })
	return archive.In(sealPartPath, p.readPart())
}

func (p *openPart) readPart() error {
	const limit = 1 << 20
	content, err := p.pack.Entry(sealPartPath)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(content, limit+1))
	if err != nil {
		return err
	}
	if err := (canon.Limits{MaxBytes: limit}).Unmarshal(data, &p.SealPart); err != nil {
		return err
	}
	if p.Part < 1 || p.Part > p.Parts {
		return fmt.Errorf("there is no part %d of %d", p.Part, p.Parts)
	}
	return wire.CheckSchema(p.SchemaID, p.SchemaVersion, SealSchemaID)
}

func (p *openPart) verify(ctx context.Context, reader *session.Reader, seal *Seal, opts pack.Options, each func(*session.Call)) error {
	var done int64
	var run sealedRun
	span, err := seal.read(ctx, reader, len(p.segments), func(c *session.Call) {
		run.add(c)
		each(c)
		// The bytes of all the traces are not known yet, so the total is an estimate.
		if done += int64(len(c.TraceJSON)); opts.Progress != nil && len(run.calls)%1024 == 0 {
			opts.Progress(done, max(done, done/int64(len(run.calls))*p.Span.Calls))
		}
	})
	if err != nil {
		return err
	}
	if span != p.Span {
		return fmt.Errorf("the segments are not those that %s describes", sealPartPath)
	}
	seal.Packs = append(seal.Packs, SealedPack{p.path, p.pack.Manifest.PackID})
	return run.matches(p.pack.Runpack)
}
