package session

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Precedes reports whether next starts just where s ends, or after no more than
// the line that closes s's last segment.
func (s Span) Precedes(next Span) bool {
	end := Chainer{Head: s.Head, Calls: s.CallsBefore + s.Calls}
	if next.LogID != s.LogID || next.CallsBefore != end.Calls {
		return false
	}
	if next.Previous == end.Head {
		return true
	}
	end.Closing()
	return next.Previous == end.Head
}

// After returns what consecutive segments hold after an earlier stretch of their log.
// The first may be cut for that: it keeps its header, and has a Start and a FromLine.
// A log that no longer holds the stretch's end is [ErrDamaged].
func After(segments []Segment, earlier Span) (rest []Segment, err error) {
	if len(segments) == 0 {
		return nil, errors.New("there are no segments")
	}
	first := slices.IndexFunc(segments, func(s Segment) bool { return s.Name >= segmentName(earlier.LastSegment) })
	if first < 0 {
		first = len(segments) - 1
	}
	rest = slices.Clone(segments[first:])
	r := NewReader(rest, nil)
	lines, err := r.lines(0, new(bytes.Buffer))
	if err != nil {
		return nil, err
	}
	h, at, err := readHeader(lines[0])
	if err != nil {
		return nil, r.fault(0, 0, err)
	}
	previous := h.Previous
	if start := rest[0].Start; start != nil {
		at.chain = start.Head
		at.calls = start.Calls
		previous = start.Head
	}
	startCalls := at.calls
	switch {
	case h.LogID != earlier.LogID:
		return nil, fmt.Errorf("the earlier seal is of log %s, and this is log %s", earlier.LogID, h.LogID)
	case earlier.Precedes(Span{LogID: h.LogID, CallsBefore: at.calls, Previous: previous}):
		return rest, nil
	case h.Index > earlier.LastSegment:
		return nil, fmt.Errorf("the log starts at segment %d: records that followed the earlier seal were pruned or removed", h.Index)
	}

	held := 1
	for ; at.chain != earlier.Head; held++ {
		if held == len(lines) && rest[0].Start != nil && earlier.CallsBefore+earlier.Calls <= startCalls {
			return nil, errors.New("records that followed the earlier seal were pruned")
		}
		if held == len(lines) {
			return nil, damaged(rest[0].Name, errors.New("it lacks the line that the earlier seal ends with: the log was rewritten or cut short"))
		}
		if err := at.follow(lines[held]); err != nil {
			return nil, r.fault(0, held, err)
		}
	}
	if at.kind == kindClosed && len(rest) > 1 {
		return rest[1:], nil
	}
	rest[0] = rest[0].cut(lines[:held], Chainer{Head: at.chain, Calls: at.calls})
	return rest, nil
}

// cut returns the segment without its first lines, but for the header.
func (s Segment) cut(lines [][]byte, start Chainer) Segment {
	header := append(bytes.Clone(lines[0]), '\n')
	var skipped int64
	for _, line := range lines {
		skipped += int64(len(line)) + 1
	}
	open := s.Open
	s.Start = &start
	s.FromLine = max(s.FromLine-1, 1) + len(lines)
	s.Size = max(s.Size-skipped, 0) + int64(len(header))
	s.Open = func() (io.ReadCloser, error) {
		content, err := open()
		if err != nil {
			return nil, err
		}
		// A crash may have kept the last line from getting its newline.
		if _, err := io.CopyN(io.Discard, content, skipped); err != nil && !errors.Is(err, io.EOF) {
			return nil, errors.Join(err, content.Close())
		}
		return struct {
			io.Reader
			io.Closer
		}{io.MultiReader(bytes.NewReader(header), content), content}, nil
	}
	return s
}
