package evidence

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// A segmentLister returns a log's segments, from the one of that index on.
type segmentLister func(from int) ([]session.Segment, error)

func sealSegments(ctx context.Context, list segmentLister, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	seal, err := writeSeal(ctx, list, path, signer, opts)
	if err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	return seal, nil
}

// writeSeal puts no pack in its place until all are made, so that a failure leaves
// an earlier seal of the same name whole.
func writeSeal(ctx context.Context, list segmentLister, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	if err := checkSealRequest(path, signer, opts); err != nil {
		return nil, err
	}
	segments, err := list(opts.FromSegment)
	if err != nil {
		return nil, err
	}
	parts := divide(segments, opts)
	if err := checkPlaces(path, len(parts)); err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	if err := durable.MkdirAll(dir); err != nil {
		return nil, &durable.WriteError{Path: path, Err: err}
	}
	stage, err := os.MkdirTemp(dir, ".toolgate-seal-")
	if err != nil {
		return nil, &durable.WriteError{Path: path, Err: err}
	}
	defer os.RemoveAll(stage)

	s := sealer{opts: opts, signer: signer, reader: newSealReader(segments, nil)}
	seal, err := s.stagePacks(ctx, parts, stage, path)
	if err != nil {
		return nil, err
	}
	if !opts.Force {
		if err := checkNothingIsLost(seal, segments, opts); err != nil {
			return nil, err
		}
	}
	for i, p := range seal.Packs {
		if err := os.Rename(stagedPath(stage, i), p.Path); err != nil {
			return nil, &durable.WriteError{Path: p.Path, Err: err}
		}
	}
	return seal, durable.SyncDir(dir)
}

func checkSealRequest(path string, signer crypto.Signer, opts SealOptions) error {
	if _, err := sign.PublicKey(signer); err != nil {
		return err
	}
	if path == "" {
		return errors.New("name the file to write")
	}
	for _, a := range opts.Attachments {
		if strings.HasPrefix(strings.ToLower(a.Path), sealFolder) {
			return fmt.Errorf("attachment %q: %s is the call log's", a.Path, sealFolder)
		}
	}
	return nil
}

func stagedPath(stage string, index int) string {
	return filepath.Join(stage, strconv.Itoa(index))
}

// divide shares the segments out among packs. What a runpack says of a call is
// less than its segment does, and under half of that in any one entry.
func divide(segments []session.Segment, opts SealOptions) [][]session.Segment {
	const ownEntries = 10 // the manifest, the runpack and the like
	limits := opts.Limits.OrDefault()
	maxBytes := min(limits.MaxTotalBytes/5*2, limits.MaxEntryBytes*2)
	maxCount := limits.MaxEntries - ownEntries - len(opts.Attachments)

	var parts [][]session.Segment
	var part []session.Segment
	var size int64
	for _, segment := range segments {
		full := size+segment.Size > maxBytes || len(part) >= maxCount
		if full && len(part) > 0 {
			parts = append(parts, part)
			part = nil
			size = 0
		}
		part = append(part, segment)
		size += segment.Size
	}
	return append(parts, part)
}

// A sealer makes the packs of one seal, in order.
type sealer struct {
	opts   SealOptions
	signer crypto.Signer
	reader *sealReader
}

// stagePacks saves each pack in the folder stage, and returns the seal that they
// make once they are moved to path.
func (s sealer) stagePacks(ctx context.Context, parts [][]session.Segment, stage, path string) (*Seal, error) {
	var packs []SealedPack
	var previous canon.Digest
	for i, segments := range parts {
		part := SealPart{SchemaID: SealSchemaID, SchemaVersion: sealSchemaVersion, Part: i + 1, Parts: len(parts), PreviousPackID: previous}
		draft, err := s.buildPack(ctx, segments, part)
		if err != nil {
			return nil, err
		}
		if err := draft.Save(stagedPath(stage, i)); err != nil {
			return nil, err
		}
		previous = draft.Manifest.PackID
		packs = append(packs, SealedPack{Path: partPath(path, part.Part), PackID: previous})
	}
	return s.reader.seal(s.runID(), packs), nil
}

// runID is known once the first segment has been read.
func (s sealer) runID() string {
	return cmp.Or(s.opts.RunID, "run_"+s.reader.log.Span().LogID)
}

func (s sealer) buildPack(ctx context.Context, segments []session.Segment, part SealPart) (*pack.Draft, error) {
	var run sealedRun
	span, err := s.reader.read(ctx, len(segments), run.add)
	if err != nil {
		return nil, err
	}
	part.Span = span
	description, err := canon.Marshal(part)
	if err != nil {
		return nil, err
	}

	var attachments []pack.Attachment
	if part.Part == part.Parts {
		attachments = slices.Clone(s.opts.Attachments)
		run.extra = s.opts.Timeline
	}
	attachments = append(attachments, attachBytes(sealPartPath, description))
	for _, segment := range segments {
		attachments = append(attachments, attachSegment(ctx, segment))
	}
	inner, err := run.build(s.runID(), s.signer, s.opts.Limits)
	if err != nil {
		return nil, err
	}
	return pack.BuildRun(inner, pack.BuildOptions{Signer: s.signer, Limits: s.opts.Limits, Attachments: attachments})
}

func attachBytes(path string, content []byte) pack.Attachment {
	return pack.Attachment{Path: path, Open: func() (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(content)), nil
	}}
}

func attachSegment(ctx context.Context, segment session.Segment) pack.Attachment {
	return pack.Attachment{Path: sealFolder + segment.Name, Open: func() (io.ReadCloser, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		return segment.Open()
	}}
}
