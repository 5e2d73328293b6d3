package hook_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/store"
)

func TestOnlyAnEndingThatShowsSuccessCounts(t *testing.T) {
	const policy = `
default_verdict: block
rules:
  - {name: first, effect: allow, match: {tool_names: [Bash, Shell, run_shell_command, apply_patch, mcp__a__b]}}
  - {name: then, effect: allow, match: {tool_names: [deploy], after_tools: [Bash, Shell, run_shell_command, apply_patch, mcp__a__b]}}`
	for _, c := range []struct{ before, ending, want string }{
		{claude("1", "Bash", ls), `"tool_response": {"stdout": "", "interrupted": false}`, "ok"},
		{claude("1", "Bash", ls), `"tool_response": {"stdout": "", "interrupted": true}`, "error"},
		{claude("1", "Bash", `{"run_in_background": true}`), `"tool_response": {"stdout": ""}`, "unknown"},
		{codex("1", "Bash", ls), `"tool_response": "FAIL"`, "unknown"},
		{codex("1", "Bash", ls), `"tool_response": "{\"exit_code\": 0}"`, "unknown"},
		{codex("1", "Bash", ls), `"tool_response": {"exit_code": 0}`, "ok"},
		{codex("1", "Bash", ls), `"tool_response": {"exit_code": 1}`, "error"},
		{codex("1", "apply_patch", "{}"), `"tool_response": "Success. Updated a"`, "ok"},
		{codex("1", "mcp__a__b", "{}"), `"tool_response": {"content": []}`, "ok"},
		{codex("1", "mcp__a__b", "{}"), `"tool_response": {"content": [], "isError": true}`, "error"},
		{gemini("run_shell_command", ls), `"tool_response": {"llmContent": "Output: a\nExit Code: 0\nSignal: (none)"}`, "ok"},
		{gemini("run_shell_command", ls), `"tool_response": {"llmContent": "Output: a\nExit Code: 2"}`, "error"},
		{gemini("run_shell_command", ls), `"tool_response": {"llmContent": "a", "error": {"message": "no"}}`, "error"},
		{cursor("1", "Shell", ls), `"tool_output": "{\"exitCode\": 1}"`, "error"},
		{copilot("bash", ls), `"toolResult": {"resultType": "success", "textResultForLlm": "<exited with exit code 1>"}`, "error"},
		{copilot("bash", ls), `"toolResult": {"resultType": "denied"}`, "error"},
		{copilot("bash", ls), `"error": "no"`, "error"},
		{copilotToClaudesHook("Bash", ls), `"tool_result": {"result_type": "success", "text_result_for_llm": "a"}`, "ok"},
	} {
		t.Run(c.ending, func(t *testing.T) {
			r := newRig(t, policy, toolgate.Options{})
			r.expect(c.before, silent)
			r.expect(after(c.before, c.ending), silent)
			r.expectStatuses(c.want)
			next := denied
			if c.want == "ok" {
				next = silent
			}
			r.expect(claude("2", "deploy", "{}"), next)
		})
	}
}

const testsFirst = `
default_verdict: allow
tools: {Bash: {remember: {line: /args/command}}}
rules:
  - {name: ask, effect: require_approval, match: {tool_names: [Bash]}}
  - {name: in-order, effect: allow, match: {tool_names: [deploy]}, require: [{expr: "size(succeeded.Bash) > 0"}]}`

func TestACallThatTheUserApprovedEndsToo(t *testing.T) {
	r := newRig(t, testsFirst, toolgate.Options{})
	r.expect(claude("1", "Bash", ls), asked)
	r.expect(claude("2", "deploy", "{}"), denied)
	r.expect(after(claude("1", "Bash", ls), `"tool_response": {}`), silent)
	r.expect(claude("3", "deploy", "{}"), silent)
	r.expectStatuses("ok", "refused", "unknown")
}

// The sample is a store after claude("1", "Bash", ls) was left to the user.
func TestAStoredCallCanEnd(t *testing.T) {
	text, err := os.ReadFile("testdata/v1/store.json")
	must(t, err)
	var values map[string]json.RawMessage
	must(t, json.Unmarshal(text, &values))
	then := func() time.Time { return time.Date(2026, 5, 14, 7, 0, 0, 0, time.UTC) }
	stored := store.NewMemory(store.Options{Now: then})
	must(t, stored.Update(t.Context(), nil, func(tx *store.Tx) error {
		for key, value := range values {
			tx.Put(key, value, store.Forever)
		}
		return nil
	}))
	r := newRig(t, testsFirst, toolgate.Options{Store: stored, Now: then})
	r.expect(claude("2", "deploy", "{}"), denied)
	r.expect(after(claude("1", "Bash", ls), `"tool_response": {}`), silent)
	r.expect(claude("3", "deploy", "{}"), silent)
}

