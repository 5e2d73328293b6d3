package conformance

import (
	"archive/zip"
	"bytes"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/sign"
)

// ReaderOptions configures [Reader].
type ReaderOptions struct {
	// Signer signs each altered copy of a signed sample, for a reader that demands a
	// signature. Without it the copies are unsigned.
	Signer crypto.Signer
}

// Reader checks a downstream reader against what may happen to a format within
// major version 1. sample is any JSON document with a schema_id, a runpack or a pack.
//
// read gets copies of it with unknown members, of a later minor version, and with
// and without a relationship, all hashed again as their producer would. It must
// extract the same from each, as encoding/json shows it; the version and the
// relationship themselves, and the hashes and signatures that had to change, are
// left aside. It must refuse another schema_id and another major version.
func Reader[T any](t *testing.T, sample []byte, read func([]byte) (T, error), opts ReaderOptions) {
	t.Helper()
	p := readerProbe{sample, func(data []byte) (any, error) { return read(data) }, opts.Signer}
	for _, c := range readerCases() {
		t.Run(c.name, func(t *testing.T) {
			if err := p.try(c); err != nil {
				t.Error(err)
			}
		})
	}
}

type readerCase struct {
	name string
	edit func(document object)
	// refused edits change only the outermost document, and must make read fail.
	refused bool
}

func readerCases() []readerCase {
	return []readerCase{
		{name: "unknown members", edit: func(o object) { extend(o) }},
		{name: "unknown nested members", edit: func(o object) {
			for _, name := range []string{"context", "targets", "records", "receipts", "files", "contents", "checkpoints", "env", "timeline"} {
				extend(o[name])
			}
		}},
		{name: "a later minor version", edit: func(o object) { o["schema_version"] = "1.99.0"; extend(o) }},
		{name: "no relationship", edit: func(o object) { delete(o, "relationship") }},
		{name: "a relationship", edit: func(o object) { o["relationship"] = someRelationship() }},
		{name: "unknown members in the relationship", edit: func(o object) {
			r := someRelationship()
			for _, part := range r {
				extend(part)
			}
			extend(r)
			o["relationship"] = r
		}},
		{name: "another schema", edit: func(o object) { o["schema_id"] = "example.other" }, refused: true},
		{name: "another major version", edit: func(o object) { o["schema_version"] = "2.0.0" }, refused: true},
	}
}

// extend adds members to an object, or to each in a list. One of them holds
// well-known names, for a reader that searches the text.
func extend(v any) {
	switch v := v.(type) {
	case object:
		v["added_later"] = object{"verdict": "block", "run_id": "other", "schema_id": "example.other", "list": []any{1.5, nil, true}}
		v["x_note"] = "added later"
	case []any:
		for _, item := range v {
			extend(item)
		}
	}
}

func someRelationship() object {
	ref := func(kind, id string) object { return object{"kind": kind, "id": id} }
	return object{
		"parent_ref":  ref("session", "s"),
		"entity_refs": []any{ref("agent", "a"), ref("tool", "t")},
		"agent_chain": []any{object{"identity": "a", "role": "requester"}},
		"edges":       []any{object{"kind": "calls", "from": ref("agent", "a"), "to": ref("tool", "t")}},
	}
}

type readerProbe struct {
	sample []byte
	read   func([]byte) (any, error)
	signer crypto.Signer
}

func (p readerProbe) try(c readerCase) error {
	want, err := p.extract(readerCase{edit: func(object) {}})
	if err != nil {
		return fmt.Errorf("the sample itself: %w", err)
	}
	if o, isObject := want.(object); want == nil || isObject && len(o) == 0 {
		return errors.New("read returns nothing that encoding/json shows, so there is nothing to compare")
	}
	got, err := p.extract(c)
	switch {
	case c.refused && err == nil:
		return fmt.Errorf("a document of %s was read as if it were known", c.name)
	case c.refused:
		return nil
	case err != nil:
		return fmt.Errorf("with %s: %w", c.name, err)
	}
	if d := difference(want, got); d != "" {
		return fmt.Errorf("with %s, something else was extracted %s", c.name, d)
	}
	return nil
}

// extract returns what the reader makes of an altered copy, less what may differ.
func (p readerProbe) extract(c readerCase) (any, error) {
	w := &rewriter{readerCase: c, signer: p.signer}
	data, err := w.rewrite(p.sample)
	if err != nil {
		return nil, err
	}
	extracted, err := p.read(data)
	if err != nil {
		return nil, fmt.Errorf("the reader refused it: %w", err)
	}
	text, err := json.Marshal(extracted)
	if err != nil {
		return nil, err
	}
	for _, value := range w.derived {
		text = bytes.ReplaceAll(text, []byte(value), []byte("(derived)"))
	}
	var plain any
	err = json.Unmarshal(text, &plain)
	dropEdited(plain)
	return plain, err
}

