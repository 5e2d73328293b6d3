package conformance

import (
	"regexp"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// CheckResult checks a GateResult: its required members, its verdict, and that its
// reason codes are sorted, which is how one document shows a deterministic order.
func CheckResult(document []byte) error {
	var f findings
	f.result("", document)
	return f.err("result")
}

func (f *findings) result(file string, document []byte) node {
	n := f.document(file, document)
	n.header(gate.ResultSchemaID)
	n.need("verdict").verdict()
	reasons := n.need("reason_codes")
	reasons.set(slices.Collect(slices.Chunk(reasons.texts(), 1)))
	n.need("violations").texts()
	n.relationship()
	f.readable(file, func() error { return errorOf(gate.ParseResult(document)) })
	return n
}

func errorOf[T any](_ T, err error) error { return err }

// TraceOptions says what else is known of a decision. Whatever is given is checked,
// and the trace must agree with it.
type TraceOptions struct {
	// Keys are those that may have signed. With any, a signature is required.
	Keys sign.KeySet
	// Intent is the IntentRequest as it was judged. A gate replaces an intent's claims
	// about context evidence, so one that makes any is not that.
	Intent []byte
	// Result is the GateResult.
	Result []byte
	// PolicyDigest is the policy's.
	PolicyDigest canon.Digest
}

// CheckTrace checks a TraceRecord: its required members, its relationship, that a
// signature covers all of it, and that its verdict is bound to its two digests.
// A trace_id of 24 hex digits must be the one derived from those three; any other
// is the producer's own.
func CheckTrace(document []byte, opts TraceOptions) error {
	var f findings
	f.trace("", document, opts)
	return f.err("trace")
}

var derivedID = regexp.MustCompile(`^[0-9a-f]{24}$`)

func (f *findings) trace(file string, document []byte, opts TraceOptions) node {
	n := f.document(file, document)
	n.header(trace.SchemaID)
	n.name("tool_name")
	n.need("args_digest").digest()
	id, verdict := n.name("trace_id"), n.need("verdict").verdict()
	policy, in := n.need("policy_digest").digest(), n.need("intent_digest").digest()
	if want := sum([]byte(policy + ":" + in + ":" + verdict))[:24]; derivedID.MatchString(id) && id != want && min(policy, in, verdict) != "" {
		n.get("trace_id").fail(RuleBinding, "is %s, but policy_digest, intent_digest and verdict give %s", id, want)
	}
	n.get("observed_at").time()
	n.get("script_hash").digest()
	n.get("context_set_digest").digest()
	n.get("context_evidence_mode").evidenceMode()
	n.get("context_ref_count").count()
	n.relationship()
	n.get("relationship").get("policy_ref").get("policy_digest").agrees("the trace", policy)
	var signatures []node
	if s := n.get("signature"); !s.absent() {
		signatures = append(signatures, s)
	}
	n.signed("signature", signatures, opts.Keys)

	n.get("policy_digest").agrees("the policy", string(opts.PolicyDigest))
	if opts.Result != nil {
		n.get("verdict").agrees("the result", f.result("result", opts.Result).get("verdict").value)
	}
	if opts.Intent != nil {
		normal := f.intent("intent", opts.Intent)
		for _, name := range []string{"tool_name", "args_digest", "intent_digest", "script_hash"} {
			n.get(name).agrees("the intent", normal.get(name).value)
		}
		for _, name := range []string{"source", "publisher"} {
			n.get("skill_provenance").get(name).agrees("the intent", normal.get("skill_provenance").get(name).value)
		}
	}
	f.readable(file, func() error { return errorOf(trace.Parse(document)) })
	return n
}
