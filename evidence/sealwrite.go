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
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// writeSeal puts no pack in its place until all are made, so that a failure leaves
// an earlier seal of the same name whole.
func writeSeal(ctx context.Context, log Log, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	if err := checkSealRequest(path, signer, opts); err != nil {
		return nil, err
	}
	stretch, err := stretchToSeal(ctx, log, signer, opts)
	if err != nil {
		return nil, err
	}
	segments := stretch.segments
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

	s := sealer{log: log, opts: opts, signer: signer, stretch: stretch, reader: newSealReader(segments, segments[0].FromLine, nil)}
	if stretch.check != nil {
		s.reader.log.OnRecord = stretch.check.add
	}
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
	if opts.After != nil && opts.FromSegment != 0 {
		return errors.New("start after an earlier seal or from a segment, not both")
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

// ownEntries are the manifest, the runpack and the like.
const ownEntries = 10

// divide shares the segments out among packs. What a runpack says of a call is
// less than its segment does, and under half of that in any one entry.
func divide(segments []session.Segment, opts SealOptions) [][]session.Segment {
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
	log     Log
	opts    SealOptions
	signer  crypto.Signer
	stretch *sealedStretch
	reader  *sealReader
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
	if part.Part == 1 {
		part.FromLine = s.reader.fromLine
	}
	if part.Part == part.Parts {
		part.Tree, s.reader.checkpoint, err = s.stretch.sealedTree(ctx)
		if err != nil {
			return nil, err
		}
	}
	s.reader.tree = part.Tree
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
	policies, err := s.reader.policies.attach(ctx, s.log, s.roomForPolicies(len(attachments)))
	if err != nil {
		return nil, err
	}
	attachments = append(attachments, policies...)
	inner, err := run.build(s.runID(), s.signer, s.opts.Limits)
	if err != nil {
		return nil, err
	}
	return pack.BuildRun(inner, pack.BuildOptions{Signer: s.signer, Limits: s.opts.Limits, Attachments: attachments})
}

// roomForPolicies is a part of what divide leaves free in a pack with that many attachments.
func (s sealer) roomForPolicies(attachments int) archive.Limits {
	const fixedEntries = 3 // the manifest, the payload and the runpack
	room := archive.Limits(s.opts.Limits.OrDefault())
	room.MaxEntries -= attachments + fixedEntries
	room.MaxTotalBytes /= 10
	return room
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
