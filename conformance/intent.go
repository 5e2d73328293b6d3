package conformance

import (
	"encoding/json"
	"strings"

	"github.com/toolgate/toolgate/intent"
)

// CheckIntent checks an IntentRequest: its required members, its context, its
// delegation chain, its script, its relationship, and each digest that it states.
func CheckIntent(document []byte) error {
	var f findings
	f.intent("", document)
	return f.err("intent")
}

// intent returns the intent in normal form, with its digests. That is absent if
// the intent has none.
func (f *findings) intent(file string, document []byte) node {
	n := f.document(file, document)
	n.header(intent.SchemaID)
	n.name("tool_name")
	if args := n.need("args").object(); args != nil {
		n.get("args_digest").covers("the digest of the trimmed arguments", digestOf(trimmed(args)))
	}
	targets := n.need("targets").items()
	for _, step := range n.get("script").need("steps").items() {
		step.name("tool_name")
		step.need("args").object()
		targets = append(targets, step.get("targets").items()...)
	}
	for _, target := range targets {
		target.name("kind")
		target.name("value")
	}
	n.need("context").intentContext()
	n.get("delegation").delegation()
	n.relationship()

	normal, err := normalForm(document)
	f.readable(file, func() error { return err })
	for _, name := range []string{"intent_digest", "script_hash"} {
		if stated := n.get(name); normal == nil {
			stated.digest()
		} else if want, ok := normal[name].(string); ok {
			stated.covers("that of the normal form", want)
		} else if !stated.absent() {
			stated.fail(RuleDigest, "is stated, but there is no script")
		}
	}
	if normal == nil {
		return node{f: f}
	}
	return node{f: f, file: file, value: normal}
}

func (n node) intentContext() {
	n.name("identity")
	n.name("workspace")
	n.name("risk_class")
	n.get("auth_context").object()
	n.get("credential_scopes").texts()
	n.get("environment_fingerprint").text()
	n.get("context_set_digest").digest()
	n.get("context_evidence_mode").evidenceMode()
	n.get("context_refs").texts()
}

func (n node) delegation() {
	requester, holder := strings.TrimSpace(n.name("requester_identity")), ""
	n.get("token_refs").texts()
	for _, link := range n.get("chain").items() {
		if from := strings.TrimSpace(link.name("delegator_identity")); from != holder && from != "" && holder != "" {
			link.get("delegator_identity").fail(RuleDelegation, "is %.80q, but the link before delegates to %.80q", from, holder)
		}
		holder = strings.TrimSpace(link.name("delegate_identity"))
	}
	if holder != requester && holder != "" && requester != "" {
		n.get("chain").fail(RuleDelegation, "ends at %.80q, but the requester is %.80q", holder, requester)
	}
}

// normalForm takes the normal form from package intent, which the contract makes
// the authority on it, and computes the digests afresh.
func normalForm(document []byte) (object, error) {
	request, err := intent.Parse(document)
	if err != nil {
		return nil, err
	}
	in, err := intent.Options{AllowCredentials: true}.Normalize(request)
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(in.Request())
	if err != nil {
		return nil, err
	}
	v, err := decode(text)
	if err != nil {
		return nil, err
	}
	normal := without(v.(object),
		"schema_id", "schema_version", "created_at", "producer_version", "args_digest", "intent_digest", "script_hash", "relationship")
	if script, ok := normal["script"]; ok {
		normal["script_hash"] = digestOf(script)
	}
	normal["intent_digest"] = digestOf(normal)
	normal["args_digest"] = digestOf(normal["args"])
	return normal, nil
}

// trimmed returns arguments as args_digest covers them.
func trimmed(v any) any {
	switch v := v.(type) {
	case string:
		return strings.TrimSpace(v)
	case []any:
		items := make([]any, len(v))
		for i, item := range v {
			items[i] = trimmed(item)
		}
		return items
	case object:
		members := make(object, len(v))
		for name, value := range v {
			members[strings.TrimSpace(name)] = trimmed(value)
		}
		return members
	}
	return v
}
