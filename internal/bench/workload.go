package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

// The workload, for every engine: n rules, each allowing one tool for one identity
// under /workspace. The call writes 200 bytes and matches the last rule.

const (
	callPath = "/workspace/notes/today.txt"
	ruleText = "  - {name: rule-%05d, effect: allow, match: {tool_names: [tool_%[1]d], identities: [agent_%[1]d]}, endpoint: {path_allowlist: [/workspace/**]}}\n"
)

var (
	ctx         = context.Background()
	callContent = strings.Repeat("0123456789", 20)
	callArgs    = json.RawMessage(fmt.Sprintf(`{"path":%q,"content":%q}`, callPath, callContent))
)

func lastTool(n int) string     { return fmt.Sprintf("tool_%d", n-1) }
func lastIdentity(n int) string { return fmt.Sprintf("agent_%d", n-1) }

func policyText(n int) []byte {
	text := []byte("default_verdict: block\ntools: {'*': {targets: [{arg: /path, kind: path, operation: write}]}}\nrules:\n")
	for i := range n {
		text = fmt.Appendf(text, ruleText, i)
	}
	return text
}

func policyOf(n int) *gate.Policy { return must(gate.ParsePolicy(policyText(n))) }

func requestOf(n int) intent.Request {
	return intent.Request{
		ToolName: lastTool(n), Args: callArgs, Targets: []intent.Target{{Kind: intent.KindPath, Value: callPath, Operation: "write"}},
		Context: intent.Context{Identity: lastIdentity(n), Workspace: "/workspace", RiskClass: intent.RiskHigh},
	}
}

func cedarOf(n int) func() {
	var text []byte
	for i := range n {
		text = fmt.Appendf(text, `permit(principal == Agent::"agent_%d", action == Action::"tool_%[1]d", resource) when { context.path like "/workspace/*" };`, i)
	}
	policies, entities := must(cedar.NewPolicySetFromBytes("bench.cedar", text)), cedar.EntityMap{}
	request := cedar.Request{
		Principal: cedar.NewEntityUID("Agent", cedar.String(lastIdentity(n))), Action: cedar.NewEntityUID("Action", cedar.String(lastTool(n))),
		Resource: cedar.NewEntityUID("File", callPath),
		Context:  cedar.NewRecord(cedar.RecordMap{"path": cedar.String(callPath), "content": cedar.String(callContent)}),
	}
	return func() {
		decision, _ := cedar.Authorize(policies, entities, request)
		expect(decision == cedar.Allow, "cedar-go")
	}
}

// opaOf is a prepared query, handed the call as Go values.
func opaOf(n int) func() {
	text := []byte("package bench\ndefault allow := false\n")
	for i := range n {
		text = fmt.Appendf(text, "allow if {\ninput.tool == \"tool_%d\"\ninput.identity == \"agent_%[1]d\"\nstartswith(input.args.path, \"/workspace/\")\n}\n", i)
	}
	query := must(rego.New(rego.Query("data.bench.allow"), rego.Module("bench.rego", string(text))).PrepareForEval(ctx))
	input := map[string]any{"tool": lastTool(n), "identity": lastIdentity(n), "args": map[string]any{"path": callPath, "content": callContent}}
	option := rego.EvalInput(input)
	return func() { expect(must(query.Eval(ctx, option)).Allowed(), "OPA") }
}
