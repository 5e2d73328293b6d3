package conformance

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/contextspec"
)

// CheckEnvelope checks a context envelope: its required members, each record's,
// and that context_set_digest is that of the records in normal form and order,
// whichever order they are stored in. Records with the same ref_id, source and
// content_digest count in the order of their canonical bytes or, as in Gait, as stored.
func CheckEnvelope(document []byte) error {
	var f findings
	f.envelope("", document)
	return f.err("envelope")
}

func (f *findings) envelope(file string, document []byte) node {
	n := f.document(file, document)
	n.header(contextspec.EnvelopeSchemaID)
	n.name("context_set_id")
	n.need("evidence_mode").evidenceMode()
	stated := n.need("context_set_digest")
	stated.digest()

	before, records := len(f.faults), []any{}
	for _, record := range n.need("records").items() {
		record.need("immutability")
		records = append(records, record.contextRecord())
	}
	if len(f.faults) == before { // a faulty record has no normal form
		slices.SortStableFunc(records, func(a, b any) int { return slices.Compare(recordKey(a), recordKey(b)) })
		if stated.digest() != digestOf(records) {
			slices.SortFunc(records, func(a, b any) int {
				if c := slices.Compare(recordKey(a), recordKey(b)); c != 0 {
					return c
				}
				return bytes.Compare(canonical(a), canonical(b))
			})
			stated.covers("the digest of the sorted records", digestOf(records))
		}
	}
	f.readable(file, func() error { return errorOf(contextspec.Parse(document)) })
	return n
}

func recordKey(record any) (key []string) {
	for _, name := range []string{"ref_id", "source_type", "source_locator", "content_digest"} {
		key = append(key, record.(object)[name].(string))
	}
	return key
}

// contextRecord checks a record of an envelope or a receipt of a runpack, and
// returns its normal form.
func (n node) contextRecord() object {
	retrieved := n.need("retrieved_at").time().UTC()
	if retrieved.IsZero() {
		retrieved = time.Date(1980, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	normal := object{
		"retrieved_at":   retrieved.Format(time.RFC3339Nano),
		"query_digest":   n.need("query_digest").digest(),
		"content_digest": n.need("content_digest").digest(),
		"immutability":   n.get("immutability").oneOf("unknown", "mutable", "immutable"),
	}
	for _, name := range []string{"ref_id", "source_type", "source_locator", "redaction_mode"} {
		normal[name] = strings.TrimSpace(n.name(name))
	}
	if seconds := n.get("freshness_sla_seconds").count(); seconds != 0 {
		normal["freshness_sla_seconds"] = seconds
	}
	if label := n.get("sensitivity_label").text(); label != "" {
		normal["sensitivity_label"] = label
	}
	if params := n.get("retrieval_params").object(); len(params) > 0 {
		normal["retrieval_params"] = params
	}
	return normal
}
