package service

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

const (
	postEvaluation  = "POST " + evaluationPath
	postEvaluations = "POST " + evaluationsPath
)

// asking returns the members of an evaluation. With args "" it has no arguments.
func asking(tool, args string) string {
	properties := ""
	if args != "" {
		properties = `,"properties":{"arguments":` + args + `}`
	}
	return fmt.Sprintf(`"subject":{"type":"identity","id":"bot"},"action":{"name":"tools/call"%s},"resource":{"type":"tool","id":%q}`, properties, tool)
}

func TestAnEvaluationIsJudgedSignedAndRecorded(t *testing.T) {
	f := newFixture(t, setup{})
	body := `{` + asking("ping", `{"a":1}`) + `,"context":{"session_id":"s","agent":"x"},"unknown":1}`
	got := send(t, f.url, agentToken, postEvaluation, body, "X-Request-ID", "r-7").is(200).has("decision", "true")
	if got.header.Get("X-Request-ID") != "r-7" {
		t.Error("X-Request-ID is not echoed")
	}
	_, err := trace.Verify([]byte(got.at("context/trace")), sign.KeySet{f.guard.PublicKey()})
	check(t, err)
	f.kim("GET /v1/log", "").is(200).has("calls/0/identity", `"bot"`).has("calls/0/session", `"s"`).has("calls/0/status", `"unknown"`)

	for tool, reason := range map[string]string{"drop": "block", "rehearse": "dry_run", "get_report": "result_not_checkable"} {
		f.agent(postEvaluation, `{`+asking(tool, `{}`)+`}`).is(200, reason).has("decision", "false")
	}
}

func TestAnEvaluationTakesUpAnApproval(t *testing.T) {
	f := newFixture(t, setup{})
	body := `{` + asking("wire", `{"to":1}`) + `}`
	id := f.agent(postEvaluation, body).is(200).has("decision", "false").string("context/approval_id")
	// The answer cannot carry other arguments, so an edit would let the original run.
	f.kim("POST /v1/approvals/"+id, `{"state":"modified","args":{"to":2}}`).is(400)
	f.kim("POST /v1/approvals/"+id, `{"state":"approved"}`).is(200)
	f.agent(postEvaluation, body).is(200).has("decision", "true")
	f.agent(postEvaluation, body).is(200).has("decision", "false")
}

// A request that the calls API parked may be edited, and the same call may then come as an evaluation.
func TestAnEditNeverPermitsTheOriginalArguments(t *testing.T) {
	f := newFixture(t, setup{})
	id := f.park(`{"tool":"wire","args":{"to":1},"identity":"bot"}`)
	f.kim("POST /v1/approvals/"+id, `{"state":"modified","args":{"to":2}}`).is(200)
	f.agent(postEvaluation, `{`+asking("wire", `{"to":1}`)+`}`).is(200).has("decision", "false")
}

func TestAbsentArgumentsAreUnknown(t *testing.T) {
	f := newFixture(t, setup{policy: `
default_verdict: allow
tools:
  mapped: {targets: [{arg: /path, kind: path, operation: read, default: ""}]}
  remembered: {remember: {id: /args/id}}
budgets:
  each: {max: 5, per: [/id]}
  all: {max: 5}
rules:
  - {name: a, effect: block, match: {tool_names: [tested], args: {/force: {equals: true}}}}
  - {name: b, effect: block, match: {tool_patterns: ["when_*"], when: has(args.force)}}
  - {name: c, effect: allow, match: {tool_names: [required]}, require: [{expr: size(args) == 0}]}
  - {name: d, effect: allow, match: {tool_names: [spent]}, spend: [{budget: each}]}
  - {name: e, effect: allow, match: {tool_names: [counted], when: identity == "bot"}, spend: [{budget: all}]}
  - {name: f, effect: block, match: {identities: [other], when: has(args.force)}}
  - {name: g, effect: require_approval, match: {tool_names: [asked]}}
`})
	for _, tool := range []string{"mapped", "remembered", "tested", "when_x", "required", "spent"} {
		f.agent(postEvaluation, `{`+asking(tool, "")+`}`).is(200, "arguments_unknown").has("decision", "false")
	}
	for _, tool := range []string{"remembered", "when_x", "required"} {
		f.agent(postEvaluation, `{`+asking(tool, "{}")+`}`).is(200).has("decision", "true")
	}
	for _, tool := range []string{"counted", "plain"} {
		f.agent(postEvaluation, `{`+asking(tool, "")+`}`).is(200).has("decision", "true")
	}

	f.agent(postEvaluation, `{`+asking("asked", "")+`}`).is(200, "without seeing its arguments").has("decision", "false")
	f.kim("GET /v1/approvals", "").is(200).has("approvals", "[]")
}

