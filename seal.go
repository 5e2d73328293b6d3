package toolgate

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// SealSchemaID is the schema_id of a [SealPart].
const SealSchemaID = "toolgate.seal"

const (
	sealFolder   = "call_log/"
	sealPartPath = sealFolder + "seal.json"
)

// A Seal describes a call log that was sealed into one signed pack, or into
// several that are linked.
type Seal struct {
	// RunID names the run.
	RunID string `json:"run_id"`
	// Span is the stretch of the log that the packs hold. Its Head identifies it.
	session.Span
	// Packs are the files, in order. Keep them together, under their names.
	Packs []SealedPack `json:"packs"`
	// Unfinished counts the calls whose tool was to run and has no result: it was
	// still running, or the process died.
	Unfinished int64 `json:"unfinished,omitzero"`
	// TraceKeys are the keys that the traces name. A verifier needs them all.
	TraceKeys []sign.KeyID `json:"trace_keys,omitempty"`
}

// A SealedPack is one file of a [Seal].
type SealedPack struct {
	// Path is the file.
	Path string `json:"path"`
	// PackID is the digest of its manifest.
	PackID canon.Digest `json:"pack_id"`
}

// A SealPart is the entry call_log/seal.json, which says what one pack of a seal holds.
type SealPart struct {
	// SchemaID is "toolgate.seal".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// Part is this pack's place among the seal's, from 1.
	Part int `json:"part"`
	// Parts counts them.
	Parts int `json:"parts"`
	// PreviousPackID is the id of the pack before, if there is one.
	PreviousPackID canon.Digest `json:"previous_pack_id,omitempty"`
	// Span is the stretch of the log in this pack.
	Span session.Span `json:"span"`
}

// SealOptions varies a seal. The zero value seals the whole log.
type SealOptions struct {
	// RunID names the run in the packs; it is made from the log's id unless given.
	RunID string
	// FromSegment leaves out the segments before it, which an earlier seal holds.
	// Give that seal's LastSegment.
	FromSegment int
	// Timeline has further items for the run's timeline. They follow the calls', in the last pack.
	Timeline []runpack.Event
	// Attachments are further entries for the last pack, outside call_log/.
	Attachments []pack.Attachment
	// Limits are the verifier's. What would pass them goes into a further pack.
	Limits runpack.Limits
}

// Seal writes everything that has been recorded in Options.Dir into a signed pack
// at path, which [VerifySeal] checks offline. A log too long for one continues in
// NAME.part2.zip and so on. Calls may go on meanwhile, and the folder stays as it
// is. After [Guard.Close], it seals the log as the Guard last saw it.
func (g *Guard) Seal(ctx context.Context, path string, opts SealOptions) (*Seal, error) {
	if g.log == nil {
		return nil, errors.New("toolgate: there is nothing to seal without Options.Dir")
	}
	segments, err := g.log.Segments(opts.FromSegment)
	if err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	return (&sealer{SealOptions: opts, signer: g.opts.Signer}).seal(ctx, segments, path)
}

// SealDir is [Guard.Seal] for an evidence folder, whether or not a Guard has it
// open. It checks the chain, but has no memory of its own to compare it with.
func SealDir(ctx context.Context, dir, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	if _, err := sign.PublicKey(signer); err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	segments, err := session.Segments(dir, opts.FromSegment)
	if err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	return (&sealer{SealOptions: opts, signer: signer}).seal(ctx, segments, path)
}

type sealer struct {
	SealOptions
	signer crypto.Signer
	reader *session.Reader
	result Seal
}

func (s *sealer) seal(ctx context.Context, segments []session.Segment, path string) (*Seal, error) {
	s.reader = session.NewReader(segments, nil)
	if err := s.write(ctx, s.divide(segments), path); err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	return &s.result, nil
}

