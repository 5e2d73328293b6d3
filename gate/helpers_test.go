package gate_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func parse(t testing.TB, text string) *gate.Policy {
	t.Helper()
	p, err := gate.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// call normalises an intent by ann in /work, with the members of extra over the defaults.
func call(t testing.TB, tool, extra string) *intent.Normalized {
	t.Helper()
	r := intent.Request{ToolName: tool, Context: intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskHigh}}
	if err := json.Unmarshal([]byte("{"+extra+"}"), &r); err != nil {
		t.Fatal(err)
	}
	in, err := intent.Normalize(r)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

func target(kind, value, operation string) string {
	text, _ := json.Marshal([]intent.Target{{Kind: intent.TargetKind(kind), Value: value, Operation: operation}})
	return `"targets":` + string(text)
}

// noon is the time of the tests' decisions.
var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

// oneRule is a policy that blocks all but what the rule r, with these keys, allows.
func oneRule(t testing.TB, keys string) *gate.Policy {
	t.Helper()
	return parse(t, "default_verdict: block\nrules: [{name: r, effect: allow, "+keys+"}]")
}

// script is the member of an intent with these steps, each a tool and then, after a comma, more members.
func script(steps ...string) string {
	objects := make([]string, len(steps))
	for i, step := range steps {
		tool, members, hasMembers := strings.Cut(step, ",")
		objects[i] = `{"tool_name":"` + tool + `"`
		if hasMembers {
			objects[i] += "," + members
		}
		objects[i] += "}"
	}
	return `"script":{"steps":[` + strings.Join(objects, ",") + `]}`
}

// summary is the verdict and all the reasons but the rules' own, as in "block agent_expired".
func summary(out gate.Outcome) string {
	words := []string{string(out.Verdict)}
	for _, reason := range out.Reasons() {
		if !strings.HasPrefix(string(reason), "matched_rule_") {
			words = append(words, string(reason))
		}
	}
	return strings.Join(words, " ")
}

func wantSummary(t *testing.T, name string, out gate.Outcome, want string) {
	t.Helper()
	if got := summary(out); got != want {
		t.Errorf("%s:\n got %s\nwant %s", name, got, want)
	}
}

func wantEqual[T any](t *testing.T, name string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", name, got, want)
	}
}
