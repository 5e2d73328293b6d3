package runpack

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"sync/atomic"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/relcodec"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// An encoder writes the four files of a run in canonical form, record by record.
type encoder struct {
	Contents
	raw      bool
	limits   canon.Limits
	stripped atomic.Bool
}

func (e *encoder) files() []archive.File {
	return []archive.File{
		{Name: RunPath, Fill: e.writeRun},
		{Name: RefsPath, Fill: e.writeRefs},
		{Name: IntentsPath, Fill: func(w io.Writer) error { return writeLines(w, e.Intents, e.limits, e.intent) }},
		{Name: ResultsPath, Fill: func(w io.Writer) error { return writeLines(w, e.Results, e.limits, e.result) }},
	}
}

func writeLines[T any](to io.Writer, records iter.Seq2[T, error], limits canon.Limits, encode func(*rfc8785.Writer, T) error) error {
	if records == nil {
		return nil
	}
	w, number := rfc8785.NewWriter(), 0
	defer w.Release()
	for record, err := range records {
		if w.Buf, number = w.Buf[:0], number+1; err == nil {
			err = encode(w, record)
		}
		if err == nil {
			err = archive.Readable(w.Buf, limits)
		}
		if err != nil {
			return fmt.Errorf("record %d: %w", number, err)
		}
		w.Buf = append(w.Buf, '\n')
		if _, err := to.Write(w.Buf); err != nil {
			return err
		}
	}
	return nil
}

func (e *encoder) intent(w *rfc8785.Writer, in Intent) (err error) {
	in.inherit(IntentSchemaID, e.Run.Header)
	in.Args, in.ArgsDigest, err = argsPayload.digest(in.Args, in.ArgsDigest)
	if err != nil {
		return fmt.Errorf("intent \"%s\": %w", rfc8785.Shorten(in.IntentID), err)
	}
	in.Args = e.capture(in.Args)
	in.encode(w)
	return w.Err
}

func (e *encoder) result(w *rfc8785.Writer, r Result) (err error) {
	r.inherit(ResultSchemaID, e.Run.Header)
	r.Result, r.ResultDigest, err = resultPayload.digest(r.Result, r.ResultDigest)
	if err != nil {
		return fmt.Errorf("result of \"%s\": %w", rfc8785.Shorten(r.IntentID), err)
	}
	r.Result = e.capture(r.Result)
	r.encode(w)
	return w.Err
}

func (e *encoder) capture(payload json.RawMessage) json.RawMessage {
	if e.raw {
		return payload
	}
	if payload != nil {
		e.stripped.Store(true)
	}
	return nil
}

// encode needs Args in canonical form.
func (in *Intent) encode(w *rfc8785.Writer) {
	w.Object("")
	optObject(w, "args", in.Args)
	w.String("args_digest", string(in.ArgsDigest))
	w.Time("created_at", in.CreatedAt)
	w.String("intent_id", in.IntentID)
	w.String("producer_version", in.ProducerVersion)
	in.encodeIDs(w)
	w.String("tool_name", in.ToolName)
	w.EndObject()
}

// encode needs Result in canonical form.
func (r *Result) encode(w *rfc8785.Writer) {
	w.Object("")
	w.Time("created_at", r.CreatedAt)
	w.String("intent_id", r.IntentID)
	w.String("producer_version", r.ProducerVersion)
	optObject(w, "result", r.Result)
	w.String("result_digest", string(r.ResultDigest))
	r.encodeIDs(w)
	w.String("status", string(r.Status))
	w.EndObject()
}

func (e *Event) encode(w *rfc8785.Writer) {
	w.Object("")
	w.String("event", e.Event)
	w.OptString("ref", e.Ref)
	relcodec.Write(w, ordered(e.Relationship))
	w.Time("ts", e.TS)
	w.EndObject()
}

func (h *Header) encodeIDs(w *rfc8785.Writer) {
	w.String("run_id", h.RunID)
	w.String("schema_id", h.SchemaID)
	w.String("schema_version", h.SchemaVersion)
}

func optObject(w *rfc8785.Writer, name string, object []byte) {
	if len(object) > len("{}") {
		w.Raw(name, object)
	}
}

func (e *encoder) writeRun(w io.Writer) error {
	run := e.Run
	run.Timeline = nil
	// The format tells an absent timeline from an empty one.
	absent := e.Run.Timeline == nil && e.Timeline == nil
	return writeAround(w, run, "timeline", absent, e.limits, (*Event).encode, func(yield func(Event, error) bool) {
		for _, event := range e.Run.Timeline {
			if !yield(event, nil) {
				return
			}
		}
		if e.Timeline != nil {
			e.Timeline(yield)
		}
	})
}

func (e *encoder) writeRefs(w io.Writer) error {
	refs := e.Refs
	refs.Receipts = nil
	return writeAround(w, refs, "receipts", false, e.limits, encodeReceipt, values(e.Refs.Receipts))
}

func encodeReceipt(r *contextspec.Record, w *rfc8785.Writer) { w.Buf, w.Err = canon.Marshal(r) }

// writeAround writes a document with items in place of its empty array of that name.
func writeAround[T any](w io.Writer, document any, array string, null bool, limits canon.Limits, encode func(*T, *rfc8785.Writer), items iter.Seq2[T, error]) error {
	frame, err := archive.Marshal(document, limits)
	if err != nil {
		return err
	}
	// Quotes inside a string are escaped, so this can only match the member.
	member := `"` + array + `":`
	before, after, _ := bytes.Cut(frame, []byte(member+"[]"))
	if null {
		_, err := fmt.Fprintf(w, "%s%snull%s", before, member, after)
		return err
	}
	out, i := fmt.Appendf(nil, "%s%s[", before, member), 0
	one := rfc8785.NewWriter()
	defer one.Release()
	for item, err := range items {
		if one.Buf = one.Buf[:0]; err == nil {
			encode(&item, one)
			err = cmp.Or(one.Err, archive.Readable(one.Buf, limits))
		}
		if err != nil {
			return fmt.Errorf("%s[%d]: %w", array, i, err)
		}
		if i++; i > 1 {
			out = append(out, ',')
		}
		out = append(out, one.Buf...)
		if _, err := w.Write(out); err != nil {
			return err
		}
		out = out[:0]
	}
	_, err = fmt.Fprintf(w, "%s]%s", out, after)
	return err
}

func values[T any](items []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}