// divide shares the segments out among packs. What a runpack says of a call is
// less than its segment does, and under half of that in any one entry.
func (s *sealer) divide(segments []session.Segment) (parts [][]session.Segment) {
	limits := s.Limits.OrDefault()
	maxBytes, maxCount := min(limits.MaxTotalBytes/5*2, limits.MaxEntryBytes*2), limits.MaxEntries-10-len(s.Attachments)
	start, size := 0, int64(0)
	for i, segment := range segments {
		if size += segment.Size; i > start && (size > maxBytes || i-start >= maxCount) {
			parts, start, size = append(parts, segments[start:i]), i, segment.Size
		}
	}
	return append(parts, segments[start:])
}

// write puts no pack in its place until all are made, so that a failure leaves
// an earlier seal of the same name whole.
func (s *sealer) write(ctx context.Context, parts [][]session.Segment, path string) error {
	if path == "" {
		return errors.New("name the file to write")
	}
	if i := slices.IndexFunc(s.Attachments, func(a pack.Attachment) bool { return strings.HasPrefix(strings.ToLower(a.Path), sealFolder) }); i >= 0 {
		return fmt.Errorf("attachment %q: %s is the call log's", s.Attachments[i].Path, sealFolder)
	}
	dir := filepath.Dir(path)
	if err := durable.MkdirAll(dir); err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	stage, err := os.MkdirTemp(dir, ".toolgate-seal-")
	if err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	defer os.RemoveAll(stage)
	for i, segments := range parts {
		draft, err := s.build(ctx, segments, SealPart{Part: i + 1, Parts: len(parts)})
		if err == nil {
			err = draft.Save(filepath.Join(stage, strconv.Itoa(i)))
		}
		if err != nil {
			return err
		}
		s.result.Packs = append(s.result.Packs, SealedPack{partPath(path, i+1), draft.Manifest.PackID})
	}
	for i, p := range s.result.Packs {
		if err := os.Rename(filepath.Join(stage, strconv.Itoa(i)), p.Path); err != nil {
			return &durable.WriteError{Path: p.Path, Err: err}
		}
	}
	return durable.SyncDir(dir)
}

// partPath returns the name of a later pack, given the first's.
func partPath(first string, part int) string {
	if part == 1 {
		return first
	}
	ext := filepath.Ext(first)
	return strings.TrimSuffix(first, ext) + ".part" + strconv.Itoa(part) + ext
}

func (s *sealer) build(ctx context.Context, segments []session.Segment, part SealPart) (_ *pack.Draft, err error) {
	part.SchemaID, part.SchemaVersion = SealSchemaID, wire.SchemaVersion
	if part.Part > 1 {
		part.PreviousPackID = s.result.Packs[part.Part-2].PackID
	}
	var run sealedRun
	if part.Span, err = s.result.read(ctx, s.reader, len(segments), run.add); err != nil {
		return nil, err
	}
	s.result.RunID = cmp.Or(s.RunID, "run_"+part.Span.LogID)

	opts := pack.BuildOptions{Signer: s.signer, Limits: s.Limits}
	if part.Part == part.Parts {
		opts.Attachments, run.extra = slices.Clone(s.Attachments), s.Timeline
	}
	document, err := canon.Marshal(part)
	if err != nil {
		return nil, err
	}
	opts.Attachments = append(opts.Attachments, pack.Attachment{Path: sealPartPath, Open: func() (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(document)), nil
	}})
	for _, segment := range segments {
		opts.Attachments = append(opts.Attachments, pack.Attachment{Path: sealFolder + segment.Name, Open: func() (io.ReadCloser, error) {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			return segment.Open()
		}})
	}
	inner, err := run.build(s.result.RunID, s.signer, s.Limits)
	if err != nil {
		return nil, err
	}
	return pack.BuildRun(inner, opts)
}

// read checks the segments of the next pack, and adds them to the seal.
func (s *Seal) read(ctx context.Context, r *session.Reader, segments int, each func(*session.Call)) (session.Span, error) {
	keys := map[sign.KeyID]bool{}
	span, err := r.Read(segments, func(c *session.Call) error {
		if c.Runs && c.Result == nil {
			s.Unfinished++
		}
		keys[c.Trace.Signature.KeyID] = true
		each(c)
		return ctx.Err()
	})
	s.Span, s.TraceKeys = r.Span(), tidy.Set(slices.AppendSeq(s.TraceKeys, maps.Keys(keys)))
	return span, err
}