func TestWithNoIDTheOldestOpenCallEnds(t *testing.T) {
	r := newRig(t, "default_verdict: allow", toolgate.Options{})
	r.expect(copilot("bash", `{"command": "pwd"}`), silent)
	for range 3 {
		r.expect(copilot("bash", `{"command": "ls", "n": 1}`), silent)
	}
	r.expect(copilotToClaudesHook("Bash", `{"command": "ls", "n": 1}`), silent)
	r.expect(after(copilot("bash", `{"n":1,"command":"ls"}`), `"error": "no"`), silent)
	r.expect(after(copilot("bash", `{"n":1,"command":"ls"}`), `"toolResult": {"resultType": "success"}`), silent)
	r.expectStatuses("unknown", "error", "ok", "unknown")
}

func TestResultsAreRedactedInEachAgentsShape(t *testing.T) {
	const policy = "default_verdict: allow\nresult: {redact: {patterns: ['PIN-[0-9]+']}}"
	for _, c := range []struct{ before, ending, want string }{
		{claude("1", "Bash", ls), `"tool_response": {"stdout":"a PIN-1"}`, `"updatedToolOutput":{"stdout":"a [REDACTED]"}`},
		{claude("1", "Bash", ls), `"tool_response": {"stdout": "a"}`, silent},
		{claude("1", "mcp__a__b", ls), `"tool_response": [{"type":"text","text":"PIN-1"}]`, `"updatedToolOutput":[{"type":"text","text":"[REDACTED]"}]`},
		{claude("1", "mcp__a__b", ls), `"tool_response": "{\"a\":\"PIN-1\"}"`, `"updatedToolOutput":"{\"a\":\"[REDACTED]\"}"`},
		{claude("1", "mcp__a__b", ls), `"tool_response": "a PIN-1"`, `"updatedToolOutput":"a [REDACTED]"`},
		{claude("1", "mcp__a__b", ls), `"tool_response": {"content": "a PIN-1"}`, `a [REDACTED]`},
		{codex("1", "Bash", ls), `"tool_response": "a PIN-1"`, `{"decision":"block","reason":"a [REDACTED]"}`},
		{gemini("read_file", ls), `"tool_response": {"llmContent": [{"text":"PIN-1"}]}`, `[REDACTED]`},
		{gemini("read_file", ls), `"tool_response": {"llmContent": "a", "error": {"message": "PIN-1"}}`, `{"decision":"deny","reason":"a"}`},
		{copilot("bash", ls), `"toolResult": {"resultType": "success", "textResultForLlm": "a PIN-1"}`, `"textResultForLlm":"a [REDACTED]"`},
		{copilot("bash", ls), `"error": "a PIN-1"`, `"resultType":"failure","textResultForLlm":"a [REDACTED]"`},
		{cursor("1", "Shell", ls), `"tool_output": "PIN-1"`, silent},
	} {
		r := newRig(t, policy, toolgate.Options{})
		r.expect(c.before, silent)
		if answer := r.expect(after(c.before, c.ending), c.want); strings.Contains(answer, "PIN-") {
			t.Errorf("%s shows the secret", answer)
		}
	}
	r := newRig(t, policy, toolgate.Options{})
	r.expect(claude("1", "Bash", ls), silent)
	r.expect(failure(claude("1", "Bash", ls), `"error": "a PIN-1"`), "a [REDACTED]")
}

func TestAWithheldResultKeepsItsShapeAndSaysWhy(t *testing.T) {
	const policy = "rules: [{name: r, effect: allow, result: {require: [{expr: 'false', message: Not for you.}]}}]"
	r := newRig(t, policy, toolgate.Options{})
	r.expect(claude("1", "Read", ls), silent)
	response := `"tool_response": {"type": "text", "file": {"content": "PIN-1", "filePath": "PIN-2", "numLines": 4471, "more": ["PIN-3"]}}`
	answer := r.expect(after(claude("1", "Read", ls), response), `Not for you.","filePath":"","more":[],"numLines":0},"type":"text"}`)
	r.expect(codex("2", "Bash", ls), silent)
	answer += r.expect(after(codex("2", "Bash", ls), `"tool_response": "PIN-1"`), "Not for you.")
	if strings.Contains(answer, "PIN-") {
		t.Errorf("%s shows the result", answer)
	}
}
