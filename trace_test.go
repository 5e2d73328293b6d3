package toolgate_test

import (
	"bytes"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// loggedTraces closes the Guard, and returns the traces in its folder.
func loggedTraces(t *testing.T, r *rig, dir string) (traces [][]byte) {
	t.Helper()
	noError(t, r.Close())
	for c, err := range evidence.RecordedCalls(dir, pack.Options{Keys: sign.KeySet{r.PublicKey()}}) {
		noError(t, err)
		traces = append(traces, bytes.Clone(c.TraceJSON))
	}
	return traces
}

func scriptOf(tools ...string) intent.Request {
	req := intent.Request{
		Script: new(intent.Script), SkillProvenance: &intent.Skill{SkillName: "s", Source: "registry", Publisher: "p"},
		Context: intent.Context{Identity: "a", Workspace: "/w", RiskClass: "high", AgentIdentity: &intent.AgentIdentity{Owner: "o"}},
	}
	for _, tool := range tools {
		req.Script.Steps = append(req.Script.Steps, intent.Step{ToolName: tool, Targets: []intent.Target{{Kind: "url", Value: "https://a.test"}}})
	}
	return req
}

func approvedInAdvance(t *testing.T, req intent.Request) *grant.Scripts {
	t.Helper()
	key, public := testkit.Key(2)
	in, err := intent.Normalize(req)
	noError(t, err)
	script, err := grant.NewScript(in, policyOf(t, statePolicy).Digest(), "ann", time.Now(), time.Hour)
	noError(t, err)
	entry, err := script.Sign(key)
	noError(t, err)
	var registry grant.Registry
	noError(t, registry.Add(entry))
	scripts, err := registry.Verify(sign.KeySet{public}, time.Now())
	noError(t, err)
	return scripts
}

func TestEveryKindOfDecisionGivesTheTraceThatWasLogged(t *testing.T) {
	for name, c := range map[string]struct {
		opts  toolgate.Options
		shows []string
	}{
		"enforcing": {toolgate.Options{Broker: broker.Stub{}}, []string{
			`"broker_credential_ref"`, `"delegation_token_ref"`, `"approval_token_ref":"answer:bob"`, `"correlation_id"`, `"step_verdicts"`,
		}},
		"shadow":      {toolgate.Options{Shadow: true}, []string{`"shadow_verdict":"block"`}},
		"scripts":     {toolgate.Options{Scripts: approvedInAdvance(t, scriptOf("ask"))}, []string{`"pre_approved":true`, "approved_script_not_found"}},
		"kill switch": {toolgate.Options{KillSwitch: toolgate.KillSwitchFile(filepath.Join(t.TempDir(), "absent"))}, []string{`"kill_switch"`}},
	} {
		t.Run(name, func(t *testing.T) {
			c.opts.Dir, c.opts.NoSync, c.opts.Signer = t.TempDir(), true, sign.GenerateKey()
			r := stateRig(t, c.opts)
			decide := func(req intent.Request, opts ...toolgate.CallOption) *toolgate.Decision {
				d, err := r.Decide(t.Context(), req, opts...)
				noError(t, err)
				req.Context.AgentIdentity.Owner, req.SkillProvenance.Publisher = "another", "another"
				return d
			}
			claim, hop := delegated(t)
			pending := r.try("ask", "")
			kept := []*toolgate.Decision{
				pending,
				r.try("ask", "", tokenFor(t, pending)),
				r.try("ask", "", toolgate.WithCorrelationID("modified"), toolgate.WithApprover(answering(modification("ann", five)))),
				r.try("ask", five, toolgate.WithApprover(answering(approval("bob")))),
				r.try("brokered", "", claim, hop, toolgate.WithSession("s")),
				r.try("brokered", "", claim),
				r.try("free", "", toolgate.WithRefusal("host_says_no", "")),
				decide(scriptOf("ask")),
				decide(scriptOf("free", "unknown")),
				decide(scriptOf("unknown"), toolgate.WithSimulation()),
				r.try("free", "", toolgate.WithCorrelationID("c"), toolgate.WithApprovalRef("ticket")),
			}
			// The call that an approver modified is logged too, and no hook hears of it.
			logged := slices.DeleteFunc(loggedTraces(t, r, c.opts.Dir), func(text []byte) bool {
				return bytes.Contains(text, []byte(`"correlation_id":"modified"`)) && bytes.Contains(text, []byte(`"verdict":"block"`)) && c.opts.KillSwitch == nil
			})
			if len(logged) != len(kept) {
				t.Fatalf("%d of %d decisions were logged", len(logged), len(kept))
			}
			for i, d := range kept {
				if got := d.TraceJSON(); !bytes.Equal(got, logged[i]) {
					t.Errorf("decision %d gives\n%s\nbut the log has\n%s", i, got, logged[i])
				}
			}
			for _, text := range c.shows {
				if !bytes.Contains(bytes.Join(logged, nil), []byte(text)) {
					t.Errorf("no trace has %s", text)
				}
			}
		})
	}
}

func TestAHookThatAltersADecisionForgesNothing(t *testing.T) {
	dir := t.TempDir()
	r := stateRig(t, toolgate.Options{Dir: dir, NoSync: true, Signer: sign.GenerateKey()})
	var signed, altered []byte
	_, err := r.Do(t.Context(), toolgate.Call{Tool: "unknown"}, r.echo, toolgate.OnDecision(func(d *toolgate.Decision) {
		signed = d.TraceJSON()
		d.Verdict, d.Outcome.Verdict, d.Intent = gate.Allow, gate.Allow, nil
		d.Trace().Verdict = gate.Allow
		clear(d.TraceJSON())
		altered, _ = d.Trace().Marshal()
	}))
	if err == nil || r.runs.Load() != 0 {
		t.Error("the tool ran")
	}
	if _, err := trace.Verify(altered, sign.KeySet{r.PublicKey()}); err != nil || !bytes.Equal(altered, signed) {
		t.Errorf("after the edits the trace is %s: %v", altered, err)
	}
	if logged := loggedTraces(t, r, dir); len(logged) != 1 || !bytes.Equal(logged[0], signed) {
		t.Errorf("the log has %s", logged)
	}
}
