package conformance

import (
	"bytes"

	"github.com/toolgate/toolgate/pack"
)

// CheckPack checks a PackSpec archive of a run or a job: its entries, their hashes,
// the manifest's id and signatures, and that the payload tells the truth. A run
// pack's runpack and context envelope are checked too; Keys apply to the pack alone.
func CheckPack(archive []byte, opts ArchiveOptions) error {
	var f findings
	z := f.unzip("", archive)
	if z == nil {
		return f.err("pack")
	}
	m := z.manifest(packForm, opts.Keys)
	for _, item := range m.get("contents").items() {
		item.name("type")
	}
	switch source := m.name("source_ref"); m.need("pack_type").oneOf("run", "job") {
	case "run":
		z.runPayload(source)
	case "job":
		z.jobPayload(source)
	}
	f.readable("", func() error {
		return errorOf(pack.Verify(bytes.NewReader(archive), int64(len(archive)), pack.Options{Keys: opts.Keys}))
	})
	return f.err("pack")
}

// payload returns the entry that sums a pack up. It has no producer_version.
func (z *zipFile) payload(entry, schemaID, idMember, source string) node {
	n := z.document(entry)
	n.schema(schemaID)
	n.need("created_at").time()
	n.need(idMember).agrees("the manifest's source_ref", source)
	return n
}

func (z *zipFile) runPayload(source string) {
	const inner, envelope = "source/runpack.zip", "context_envelope.json"
	n := z.payload("run_payload.json", pack.RunPayloadSchemaID, "run_id", source)
	if content, ok := z.entries[envelope]; ok {
		z.f.envelope(envelope, content).get("context_set_digest").agrees("run_payload.json", n.get("context_set_digest").value)
	}
	content, ok := z.need(inner)
	if !ok {
		return
	}
	run := z.f.runpack(inner, content, nil)
	if run == nil {
		return
	}
	for _, name := range []string{"run_id", "manifest_digest", "capture_mode"} {
		n.need(name).agrees(inner, run.manifest.get(name).value)
	}
	n.need("intents_count").agrees(inner, run.intents)
	n.need("results_count").agrees(inner, run.results)
	n.need("refs_count").agrees(inner, run.receipts)
	n.get("context_set_digest").agrees(inner, run.refs.get("context_set_digest").value)
}

func (z *zipFile) jobPayload(source string) {
	const stateEntry = "job_state.json"
	n, state := z.payload("job_payload.json", pack.JobPayloadSchemaID, "job_id", source), z.document(stateEntry)
	for _, name := range []string{"job_id", "status", "stop_reason", "status_reason_code", "environment_fingerprint"} {
		n.need(name).agrees(stateEntry, state.name(name))
	}
	if !state.absent() {
		n.need("checkpoint_count").agrees(stateEntry, len(state.get("checkpoints").items()))
		n.need("approval_count").agrees(stateEntry, len(state.get("approvals").items()))
	}
	for event := range z.lines("job_events.jsonl") {
		event.need("job_id").agrees("the manifest's source_ref", source)
	}
}