// dropEdited removes the members that the cases change on purpose, by their names in JSON or in Go.
func dropEdited(v any) {
	switch v := v.(type) {
	case object:
		maps.DeleteFunc(v, func(name string, _ any) bool {
			return slices.Contains([]string{"relationship", "schema_version", "schemaversion"}, strings.ToLower(name))
		})
		for _, member := range v {
			dropEdited(member)
		}
	case []any:
		for _, item := range v {
			dropEdited(item)
		}
	}
}

// A rewriter edits the documents of a sample, and mends what depends on their bytes.
type rewriter struct {
	readerCase
	signer  crypto.Signer
	derived []string // the hashes and signatures that it wrote
}

func (w *rewriter) derive(value string) string {
	w.derived = append(w.derived, value)
	return value
}

func (w *rewriter) rewrite(sample []byte) ([]byte, error) {
	if entries := entriesOf(sample); entries != nil {
		data, _, err := w.archive(entries)
		return data, err
	}
	document, err := w.document(sample)
	if err == nil {
		err = w.sign(document, "signature")
	}
	return canonical(document), err
}

func (w *rewriter) document(text []byte) (object, error) {
	v, err := decode(text)
	document, _ := v.(object)
	if err != nil || document["schema_id"] == nil {
		return nil, errors.Join(errors.New("it is neither a runpack, a pack nor a JSON object with a schema_id"), err)
	}
	w.edit(document)
	return document, nil
}

// sign replaces the signature or the list of signatures in member, if there is one.
func (w *rewriter) sign(document object, member string) error {
	old, signed := document[member]
	if delete(document, member); !signed || w.signer == nil {
		return nil
	}
	s, err := sign.Digest(w.signer, canon.Digest(w.derive(digestOf(document))))
	if err != nil {
		return err
	}
	document[member] = object{"alg": s.Alg, "key_id": s.KeyID, "sig": w.derive(s.Sig), "signed_digest": s.SignedDigest}
	if _, isList := old.([]any); isList {
		document[member] = []any{document[member]}
	}
	return nil
}

// archive returns a runpack or a pack with its new id.
func (w *rewriter) archive(entries map[string][]byte) (data []byte, id string, err error) {
	form := runpackForm
	if entries[packForm.entry] != nil {
		form = packForm
	}
	manifest, err := w.document(entries[form.entry])
	if err == nil && !w.refused {
		err = w.contents(entries)
	}
	if err != nil {
		return nil, "", err
	}
	declared, _ := manifest[form.listMember].([]any)
	for _, item := range declared {
		if item, ok := item.(object); ok {
			item["sha256"] = w.derive(sum(entries[fmt.Sprint(item["path"])]))
		}
	}
	id = w.derive(ownDigest(manifest, form.idMember))
	manifest[form.idMember] = id
	err = w.sign(manifest, "signatures")
	entries[form.entry] = canonical(manifest)
	return zipOf(entries), id, err
}

// contents edits the entries that the formats name, and leaves attachments alone.
func (w *rewriter) contents(entries map[string][]byte) (err error) {
	var innerID string
	if inner := entriesOf(entries["source/runpack.zip"]); inner["source/runpack.zip"] == nil && inner != nil {
		if entries["source/runpack.zip"], innerID, err = w.archive(inner); err != nil {
			return err
		}
	}
	for _, name := range []string{
		"run.json", "intents.jsonl", "results.jsonl", "refs.json",
		"run_payload.json", "context_envelope.json", "job_payload.json", "job_state.json", "job_events.jsonl",
	} {
		if len(entries[name]) == 0 {
			continue
		}
		texts, end := [][]byte{entries[name]}, ""
		if strings.HasSuffix(name, ".jsonl") {
			texts, end = slices.Collect(bytes.Lines(entries[name])), "\n"
		}
		entries[name] = nil
		for _, text := range texts {
			document, err := w.document(text)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if name == "run_payload.json" {
				document["manifest_digest"] = innerID
			}
			entries[name] = append(append(entries[name], canonical(document)...), end...)
		}
	}
	return nil
}

func zipOf(entries map[string][]byte) []byte {
	var data bytes.Buffer // takes every write
	w := zip.NewWriter(&data)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		must(must(w.Create(name)).Write(entries[name]))
	}
	_ = w.Close()
	return data.Bytes()
}
