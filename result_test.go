package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const resultPolicy = `
default_verdict: allow
result: {redact: {patterns: ['pin \d+']}}
tools:
  "db_*": {result: {redact: {keys: [ssn]}}}
  db_read: {show: [/sql, /to/*, /absent]}
rules:
  - {name: pay, effect: allow, match: {args: {/pay: {equals: true}}}, result: {redact: {pointers: [/pay]}}}
  - {name: later, effect: block, match: {tool_names: [next], after_tools: [db_read]}}
  - {name: sooner, effect: allow, match: {tool_names: [step], after_tools: [db_read]}}
  - {name: never, priority: 1, effect: block, match: {tool_names: [step]}, description: Not told., message: Read first.}`

func (r *rig) returning(tool, result string, toolErr error) (string, error) {
	shown, err := r.Do(r.t.Context(), toolgate.Call{Tool: tool}, func(context.Context, json.RawMessage) (json.RawMessage, error) {
		return json.RawMessage(result), toolErr
	})
	return string(shown), err
}

func TestEverySectionThatCoversACallApplies(t *testing.T) {
	r := startLogging(t, resultPolicy, toolgate.Options{})
	const given = `{"a":"pin 1","pay":true,"ssn":2}`
	const want = `{"a":"[REDACTED]","pay":"[REDACTED]","ssn":"[REDACTED]"}`
	got, err := r.Do(t.Context(), toolgate.Call{Tool: "DB_read", Args: json.RawMessage(given)}, r.echo)
	if string(got) != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
	logged := r.calls()[0].Result
	if logged.Digest != canon.Sum([]byte(given)) || logged.RedactedDigest != canon.Sum([]byte(want)) || logged.Redactions != 3 {
		t.Errorf("the log has %+v", logged)
	}
}

func TestAToolsErrorIsRedactedAndKeepsItsKind(t *testing.T) {
	r := newRig(t, resultPolicy, toolgate.Options{})
	_, err := r.returning("db_read", "", fmt.Errorf("pin 12: %w", io.EOF))
	if !errors.Is(err, io.EOF) || err.Error() != "[REDACTED]: EOF" {
		t.Errorf("got %v", err)
	}
}

func TestAWithheldResultIsNoRefusalAndNoSuccess(t *testing.T) {
	r := startLogging(t, resultPolicy, toolgate.Options{})
	got, err := r.returning("db_read", `{"ssn":1`, nil)
	_, withheld := errors.AsType[*toolgate.Withheld](err)
	if got != "" || !withheld || isRefusal(err) || !strings.Contains(err.Error(), "did run") {
		t.Errorf("got %s, %v", got, err)
	}
	r.expect(gate.Block, "matched_rule_never", "step", "")
	r.expect(gate.Block, "matched_rule_later", "next", "")
	calls := r.calls()
	if logged := calls[0].Result; !logged.Withheld || logged.Status != session.Succeeded || logged.RedactedDigest != "" {
		t.Errorf("the log has %+v", logged)
	}
	if told := strings.Join(calls[1].Messages, " "); !strings.Contains(told, "Read first.") || strings.Contains(told, "Not told.") {
		t.Errorf("the log has the messages %q", told)
	}
}

func TestADetachedPermitKeepsItsRules(t *testing.T) {
	shared := store.NewMemory(store.Options{})
	id, err := newRig(t, resultPolicy, toolgate.Options{Store: shared}).begin("db_read", "").Detach(t.Context())
	noError(t, err)
	permit, err := newRig(t, "default_verdict: block", toolgate.Options{Store: shared}).Resume(t.Context(), id)
	noError(t, err)
	got, err := permit.End(t.Context(), json.RawMessage(`[{"ssn":1},"pin 2"]`), nil)
	if string(got) != `[{"ssn":"[REDACTED]"},"[REDACTED]"]` || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestShadowModeOnlyLogsWhatItWouldRedact(t *testing.T) {
	r := startLogging(t, resultPolicy, toolgate.Options{Shadow: true})
	for _, result := range []string{`{"ssn":1}`, `not JSON`} {
		if got, err := r.returning("db_read", result, nil); got != result || err != nil {
			t.Errorf("got %s, %v", got, err)
		}
	}
	calls := r.calls()
	if first, second := calls[0].Result, calls[1].Result; !first.Shadow || first.Redactions != 1 || !second.Shadow || !second.Withheld {
		t.Errorf("the log has %+v and %+v", first, second)
	}
}

func TestWhereNoResultIsSeen(t *testing.T) {
	r := startLogging(t, resultPolicy, toolgate.Options{RawCapture: true})
	d, err := r.DecideCall(t.Context(), toolgate.Call{Tool: "db_read"})
	if err != nil || d.Verdict != gate.Block || !d.Outcome.Has(gate.ReasonResultNotCheckable) {
		t.Errorf("got %v, %v", d, err)
	}
	fixed := judge.Option[toolgate.CallOption](func(o *judge.Options) { o.Output = judge.OutputFixed })
	r.expect(gate.Block, gate.ReasonResultNotCheckable, "other", `{"pay":true}`, fixed)
	r.expect(gate.Allow, gate.ReasonDefaultAllow, "other", "", fixed)
	r.expect(gate.Allow, gate.ReasonDefaultAllow, "db_read", "")

	calls := r.calls()
	for i, call := range calls {
		if call.ResultUnchecked != (i == 2) {
			t.Errorf("call %d: unchecked is %t", i, call.ResultUnchecked)
		}
	}
	comparison, err := toolgate.Replay(t.Context(), r.Policy(), func(yield func(*session.Call, error) bool) {
		for _, call := range calls {
			yield(call, nil)
		}
	})
	if err != nil || comparison.Total != len(calls) || len(comparison.Changes) != 0 {
		t.Errorf("the same policy replays as %+v, %v", comparison, err)
	}
}

func TestShownArguments(t *testing.T) {
	r := startLogging(t, resultPolicy, toolgate.Options{})
	r.try("db_read", `{"sql":"at pg://u:pw@h","to":["a",1],"other":1}`)
	r.try("db_read", `{"sql":"`+strings.Repeat("é", 2000)+`"}`)
	r.try("db_read", `{"sql":"select","SQL":"drop"}`)
	r.try("other", `{"sql":"select"}`)
	calls := r.calls()
	if want := map[string]string{"/sql": "at pg://u:[REDACTED]@h", "/to/*": `["a",1]`}; !reflect.DeepEqual(calls[0].Shown, want) {
		t.Errorf("shown: %q", calls[0].Shown)
	}
	if cut := calls[1].Shown["/sql"]; len(cut) > 2048 || !strings.HasSuffix(cut, "é…") {
		t.Errorf("a long one has %d bytes", len(cut))
	}
	if !strings.Contains(calls[2].Shown["/sql"], "AMBIGUOUS") || calls[3].Shown != nil {
		t.Errorf("shown: %q and %q", calls[2].Shown, calls[3].Shown)
	}
}

func TestAdviceOnAWithheldResultDoesNotQuoteTheToolsError(t *testing.T) {
	r := newRig(t, `{default_verdict: allow, result: {redact: {keys: [ssn]}}}`, toolgate.Options{})
	broken := func(context.Context, json.RawMessage) (json.RawMessage, error) {
		return json.RawMessage(`{"ssn": "07`), errors.New("cannot parse ssn 078")
	}
	_, err := r.Do(t.Context(), toolgate.Call{Tool: "get"}, broken)
	text := toolgate.Advise(err).Text
	if !strings.Contains(text, "also failed") || strings.Contains(text, "078") {
		t.Errorf("the model is told: %s", text)
	}
}
