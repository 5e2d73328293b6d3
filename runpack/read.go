package runpack

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"math"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/jsonstream"
)

// A Runpack is an archive that has verified. It holds no records: its methods
// read them again, and fail at the end of an entry that has changed since. They
// are safe for concurrent use. An iterator's error is its last pair.
type Runpack struct {
	// Manifest lists the entries.
	Manifest Manifest
	// Report is what verification found.
	Report *Report
	// Run is without its timeline, which [Runpack.Timeline] streams.
	Run Run
	// Summary counts the records.
	Summary Summary

	refs Refs // without the receipts
	zip  *archive.Reader
	file io.Closer
}

// A Summary is what verification learned on its way through a runpack.
type Summary struct {
	// Intents, Results, Receipts and Events count the records.
	Intents, Results, Receipts, Events int
	// ContextSetDigest and ContextEvidenceMode are the refs'.
	ContextSetDigest    canon.Digest
	ContextEvidenceMode contextspec.EvidenceMode
	// Entries counts the archive's files, and Bytes is what they inflate to.
	Entries int
	Bytes   int64
}

// Close closes the file that [OpenFile] opened, if any.
func (p *Runpack) Close() error {
	if p.file == nil {
		return nil
	}
	return p.file.Close()
}

// Entry streams the manifest or a declared entry. The content is proven only
// once the stream has ended with io.EOF.
func (p *Runpack) Entry(path string) (io.Reader, error) { return p.zip.Open(path) }

// Intents streams the calls in order.
func (p *Runpack) Intents() iter.Seq2[Intent, error] {
	return stream(p, IntentsPath, p.lines, p.decodeIntent)
}

// Results streams the results in order.
func (p *Runpack) Results() iter.Seq2[Result, error] {
	return stream(p, ResultsPath, p.lines, p.decodeResult)
}

// Timeline streams the run's events in order.
func (p *Runpack) Timeline() iter.Seq2[Event, error] {
	return stream(p, RunPath, func(r io.Reader, each func([]byte) error) error { return p.splitRun(r, new(Run), each) }, p.decodeEvent)
}

// Refs loads the run's context, normalised.
func (p *Runpack) Refs() (*Refs, error) {
	refs := p.refs
	refs.Receipts = make([]contextspec.Record, 0, p.Summary.Receipts)
	split := func(r io.Reader, each func([]byte) error) error { return p.splitRefs(r, new(Refs), each) }
	for receipt, err := range stream(p, RefsPath, split, p.decodeReceipt) {
		if err != nil {
			return nil, err
		}
		refs.Receipts = append(refs.Receipts, receipt)
	}
	sortReceipts(refs.Receipts)
	return &refs, nil
}

func stream[T any](p *Runpack, path string, split func(io.Reader, func([]byte) error) error, decode func([]byte) (T, error)) iter.Seq2[T, error] {
	return jsonstream.Seq(func(each func([]byte) error) error {
		r, err := p.zip.Open(path)
		if err != nil {
			return err
		}
		return archive.Refuse(split(r, each))
	}, decode)
}

// Readers keep something of each record, so an entry full of "{}" must not cost
// more than one full of real records.
const smallestRecord = 64

// parsers check and count every record as the iterators will read it.
func (p *Runpack) parsers() map[string]func(io.Reader) error {
	// Events are never kept, so any number may come.
	s, most := &p.Summary, p.zip.Limits.MaxEntryBytes/smallestRecord
	return map[string]func(io.Reader) error{
		IntentsPath: func(r io.Reader) error { return p.lines(r, counting(&s.Intents, most, p.decodeIntent)) },
		ResultsPath: func(r io.Reader) error { return p.lines(r, counting(&s.Results, most, p.decodeResult)) },
		RunPath: func(r io.Reader) error {
			return p.splitRun(r, &p.Run, counting(&s.Events, math.MaxInt64, p.decodeEvent))
		},
		RefsPath: func(r io.Reader) error {
			if err := p.splitRefs(r, &p.refs, counting(&s.Receipts, most, p.decodeReceipt)); err != nil {
				return err
			}
			return p.refs.normalizeSummary(s.Receipts)
		},
	}
}

func counting[T any](count *int, most int64, decode func([]byte) (T, error)) func([]byte) error {
	shape := jsonstream.ShapeOf[T]()
	return func(data []byte) error {
		if *count++; int64(*count) > most {
			return fmt.Errorf("%w: there are more than %d records", canon.ErrLimit, most)
		}
		// Retrieval parameters are held to more than their shape.
		if shape.Fits(data) && !bytes.Contains(data, []byte(`retrieval_params"`)) {
			return nil
		}
		_, err := decode(data)
		return err
	}
}

func (p *Runpack) lines(r io.Reader, each func([]byte) error) error {
	return jsonstream.Lines(r, p.zip.Limits.MaxRecordBytes, each)
}

func (p *Runpack) splitRun(r io.Reader, run *Run, each func([]byte) error) error {
	return jsonstream.Split(r, p.zip.Limits.MaxRecordBytes, "timeline", run, each)
}

func (p *Runpack) splitRefs(r io.Reader, refs *Refs, each func([]byte) error) error {
	return jsonstream.Split(r, p.zip.Limits.MaxRecordBytes, "receipts", refs, each)
}

func (p *Runpack) decodeIntent(data []byte) (in Intent, err error) {
	if err = p.zip.Limits.JSON().Unmarshal(data, &in); err == nil {
		in.Args, err = payloadOf("args", in.Args)
	}
	return in, err
}

func (p *Runpack) decodeResult(data []byte) (r Result, err error) {
	if err = p.zip.Limits.JSON().Unmarshal(data, &r); err == nil {
		r.Result, err = payloadOf("result", r.Result)
	}
	return r, err
}

func (p *Runpack) decodeEvent(data []byte) (e Event, err error) {
	err = p.zip.Limits.JSON().Unmarshal(data, &e)
	return e, err
}

func (p *Runpack) decodeReceipt(data []byte) (r contextspec.Record, err error) {
	if err = p.zip.Limits.JSON().Unmarshal(data, &r); err == nil {
		err = normalizeReceipt(&r)
	}
	return r, err
}

func payloadOf(name string, raw json.RawMessage) (json.RawMessage, error) {
	if freeform.Absent(raw) {
		return nil, nil
	}
	if raw[0] != '{' {
		return nil, fmt.Errorf("%s: %w", name, freeform.ErrNotObject)
	}
	return raw, nil
}
