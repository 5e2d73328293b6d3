package session

import (
	"bytes"
	"fmt"
	"strconv"
)

// A joiner is what a [Reader] remembers to give each call its result. A call that
// never ends costs it nothing: it keeps only results that lie in a later segment
// than their call, from when it finds them until it reaches the call.
type joiner struct {
	late     map[int64][]lateResult // by the number of the call, in the log's order
	joined   map[place]bool         // late results that were used, until their line is reached
	searched int                    // the last segment that was searched for late results
	dueInV1  map[int64]bool         // version 1 calls whose result has not been reached
}

// A place is a line of one of a Reader's segments.
type place struct{ segment, line int }

type lateResult struct {
	result *Result
	place  place
}

func newJoiner() joiner {
	return joiner{late: map[int64][]lateResult{}, joined: map[place]bool{}, dueInV1: map[int64]bool{}}
}

// open reports whether a result can still end the call.
func (c *Call) open() bool {
	return c.Result == nil && (c.Runs || c.LeftToHost)
}

// endedBy reports whether r, which has the call's number, is its result. The number
// alone can mislead: a folder may have been restored from a backup since.
func (c *Call) endedBy(r *Result) bool {
	return c.open() && (r.EventID == "" || r.EventID == c.Trace.EventID)
}

// upgrade brings the calls of a version 1 segment up to date. No writer of that
// version could leave a result that was not due, so there one is damage.
func (r *Reader) upgrade(segment int, lines []*LogLine) error {
	for n, l := range lines {
		if l.Call != nil {
			l.Call.upgrade()
			if l.Call.Runs {
				r.dueInV1[l.Calls] = true
			}
		}
		if l.Result == nil || l.Result.Call <= r.span.CallsBefore {
			continue
		}
		if !r.dueInV1[l.Result.Call] {
			return r.fault(segment, n, fmt.Errorf("no result is due for call %d", l.Result.Call))
		}
		delete(r.dueInV1, l.Result.Call)
	}
	return nil
}

// join returns a segment's calls, with the results that the segment itself holds.
func (r *Reader) join(segment int, lines []*LogLine) []*Call {
	var calls []*Call
	callsBefore := lines[0].Calls
	if start := r.segments[segment].Start; start != nil {
		callsBefore = start.Calls
	}
	for n, l := range lines {
		if l.Call != nil {
			calls = append(calls, l.Call)
		}
		if l.Result == nil {
			continue
		}
		here := place{segment, n}
		index := l.Result.Call - callsBefore - 1
		inSegment := !l.Result.foreign(r.span.LogID) && index >= 0 && index < int64(len(calls))
		switch {
		case inSegment && calls[index].endedBy(l.Result):
			calls[index].Result = l.Result
		case r.joined[here]:
			delete(r.joined, here)
		case r.OnUnjoined != nil:
			r.OnUnjoined(l.Result)
		}
	}
	return calls
}

// lookAhead finds the results of calls that outlasted their segment. However many
// of them never end, no segment is searched twice.
func (r *Reader) lookAhead(segment int, calls []*Call) error {
	r.searched = max(r.searched, segment)
	for _, c := range calls {
		r.takeLate(c)
		for c.open() && r.searched+1 < len(r.segments) {
			r.searched++
			if err := r.search(r.searched, c.Number); err != nil {
				return err
			}
			r.takeLate(c)
		}
	}
	return nil
}

// takeLate gives a call the first late result that fits it, and forgets the others.
func (r *Reader) takeLate(c *Call) {
	for _, late := range r.late[c.Number] {
		if c.endedBy(late.result) {
			c.Result = late.result
			r.joined[late.place] = true
		}
	}
	delete(r.late, c.Number)
}

// search collects a segment's late results, for the calls from firstCall on. It
// leaves every fault to the reading that follows.
func (r *Reader) search(segment int, firstCall int64) error {
	from := &r.ahead
	if segment > r.next+1 {
		from = &r.current // its calls have been decoded
		r.load(segment, from)
	}
	if from.err != nil {
		return from.err
	}
	header, _ := linkOf(from.lines[0])
	for n, line := range from.lines {
		if !mayBeLate(line, header.calls) {
			continue
		}
		l, err := decodeLine(line)
		if err != nil || l.Result == nil || l.Result.check() != nil || l.Result.foreign(r.span.LogID) {
			continue
		}
		number := l.Result.Call
		if number >= firstCall && number <= header.calls {
			r.late[number] = append(r.late[number], lateResult{l.Result, place{segment, n}})
		}
	}
	return nil
}

// mayBeLate reports whether a line may be the result of one of the log's first
// calls. It saves decoding the many results that stand beside their call.
func mayBeLate(line []byte, calls int64) bool {
	at, _ := linkOf(line)
	if at.kind != kindResult {
		return false
	}
	number, found := resultNumber(line)
	return !found || number <= calls
}

// resultNumber reads which call a result's line ends, where the line starts as ours do.
func resultNumber(line []byte) (number int64, found bool) {
	_, rest, _ := bytes.Cut(line[chainEnd:], []byte(","+kindResult))
	rest, numberFirst := bytes.CutPrefix(rest, []byte(`{"call":`))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	if at := bytes.LastIndex(line, []byte(endsOpen)); at >= 0 {
		digits = bytes.TrimSuffix(line[at+len(endsOpen):], []byte("}"))
	}
	number, err := strconv.ParseInt(string(digits), 10, 64)
	return number, numberFirst && err == nil
}
