package conformance

import (
	"bytes"
	"fmt"

	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// CheckRunpack checks a runpack: its entries, their hashes, the manifest's digest
// and signatures, and every record. It holds the archive in memory, inflated.
func CheckRunpack(archive []byte, opts ArchiveOptions) error {
	var f findings
	f.runpack("", archive, opts.Keys)
	return f.err("runpack")
}

// A recording is what other artifacts say of a runpack.
type recording struct {
	manifest, refs             node
	intents, results, receipts int
}

// runpack returns nil if the data is no archive.
func (f *findings) runpack(name string, data []byte, keys sign.KeySet) *recording {
	z := f.unzip(name, data)
	if z == nil {
		return nil
	}
	r := &recording{manifest: z.manifest(runpackForm, keys)}
	runID := r.manifest.name("run_id")
	r.manifest.need("capture_mode").oneOf("reference", "raw")
	header := func(n node, schemaID string) {
		n.header(schemaID)
		n.name("run_id")
		n.relationship()
	}

	run := z.document("run.json")
	header(run, runpack.RunSchemaID)
	run.get("run_id").agrees("the manifest", runID)
	for _, event := range run.get("timeline").items() {
		event.name("event")
		event.need("ts").time()
		event.relationship()
	}
	for n := range z.lines("intents.jsonl") {
		r.intents++
		header(n, runpack.IntentSchemaID)
		n.name("intent_id")
		n.name("tool_name")
		n.need("args_digest").digest()
	}
	for n := range z.lines("results.jsonl") {
		r.results++
		header(n, runpack.ResultSchemaID)
		n.name("intent_id")
		n.name("status")
		n.need("result_digest").digest()
	}

	r.refs = z.document("refs.json")
	header(r.refs, runpack.RefsSchemaID)
	r.refs.get("context_ref_count").count()
	digest := r.refs.get("context_set_digest")
	if digest.digest(); r.refs.get("context_evidence_mode").evidenceMode() == "required" && digest.absent() {
		digest.fail(RuleContext, "is missing, though context_evidence_mode is required")
	}
	for _, receipt := range r.refs.need("receipts").items() {
		r.receipts++
		receipt.contextRecord()
	}
	f.readable(name, func() error {
		return errorOf(runpack.Verify(bytes.NewReader(data), int64(len(data)), runpack.Options{Keys: keys}))
	})
	return r
}

// A Receipt is the evidence of one governed run, from the intent to the ticket.
type Receipt struct {
	// Intent is an IntentRequest, as it was judged.
	Intent []byte
	// Trace is the TraceRecord of its decision.
	Trace []byte
	// Runpack is the run's archive.
	Runpack []byte
	// Footer is the line for a ticket, as "gait run receipt" prints it.
	Footer string
}

// CheckReceipt checks the intent and receipt profile: each part conforms, the trace
// is bound to the intent, the runpack has at least one complete receipt of its own
// run, and the footer names that runpack. Keys apply to the trace and the runpack.
// The profile also wants the same receipts from a second run: see [CheckStable].
func CheckReceipt(r Receipt, opts ArchiveOptions) error {
	var f findings
	if r.Intent == nil {
		f.add(RuleRequired, "intent", "is missing")
	}
	f.trace("trace", r.Trace, TraceOptions{Keys: opts.Keys, Intent: r.Intent})
	if run := f.runpack("runpack", r.Runpack, opts.Keys); run != nil && !run.manifest.absent() {
		id := run.manifest.get("run_id").text()
		run.refs.get("run_id").agrees("the manifest", id)
		if run.receipts == 0 && !run.refs.absent() {
			run.refs.get("receipts").fail(RuleRequired, "is empty")
		}
		want := fmt.Sprintf(`GAIT run_id=%s manifest=sha256:%s verify="gait verify %[1]s"`, id, run.manifest.get("manifest_digest").text())
		if d := difference(want, r.Footer); d != "" {
			f.add(RuleBinding, "footer", "is not the runpack's %s", d)
		}
	}
	return f.err("receipt")
}
