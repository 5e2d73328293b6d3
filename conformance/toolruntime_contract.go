package conformance

import (
	"encoding/hex"
	"encoding/json"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

func contractCases() []toolCase {
	return []toolCase{
		{name: "versions of v1", run: func(t *trial) {
			r := t.rig()
			for _, v := range []string{"", " V1 ", "v1.3"} {
				r.call("high tide", version(v), named(" Web_Search ")).gives("high tide")
			}
		}},
		{name: "other versions", run: func(t *trial) {
			r := t.rig()
			for _, v := range []string{"v2", "v9", "x", "1", "v10", "v1.", "v1.x"} {
				r.call("hello", version(v)).is(invalidInput, "field", "tool_contract_version", "expected", "v1")
			}
			r.ran(0)
		}},
		{name: "required fields", run: func(t *trial) {
			r := t.rig()
			r.call("hello", named(""), func(q *toolrun.Request) { q.RequestID = " " }).is(invalidInput, "field", "request_id")
			r.call("hello", named(" ")).is(invalidInput, "field", "tool.name")
			r.ran(0)
		}},
		{name: "each status", run: func(t *trial) {
			r := t.rig()
			r.call("héllo, wörld").gives("héllo, wörld")
			r.call(broken()).is(failedForGood)
			r.call(refusing()).is(denied)
		}},
		{name: "text form", run: textForm},
		{name: "unknown tool", run: func(t *trial) {
			r := t.rig()
			r.call("hello", named("other")).is(unsupported)
			r.call("hello", within("elsewhere")).is(unsupported)
			r.ran(0)
		}},
		{name: "nothing to run", run: func(t *trial) {
			t.rig(func(s *setup) { s.tool.Func, s.tool.Endpoint, s.tool.Image, s.tool.Module = nil, "", "", "" }).call("hello").is(badRuntime)
		}},
		{name: "input and input_raw", run: func(t *trial) {
			r, object := t.rig(), func(q *toolrun.Request) { q.Input = map[string]string{"b": "2", "a": "1"} }
			r.call("", object).gives(`{"a":"1","b":"2"}`)
			r.call("raw", object).gives("raw")
		}},
		{name: "bodies", run: httpBodies, on: forms(FormHTTP)},
		{name: "request on the wire", run: externalWire, on: forms(FormExternal)},
		{name: "replies", run: externalReplies, on: forms(FormExternal)},
		{name: "standard input", run: moduleWire, on: forms(FormWasm)},
		{name: "outcomes", run: moduleOutcomes, on: forms(FormWasm)},
		{name: "standard output", on: forms(FormContainer), run: func(t *trial) {
			r := t.rig()
			r.call(printing(`{"status":"error"}` + "\n")).gives(`{"status":"error"}`)
			r.call(toolprobe.Order{Do: toolprobe.Crash, Text: "no"}.String()).is(failedForNow, "isolation_mode", "container")
		}},
		{name: "a type it cannot run", on: forms(FormContainer), run: func(t *trial) {
			t.rig(func(s *setup) { s.tool.Type = toolrun.TypeExternal }).call("hello").is(unsupported)
		}},
	}
}

func textForm(t *trial) {
	a := t.rig().call(failing("error", `{"code":"Quota","reason":"spent","message":"come back","details":{"b":"2","a":"1","blank":" "}}`))
	const start = "tool_status=error tool_code=quota tool_reason=spent retryable=false message=come back a=1 b=2 "
	if a.is("error quota spent false"); a.Error != nil {
		if text := a.Error.Error() + " "; !strings.HasPrefix(text, start) || strings.Contains(text, "blank") {
			t.failf("the text form is %q, want one that starts %q and has no blank detail", text, start)
		}
	}
}

func httpBodies(t *trial) {
	r := t.rig()
	r.call(printing(" plain\n")).gives("plain")
	r.call(printing(`{"status":"ok","request_id":"other","output":{"result":" inner "}}`)).gives("inner")
	r.call(printing(`{"status":"green"}`)).gives(`{"status":"green"}`)
	r.call(printing(`{"tool_contract_version":"v2","status":"ok"}`)).is(badRuntime)
}

func described(s *setup) { s.tool.Capabilities, s.tool.Risk = []string{"net.read"}, "medium" }

func externalWire(t *trial) {
	r := t.rig(described)
	r.call("hello", timeoutMS(90_000), keyed("k")).gives("hello")
	seen := r.server.requests("/tool")[0]
	t.same("the method and headers", []string{seen.method, seen.header.Get("Content-Type"), seen.header.Get("X-Tool-Contract-Version")},
		[]string{"POST", "application/json", "v1"})
	t.sameJSON("the body", seen.body, `{"tool_contract_version":"v1","request_id":"request-1","task_id":"task","namespace":"default","agent":"scout",
		"tool":{"name":"web_search","operation":"invoke","capabilities":["net.read"],"risk_level":"medium"},"input_raw":"hello",
		"runtime":{"mode":"external","timeout_ms":90000},"auth":{},"trace":{"trace_id":"trace-1","span_id":"span-1"},"attempt":1}`)
}

func (t *trial) sameJSON(what, got, want string) {
	t.same(what, string(must(canon.Transform([]byte(got)))), string(must(canon.Transform([]byte(want)))))
}

func externalReplies(t *trial) {
	r := t.rig()
	for body, class := range map[string]string{
		`{}`: succeeded, `{"status":" OK "}`: succeeded, `{"status":"error"}`: failedForGood, `{"status":"denied"}`: denied,
		`{"status":"green"}`: failedForGood, `{"status":"error","error":{"retryable":true}}`: failedForNow,
		``: failedForNow, `null`: failedForNow, `plain`: failedForNow, `{"status":"ok","output":{"result":{}}}`: failedForNow,
		`{"tool_contract_version":"v2","status":"ok","output":[]}`: badRuntime,
	} {
		r.call(printing(body)).is(class)
	}
}

// reported decodes what the probe gave in hexadecimal.
func (a answer) reported() string {
	return string(must(hex.DecodeString(a.is(succeeded).Output.Result)))
}

func moduleWire(t *trial) {
	var got map[string]json.RawMessage
	if err := json.Unmarshal([]byte(t.rig(described).call(order(toolprobe.Wire)).reported()), &got); err != nil {
		panic(err)
	}
	for _, key := range []string{"entrypoint", "max_memory_bytes", "enable_wasi"} {
		t.same("runtime has "+key, strings.Contains(string(got["runtime"]), key), true)
	}
	delete(got, "runtime")
	t.sameJSON("standard input", asJSON(got), `{"contract_version":"v1","namespace":"default","tool":"web_search",
		"input":`+asJSON(order(toolprobe.Wire))+`,"capabilities":["net.read"],"risk_level":"medium","auth":{}}`)
}

func moduleOutcomes(t *trial) {
	const v1 = `{"contract_version":"v1",`
	r := t.rig()
	r.call(printing(v1 + `"status":"ok","output":" x "}` + "\n")).gives("x")
	r.call(printing(v1+`"status":"error"}`)).is(failedForNow, "isolation_mode", "wasm", "contract_version", "v1", "module_status", "error", "tool", "web_search")
	r.call(printing(v1+`"status":"error","error":{"details":{"tool":"mine"}}}`)).is(failedForGood, "tool", "mine")
	r.call(printing(v1 + `"status":"denied"}`)).is(denied)
	for _, stdout := range []string{"", "plain", v1 + `"status":"ok"} more`, `{"status":"ok"}`, `{"contract_version":"v2","status":"ok"}`, v1 + `"status":"green"}`} {
		r.call(printing(stdout)).is(badRuntime)
	}
	r.call(order(toolprobe.Crash)).is(failedForNow)
	r.call(order(toolprobe.Panic)).is(failedForNow)
}
