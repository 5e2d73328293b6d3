package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"time"

	"github.com/gowebpki/jcs"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/sign"
)

const oneSignature = "one `ed25519.Sign`"

var key = sign.GenerateKey()

func gateRows() []row {
	return []row{
		{name: "`Evaluate`, 10 rules", against: "cedar-go", atMost: 0.5, measure: func() timing { return compare(evaluate(10), cedarOf(10)) }},
		{name: "`Evaluate`, 10,000 rules", against: "its own at 10", atMost: 1.5, measure: func() timing { return compare(evaluate(10_000), evaluate(10)) }},
		{name: "`Normalize` with digests, then `Evaluate`", against: "OPA's prepared query", atMost: 0.5, measure: func() timing {
			return compare(normalizeAndEvaluate(10), opaOf(10))
		}},
		{name: "`Guard.Decide`, 10 rules", against: oneSignature, atMost: 1.5, measure: func() timing { return compare(decide(10), signOnce()) }},
		{name: "`Guard.Decide`, 10,000 rules", against: oneSignature, atMost: 1.5, measure: func() timing { return compare(decide(10_000), signOnce()) }},
		{name: "`Guard.Do`, nothing on disk", against: oneSignature, measure: func() timing {
			return compare(do(guardOf(policyOf(10), toolgate.Options{})), signOnce())
		}},
		{name: "`canon.Transform` of a 2 KB trace", against: "`jcs.Transform`", atLeast: 6, measure: transform},
		{name: "Loading 10,000 rules", against: "loading 1,000", atMost: 15, measure: func() timing { return compare(load(10_000), load(1_000)) }},
	}
}

func signOnce() func() {
	digest := make([]byte, 32)
	return func() { ed25519.Sign(key, digest) }
}

func evaluate(n int) func() {
	p, in, facts := policyOf(n), must(intent.Normalize(requestOf(n))), gate.Facts{Now: time.Now()}
	return func() { expect(p.Evaluate(in, facts).Verdict == gate.Allow, "Evaluate") }
}

func normalizeAndEvaluate(n int) func() {
	p, r, facts := policyOf(n), requestOf(n), gate.Facts{Now: time.Now()}
	return func() { expect(p.Evaluate(must(intent.Normalize(r)), facts).Verdict == gate.Allow, "Evaluate") }
}

// guardOf returns a guard whose bare calls are those of the last of ten rules.
func guardOf(p *gate.Policy, opts toolgate.Options) *toolgate.Guard {
	opts.Signer, opts.Identity, opts.Workspace = key, lastIdentity(10), "/workspace"
	return must(toolgate.New(p, opts))
}

func decide(n int) func() {
	g, r := guardOf(policyOf(n), toolgate.Options{}), requestOf(n)
	return func() { expect(must(g.Decide(ctx, r)).Verdict == gate.Allow, "Decide") }
}

func do(g *toolgate.Guard) func() {
	call, result := toolgate.Call{Tool: lastTool(10), Args: callArgs}, json.RawMessage(`{"written":200}`)
	tool := func(context.Context, json.RawMessage) (json.RawMessage, error) { return result, nil }
	return func() { must(g.Do(ctx, call, tool)) }
}

// transform uses a trace in the order of its struct, so that its keys need sorting.
func transform() timing {
	text := must(json.Marshal(must(guardOf(policyOf(10), toolgate.Options{}).Decide(ctx, requestOf(10), toolgate.WithSession("session-1"))).Trace()))
	expect(bytes.Equal(must(canon.Transform(text)), must(jcs.Transform(text))), "Transform")
	t := compare(func() { must(canon.Transform(text)) }, func() { must(jcs.Transform(text)) })
	t.note = fmt.Sprintf("%d bytes", len(text))
	return t
}

func load(n int) func() {
	text := policyText(n)
	return func() { must(gate.ParsePolicy(text)) }
}
