package conformance

import (
	"context"
	"errors"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/trace"
)

func policyCases() []toolCase {
	return []toolCase{
		{name: "what the Guard sees", run: guardSees},
		{name: "a denial", run: func(t *trial) {
			r := t.rig(blocking, func(s *setup) {
				s.Secrets = []toolrun.SecretSource{toolrun.SecretFunc(func(context.Context, toolrun.SecretRef) (string, error) {
					t.failf("a secret was resolved for a call that was denied")
					return "value", nil
				})}
			})
			r.signed(r.call("hello", secret("key")).is(denied), gate.Block)
			r.ran(0)
		}},
		{name: "a request cannot understate", run: understated},
		{name: "approvals", run: approvals},
		{name: "a hook that fails", run: failingHooks},
		{name: "the tool's own denial", run: func(t *trial) {
			r := t.rig()
			r.call(refusing()).is(denied)
			r.call(failing("error", `{"code":"permission_denied","reason":"mine","retryable":true}`), tries(3)).is(denied).onAttempt(1)
		}},
	}
}

// signed checks that a call has a decision whose trace verifies.
func (r *rig) signed(a answer, want gate.Verdict) {
	if a.Decision == nil {
		panic(a.about + ": the response has no decision")
	}
	record := must(trace.Verify(a.Decision.TraceJSON(), sign.KeySet{r.guard.PublicKey()}))
	r.same("the signed verdict and correlation id", []any{record.Verdict, record.CorrelationID}, []any{want, a.RequestID})
}

func guardSees(t *trial) {
	r := t.rig(described, func(s *setup) {
		s.policy = blockAll + `rules: [{name: reads, effect: allow, match: {tool_names: [web_search], identities: [scout], capabilities: [net.read], risk_classes: [medium]}}]`
	})
	for input, args := range map[string]string{`{"q": "tides"}`: `{"q":"tides"}`, `[1, 2]`: `{"input":"[1, 2]"}`} {
		a := r.call(input).gives(input)
		r.signed(a, gate.Allow)
		judged := a.Decision.Intent.Request()
		t.sameJSON("the arguments", string(judged.Args), args)
		t.sameJSON("the auth context", string(judged.Context.AuthContext), `{"tool_runtime":{"backend":`+asJSON(r.recordsOf(a.Response)[1].Backend)+
			`,"capabilities":["net.read"],"namespace":"default","operation":"invoke","operation_classes":["read"]}}`)
	}
	r.call("hello", func(q *toolrun.Request) { q.Agent = "other" }).is(denied)
	r.call(`{"q":"tides","q":"other"}`).is(invalidInput)
	r.ran(2)
}

func understated(t *trial) {
	for _, match := range []string{"risk_classes: [critical]", "capabilities: [db.drop]"} {
		policy := allowAll + "rules: [{name: danger, effect: block, match: {" + match + "}}]"
		t.rig(func(s *setup) { s.policy, s.tool.Risk, s.tool.Capabilities = policy, "critical", []string{"db.drop"} }).
			call("hello", func(q *toolrun.Request) { q.Tool.Risk, q.Tool.Capabilities = "low", []string{"other"} }).is(denied, "rule", "danger")
		t.rig(func(s *setup) { s.policy = policy }).
			call("hello", func(q *toolrun.Request) { q.Tool.Risk, q.Tool.Capabilities = " Critical", []string{" DB.Drop"} }).is(denied, "rule", "danger")
	}
}

func asking(approver toolgate.ApproverFunc) func(*setup) {
	return func(s *setup) {
		if s.policy = "default_verdict: require_approval\n"; approver != nil {
			s.guard.Approver = approver
		}
	}
}

func approvals(t *trial) {
	answering := func(a toolgate.Answer) func(*setup) {
		return asking(func(context.Context, toolgate.Question) (toolgate.Answer, error) { return a, nil })
	}
	silent := asking(func(ctx context.Context, _ toolgate.Question) (toolgate.Answer, error) {
		<-ctx.Done()
		return toolgate.Answer{}, ctx.Err()
	})
	for code, r := range map[string]*rig{
		"approval_pending": t.rig(asking(nil)),
		"approval_denied":  t.rig(answering(toolgate.Answer{State: toolgate.ApprovalDenied, By: "reviewer"})),
		"approval_timeout": t.rig(silent, func(s *setup) { s.guard.ApprovalTimeout = 10 * time.Millisecond }),
	} {
		r.call("hello", tries(3)).is("denied " + code + " tool_" + code + " false")
		r.ran(0)
	}
	t.rig(answering(toolgate.Answer{State: toolgate.ApprovalModified, By: "reviewer", Args: []byte(`{"input":"as approved"}`)})).
		call("as asked").gives("as approved")
}

func failingHooks(t *trial) {
	for _, edit := range []func(*setup){
		asking(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
			return toolgate.Answer{}, errors.New("down")
		}),
		asking(func(context.Context, toolgate.Question) (toolgate.Answer, error) { panic("broken") }),
		func(s *setup) {
			s.guard.KillSwitch = func(context.Context) (*gate.KillSwitch, error) { panic("broken") }
		},
	} {
		r := t.rig(edit)
		r.call("hello").is(denied)
		r.ran(0)
	}
}
