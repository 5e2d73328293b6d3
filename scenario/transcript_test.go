package scenario_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/sign"
)

const callsPath = "artifacts/tool_calls.json"

// busyPack has every kind of call: new and repeated, before and after the end.
func busyPack(t *testing.T) (*Runpack, Status) {
	ctx, e := t.Context(), newEngine(Options{}, always(value(`true`)))
	must(e.Define(ctx, pipeline()))
	must(e.Start(ctx, "p", StartRequest{RunKey: runKey, StartedAt: Logical(0), IssueEntryPackets: true}))
	status := func() Status {
		return must(e.Status(ctx, "p", StatusRequest{RunKey: runKey, RequestedAt: Logical(3), CorrelationID: new("c")}))
	}
	submit := func(text string) error {
		_, err := e.Submit(ctx, "p", SubmitRequest{RunKey: runKey, SubmittedAt: Logical(4), Payload: Payload{Kind: PayloadJSON, Value: []byte(text)}})
		return err
	}
	first := status()
	must(e.Trigger(ctx, "p", Trigger{RunKey: runKey, TriggerID: "a", Kind: Tick, Time: Logical(1), Payload: &Payload{Kind: PayloadJSON, Value: []byte(`[1.0,1e20]`)}}))
	next(t, e, "b", 2)
	status()
	check(submit(`1`))
	next(t, e, "init", 5) // call 6
	check(submit(`1`))
	wantErr(t, submit(`2`), ErrConflict, "")
	next(t, e, "c", 100)
	next(t, e, "a", 101) // call 10
	next(t, e, "d", 102)
	status()
	return must(e.Export(ctx, "p", ExportRequest{RunKey: runKey, GeneratedAt: Logical(103)})), first
}

func TestToolCallsAreRecomputed(t *testing.T) {
	pack, first := busyPack(t)
	var honest []ToolCall
	check(json.Unmarshal(pack.Files[callsPath], &honest))
	verify := func(edit func(calls []ToolCall) []ToolCall) error {
		calls := edit(slices.Clone(honest))
		for i := range calls {
			calls[i].CallID = fmt.Sprint("call-", i+1)
		}
		pack.Files[callsPath] = must(canon.Marshal(calls))
		_, err := Verify(rehashed(pack), VerifyOptions{})
		return err
	}
	check(verify(slices.Clone))
	check(verify(func(calls []ToolCall) []ToolCall {
		first.IssuedPacketIDs = []string{}
		calls[0].ResponseHash = Digest(canon.Sum(must(canon.Transform([]byte(`{"namespace_id":2,` + asJSON(first)[1:])))))
		return calls
	}))

	other, unlogged := Digest(canon.Sum(nil)), []int{6, 7, 8, 10, 11} // their requests are in no log
	for i := range honest {
		place := fmt.Sprintf("tool call %d:", i+1)
		wantErr(t, verify(func(c []ToolCall) []ToolCall { c[i].ResponseHash = other; return c }), sign.ErrVerification, place)
		wantErr(t, verify(func(c []ToolCall) []ToolCall { c[i].Method = "scenario.skip"; return c }), sign.ErrVerification, place)
		if !slices.Contains(unlogged, i+1) {
			wantErr(t, verify(func(c []ToolCall) []ToolCall { c[i].RequestHash = other; return c }), sign.ErrVerification, place)
			wantErr(t, verify(func(c []ToolCall) []ToolCall { c[i].CalledAt = Logical(999); return c }), sign.ErrVerification, place)
			wantErr(t, verify(func(c []ToolCall) []ToolCall { c[i].CorrelationID = new("x"); return c }), sign.ErrVerification, place)
		}
	}
	for text, edit := range map[string]func([]ToolCall) []ToolCall{
		"1 decisions and 1 submissions belong to no tool call": func(c []ToolCall) []ToolCall { return c[:4] },
		"tool call 2: its request":                             func(c []ToolCall) []ToolCall { c[1].Method = "scenario.next"; return c },
		"tool call 3: its response":                            func(c []ToolCall) []ToolCall { c[2], c[3] = c[3], c[2]; return c },
		"tool call 13: its response":                           func(c []ToolCall) []ToolCall { return append(c, c[5]) },
	} {
		wantErr(t, verify(edit), sign.ErrVerification, text)
	}
}

func TestStatusAnswersCannotOutgrowTheLimit(t *testing.T) {
	spec := pipeline()
	spec.Stages[1].EntryPackets[0].PacketID = strings.Repeat("p", 20_000)
	e := started(t, Options{}, always(value(`true`)), spec)
	for i := range 60 {
		next(t, e, fmt.Sprint(i), 1)
		must(e.Status(t.Context(), "p", StatusRequest{RunKey: runKey, RequestedAt: Logical(1)}))
	}
	pack := rehashed(must(e.Export(t.Context(), "p", ExportRequest{RunKey: runKey, GeneratedAt: Logical(1)})))
	must(Verify(pack, VerifyOptions{}))
	_, err := Verify(pack, VerifyOptions{MaxFileBytes: 64 << 10})
	wantErr(t, err, canon.ErrLimit, "status calls")
}
