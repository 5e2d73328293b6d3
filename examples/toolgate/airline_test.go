package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/policytest"
	"github.com/toolgate/toolgate/internal/testkit"
)

// A recordedCall is a call that an airline's support agent made in τ-bench.
type recordedCall struct {
	Run    string         `json:"run"`
	Tool   string         `json:"tool"`
	Args   jsontext.Value `json:"args"`
	OK     bool           `json:"ok"`
	Result jsontext.Value `json:"result"`
	Facts  jsontext.Value `json:"facts"`
	// Broke names the rules that the call breaks. It is model-labelled.
	Broke []string `json:"broke"`
}

func loadRecordedCalls(t *testing.T) []recordedCall {
	data, err := os.ReadFile(testkit.Shared(t, "upstream/tau-bench/calls.jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	var calls []recordedCall
	for line := range bytes.Lines(data) {
		var call recordedCall
		if err := json.Unmarshal(line, &call); err != nil {
			t.Fatal(err)
		}
		calls = append(calls, call)
	}
	return calls
}

// asTestFile makes each run a session, at the time that the benchmark gives its agent.
func asTestFile(recorded []recordedCall, withFacts bool) policytest.File {
	now := time.Date(2024, time.May, 15, 15, 0, 0, 0, time.FixedZone("EST", -5*60*60))
	file := policytest.File{Path: "calls.jsonl"}
	for i, r := range recorded {
		call := policytest.Call{Line: i + 1, Tool: r.Tool, Args: r.Args, Session: r.Run, At: now, Result: r.Result}
		if !r.OK {
			call.Error = "the tool failed"
		}
		if withFacts {
			call.Facts = r.Facts
		}
		file.Calls = append(file.Calls, call)
	}
	return file
}

// An airlineCount counts the calls by their mark, and by whether they were refused.
type airlineCount struct{ markedRefused, markedAllowed, othersRefused, othersAllowed int }

func (c *airlineCount) add(marked, refused bool) {
	switch {
	case marked && refused:
		c.markedRefused++
	case marked:
		c.markedAllowed++
	case refused:
		c.othersRefused++
	default:
		c.othersAllowed++
	}
}

// TestAirline holds the counts that docs/testing.md gives.
func TestAirline(t *testing.T) {
	recorded := loadRecordedCalls(t)
	for _, c := range []struct {
		policy    string
		withFacts bool
		want      airlineCount
	}{
		{"with-facts.yaml", true, airlineCount{markedRefused: 47, othersAllowed: 477}},
		{"from-results.yaml", false, airlineCount{markedRefused: 47, othersAllowed: 477}},
	} {
		t.Run(c.policy, func(t *testing.T) {
			policy, err := loader().Load(filepath.Join("..", "policies", "airline", c.policy))
			if err != nil {
				t.Fatal(err)
			}
			outcomes, err := asTestFile(recorded, c.withFacts).Play(t.Context(), policy, toolgate.Options{})
			if err != nil {
				t.Fatal(err)
			}
			var got airlineCount
			for i, outcome := range outcomes {
				marked := len(recorded[i].Broke) > 0
				refused := outcome.Verdict != gate.Allow
				got.add(marked, refused)
				if marked != refused {
					t.Logf("line %d: %s breaks %v, and got %s %s", outcome.Line, outcome.Tool, recorded[i].Broke, outcome.Verdict, outcome.Message)
				}
				// A broken expression refuses too, and must not be counted as a catch.
				if slices.Contains(outcome.Reasons, gate.ReasonConditionNotEvaluable) {
					t.Errorf("line %d: %s", outcome.Line, outcome.Message)
				}
			}
			if got != c.want {
				t.Errorf("got %+v, want %+v", got, c.want)
			}
		})
	}
}