func TestAWrongEvaluationGets400(t *testing.T) {
	f := newFixture(t, setup{})
	good := `{` + asking("ping", `{}`) + `}`
	for _, c := range []struct{ old, new, cause string }{
		{good, ``, "JSON object"},
		{`"subject"`, `"object"`, "subject.type"},
		{`"id":"bot"`, `"id":""`, "subject.id"},
		{`"id":"bot"`, `"id":7`, "/subject/id"},
		{`"id":"bot"`, `"id":"bot","properties":7`, "/subject/properties"},
		{`"name"`, `"verb"`, "action.name"},
		{`"type":"tool",`, ``, "resource.type"},
		{`"arguments":{}`, `"arguments":"{}"`, "arguments must be"},
		{`"subject"`, `"context":[],"subject"`, "/context"},
	} {
		for _, line := range []string{postEvaluation, postEvaluations} {
			f.agent(line, strings.Replace(good, c.old, c.new, 1)).is(400, c.cause)
		}
	}
	send(t, f.url, agentToken, postEvaluation, good, "Content-Type", "text/plain").is(400)
}

func TestEvaluationsTakeDefaultsAndEndAsTheirSemanticSays(t *testing.T) {
	f := newFixture(t, setup{})
	const drop = `{"resource":{"type":"tool","id":"drop"}}`
	for _, c := range []struct{ semantic, items, want string }{
		{"execute_all", drop + `,{},{"resource":{}},{"subject":7},7,{}`, "false true false false false true"},
		{"deny_on_first_deny", `{},` + drop + `,{}`, "true false"},
		{"permit_on_first_permit", drop + `,{},` + drop, "false true"},
	} {
		body := fmt.Sprintf(`{%s,"evaluations":[%s],"options":{"evaluations_semantic":%q}}`, asking("ping", "{}"), c.items, c.semantic)
		got := f.agent(postEvaluations, body).is(200)
		var decisions []string
		for i := 0; got.at("evaluations/"+strconv.Itoa(i)) != ""; i++ {
			decisions = append(decisions, got.at("evaluations/"+strconv.Itoa(i)+"/decision"))
		}
		if strings.Join(decisions, " ") != c.want {
			t.Errorf("%s: got %v, want %s", c.semantic, decisions, c.want)
		}
	}

	defaults := `{` + asking("ping", "{}")
	f.agent(postEvaluations, defaults+`,"evaluations":[{"action":{}}]}`).is(200).has("evaluations/0/context/error/message", `"action.name is required"`)
	f.agent(postEvaluations, defaults+`,"evaluations":[]}`).is(200).has("decision", "true")
	f.agent(postEvaluations, defaults+`,"options":{"evaluations_semantic":"all"}}`).is(400, "execute_all")
	f.agent(postEvaluations, defaults+`,"evaluations":[`+strings.Repeat("{},", maxEvaluations)+`{}]}`).is(400, "limit")
}

func TestTheMetadataNamesTheURLThatWasAsked(t *testing.T) {
	f := newFixture(t, setup{service: Options{URL: "https://gate.example.com"}})
	f.agent("GET "+configurationPath, "").is(200).
		has("policy_decision_point", strconv.Quote(f.url)).has("access_evaluations_endpoint", strconv.Quote(f.url+evaluationsPath))
	send(t, f.url, agentToken, "GET "+configurationPath, "", "Host", "gate.example.com").is(200).
		has("policy_decision_point", `"https://gate.example.com"`)
}
