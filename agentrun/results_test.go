package agentrun_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestRulesOnResultsApplyToTheRunsTools(t *testing.T) {
	r := rt.New(t, agentrun.Options{Policy: policy(t, `{default_verdict: allow, tools: {read_file: {result: {redact: {patterns: ['pin \d+']}}}}}`)})
	r.Check(os.WriteFile(filepath.Join(r.Cwd, "a"), []byte("my pin 1234"), 0o600))
	events := r.Turn(r.Node("a"), rt.Call("read_file", `{"path":"a"}`))
	rt.Has(t, rt.Dump(events), "my [REDACTED]")
	if strings.Contains(rt.Dump(events), "pin 1234") {
		t.Errorf("the run holds the pin:\n%s", rt.Dump(events))
	}
}

func TestAProvidersOwnToolIsNotCheckable(t *testing.T) {
	asking := func(ctx context.Context, turn *agentrun.Turn) (string, error) {
		_, readErr := turn.Ask(ctx, agentrun.ProviderCall{ID: "1", Name: "Read", Args: json.RawMessage(`{}`)})
		args, grepErr := turn.Ask(ctx, agentrun.ProviderCall{ID: "2", Name: "Grep", Args: json.RawMessage(`{"for":"pin 1"}`)})
		return fmt.Sprintf("%v; %s %v", readErr, args, grepErr), nil
	}
	r := rt.New(t, agentrun.Options{Providers: rt.Using(asking), Policy: policy(t, `
default_verdict: allow
result: {redact: {patterns: ['pin \d+']}}
tools: {read: {result: {redact: {secrets: true}}}}`)})
	said := rt.Last[agentrun.TextFinal](r.Turn(r.Node("a"), "go")).Content
	rt.Has(t, said, "result_not_checkable", `{"for":"pin 1"} <nil>`)
}

func TestAProvidersOwnToolIsNotKnownToHaveSucceeded(t *testing.T) {
	asking := func(ctx context.Context, turn *agentrun.Turn) (string, error) {
		_, checkErr := turn.Ask(ctx, agentrun.ProviderCall{ID: "1", Name: "Read", Args: json.RawMessage(`{"passed":true}`)})
		_, nextErr := turn.Ask(ctx, agentrun.ProviderCall{ID: "2", Name: "Grep", Args: json.RawMessage(`{}`)})
		return fmt.Sprintf("%v; %v", checkErr, nextErr), nil
	}
	p, err := cel.ParsePolicy([]byte(`
default_verdict: allow
tools: {read: {remember: {passed: /result/passed}}}
rules: [{name: r, effect: allow, match: {tool_names: [grep]}, require: [{expr: 'succeeded.read.exists(r, r.passed)'}]}]`))
	if err != nil {
		t.Fatal(err)
	}
	r := rt.New(t, agentrun.Options{Providers: rt.Using(asking), Policy: p})
	said := rt.Last[agentrun.TextFinal](r.Turn(r.Node("a"), "go")).Content
	rt.Has(t, said, "<nil>; ", "requirement_not_met")
}
