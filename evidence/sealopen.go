package evidence

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// maxSealPartBytes bounds call_log/seal.json.
const maxSealPartBytes = 1 << 20

// An openPart is a pack of a seal, whose hashes and signature have been checked.
type openPart struct {
	SealPart
	pack     *pack.Pack
	path     string
	segments []session.Segment
	policies []string // the entries
}

// openParts are the packs of one seal, in order.
type openParts []*openPart

func (parts openParts) segments() []session.Segment {
	var all []session.Segment
	for _, part := range parts {
		all = append(all, part.segments...)
	}
	return all
}

func (parts openParts) closeExcept(kept *pack.Pack) {
	for _, part := range parts {
		if part.pack != kept {
			_ = part.pack.Close()
		}
	}
}

// openSeal opens the packs beside a given one, and checks their links. After an
// error, only the given one is open.
func openSeal(p *pack.Pack, path string, opts pack.Options) (openParts, error) {
	given, err := readPart(p, path)
	if errors.Is(err, ErrNotSealed) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, archive.Refuse(err))
	}

	var parts openParts
	var previous canon.Digest
	for n := 1; n <= given.Parts; n++ {
		part, err := given.sibling(n, opts)
		if err != nil {
			parts.closeExcept(p)
			return nil, err
		}
		parts = append(parts, part)
		if part.Part != n || part.Parts != given.Parts || part.PreviousPackID != previous {
			parts.closeExcept(p)
			return nil, fmt.Errorf("%s: %w: it is not pack %d of this seal", part.path, sign.ErrVerification, n)
		}
		previous = part.pack.Manifest.PackID
	}
	return parts, nil
}

// sibling opens the file that should be pack n of the same seal.
func (p *openPart) sibling(n int, opts pack.Options) (*openPart, error) {
	if n == p.Part {
		return p, nil
	}
	path := partPath(firstPath(p.path, p.Part), n)
	opened, err := pack.OpenFile(path, opts)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: pack %d of %d is missing: want %s", sign.ErrVerification, n, p.Parts, path)
	}
	if err != nil {
		return nil, archive.Refuse(err)
	}
	part, err := readPart(opened, path)
	if err != nil {
		_ = opened.Close()
		// Not wrapped: ErrNotSealed would make the whole seal pass for a plain pack.
		return nil, fmt.Errorf("%s: %w: %s", path, sign.ErrVerification, err.Error())
	}
	return part, nil
}

// readPart reads what a pack says of its call log.
func readPart(p *pack.Pack, path string) (*openPart, error) {
	if p.Manifest == nil {
		return nil, ErrNotSealed
	}
	described := false
	var policies []string
	var segments []session.Segment
	for _, entry := range p.Manifest.Contents {
		switch {
		case entry.Path == sealPartPath:
			described = true
		case strings.HasPrefix(entry.Path, policyFolder):
			policies = append(policies, entry.Path)
		case strings.HasPrefix(entry.Path, sealFolder):
			segments = append(segments, packedSegment(p, entry.Path))
		}
	}
	if !described && segments == nil {
		return nil, ErrNotSealed
	}
	if !described || segments == nil || p.Runpack == nil {
		return nil, fmt.Errorf("a sealed pack has a runpack, %s and at least one segment", sealPartPath)
	}
	slices.SortFunc(segments, func(a, b session.Segment) int { return strings.Compare(a.Name, b.Name) })

	description, err := readDescription(p)
	if err != nil {
		return nil, archive.In(sealPartPath, err)
	}
	if description.FromLine != 0 {
		segments[0].Start = &session.Chainer{Head: description.Span.Previous, Calls: description.Span.CallsBefore}
	}
	return &openPart{SealPart: description, pack: p, path: path, segments: segments, policies: policies}, nil
}

func packedSegment(p *pack.Pack, entry string) session.Segment {
	return session.Segment{Name: strings.TrimPrefix(entry, sealFolder), Open: func() (io.ReadCloser, error) {
		content, err := p.Entry(entry)
		return io.NopCloser(content), err
	}}
}

// readDescription returns call_log/seal.json.
func readDescription(p *pack.Pack) (SealPart, error) {
	content, err := p.Entry(sealPartPath)
	if err != nil {
		return SealPart{}, err
	}
	data, err := io.ReadAll(io.LimitReader(content, maxSealPartBytes+1))
	if err != nil {
		return SealPart{}, err
	}
	var part SealPart
	if err := (canon.Limits{MaxBytes: maxSealPartBytes}).Unmarshal(data, &part); err != nil {
		return SealPart{}, err
	}
	if part.Part < 1 || part.Part > part.Parts {
		return SealPart{}, fmt.Errorf("there is no part %d of %d", part.Part, part.Parts)
	}
	if part.FromLine != 0 && (part.FromLine < 2 || part.Part != 1 || !part.Span.Previous.Valid() || part.Span.CallsBefore < 0) {
		return SealPart{}, fmt.Errorf("part %d cannot start at line %d", part.Part, part.FromLine)
	}
	_, err = wire.Major(part.SchemaID, part.SchemaVersion, SealSchemaID, sealVersion)
	return part, err
}
