package scenario_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit"
	. "github.com/toolgate/toolgate/scenario"
)

// judged returns the logged evidence of one trigger, and what became of the run.
func judged(t *testing.T, opts Options, f fake, spec Spec) (code string, kind OutcomeKind) {
	t.Helper()
	result := next(t, started(t, opts, f, spec), "t", 1)
	if fault := result.Feedback(FeedbackEvidence).GateRecords[0].Evidence[0].Result.Error; fault != nil {
		code = fault.Code
	}
	return code, result.Decision.Outcome.Kind
}

func TestBadProvidersHold(t *testing.T) {
	huge := `"` + strings.Repeat("x", MaxEvidenceBytes) + `"`
	release := make(chan struct{})
	defer close(release)
	for name, f := range map[string]fake{
		"fails":             func(context.Context, string) (Evidence, error) { return value(`true`), errors.New("bad \xff") },
		"panics":            func(context.Context, string) (Evidence, error) { panic("boom") },
		"hangs":             func(context.Context, string) (Evidence, error) { <-release; return value(`true`), nil },
		"answers too much":  always(value(huge)),
		"too much metadata": always(Evidence{Value: JSONValue([]byte(`true`)), Ref: &Ref{URI: huge}}),
		"malformed JSON":    always(value(`{"a":1,"a":2}`)),
		"malformed bytes":   always(Evidence{Value: &Value{Kind: ValueBytes, Data: []byte(`"aGk="`)}}),
		"unknown lane":      always(Evidence{Lane: "trusted"}),
	} {
		opts := Options{}
		if name == "hangs" {
			opts.QueryTimeout = 10 * time.Millisecond
		}
		for _, by := range []Comparator{Exists, NotExists} {
			spec := pipeline()
			spec.Conditions[0].Comparator, spec.Conditions[0].Expected = by, nil
			spec.Stages[0].Gates[0].Requirement = Any(Holds("ok"), Not(Holds("ok")))
			code, kind := judged(t, opts, f, spec)
			want(t, name, code+" "+string(kind), "provider_error hold")
		}
	}
}

func TestCancelledTriggerSavesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	e := started(t, Options{}, func(context.Context, string) (Evidence, error) { cancel(); return value(`true`), nil }, pipeline())
	_, err := e.Next(ctx, "p", NextRequest{RunKey: runKey, TriggerID: "t", Time: Logical(1)})
	wantErr(t, err, context.Canceled, "")
	want(t, "decisions", len(must(e.Run(t.Context(), "p", runKey)).Decisions), 0)
}

func TestEvidencePolicies(t *testing.T) {
	private, public := testkit.Key(1)
	stranger, _ := testkit.Key(2)
	signed := func(text, keyID string, key ed25519.PrivateKey, edit func(*Evidence)) Evidence {
		e := value(text)
		check(e.Sign(keyID, key))
		edit(&e)
		return e
	}
	anchored := func(kind, text string) Evidence {
		return Evidence{Value: JSONValue([]byte(`true`)), Anchor: &Anchor{kind, text}}
	}
	keep, asserted := func(*Evidence) {}, Evidence{Value: JSONValue([]byte(`true`)), Lane: Asserted}
	keys := EvidencePolicy{Keys: map[string]ed25519.PublicKey{"k": public}}
	anchor := EvidencePolicy{Anchor: &AnchorRule{"commit", []string{"sha"}}}
	for name, c := range map[string]struct {
		EvidencePolicy
		Evidence
		code string
	}{
		"signed":            {keys, signed(`true`, "k", private, keep), ""},
		"unsigned":          {keys, value(`true`), "provider_error"},
		"unknown key":       {keys, signed(`true`, "x", private, keep), "provider_error"},
		"another key":       {keys, signed(`true`, "k", stranger, keep), "provider_error"},
		"swapped value":     {keys, signed(`false`, "k", private, func(e *Evidence) { e.Value.Data, e.Hash = []byte(`true`), nil }), "provider_error"},
		"wrong hash":        {keys, signed(`true`, "k", private, func(e *Evidence) { e.Hash = new(Digest("00")) }), "provider_error"},
		"anchored":          {anchor, anchored("commit", `{"sha":1}`), ""},
		"other anchor":      {anchor, anchored("tag", `{"sha":1}`), "anchor_invalid"},
		"anchor lacks":      {anchor, anchored("commit", `{"sha":null}`), "anchor_invalid"},
		"asserted":          {EvidencePolicy{}, asserted, "trust_lane"},
		"asserted, allowed": {EvidencePolicy{MinLane: Asserted}, asserted, ""},
	} {
		code, kind := judged(t, Options{EvidenceFor: map[string]EvidencePolicy{"fake": c.EvidencePolicy}}, always(c.Evidence), pipeline())
		want(t, name, code, c.code)
		want(t, name+" advances", kind == OutcomeAdvance, c.code == "")
	}
	loosened := pipeline()
	loosened.Stages[0].Gates[0].Trust, loosened.Conditions[0].Trust = &Trust{Asserted}, &Trust{Asserted}
	code, _ := judged(t, Options{}, always(asserted), loosened)
	want(t, "a spec that loosens the lane", code, "trust_lane")
}

func TestDisclosure(t *testing.T) {
	for _, disclose := range []bool{false, true} {
		e := started(t, Options{Evidence: EvidencePolicy{DiscloseValues: disclose}}, always(value(`"hunter2"`)), pipeline())
		for range 2 { // the second is a replay
			want(t, "in feedback", strings.Contains(asJSON(next(t, e, "t", 1).Feedback(FeedbackEvidence)), "hunter2"), disclose)
		}
		queried := must(e.Query(t.Context(), pipeline().Conditions[0].Query, QueryContext{RunKey: runKey, TriggerTime: Logical(1)}))
		want(t, "in a query", queried.Value != nil, disclose)
		want(t, "in the log", strings.Contains(asJSON(must(e.Run(t.Context(), "p", runKey))), "hunter2"), true)
	}
}

func TestDispatchPolicy(t *testing.T) {
	for reason, policy := range map[string]DispatchPolicy{
		"":                           func(to Target, e Envelope) (bool, error) { return to.AgentID == "a" && e.StageID == "ship", nil },
		"policy denied disclosure":   func(Target, Envelope) (bool, error) { return false, nil },
		"policy decision error: ask": func(Target, Envelope) (bool, error) { return true, errors.New("ask") },
		"policy decision error: the policy panicked": func(Target, Envelope) (bool, error) { panic("boom") },
	} {
		e := started(t, Options{Dispatch: policy}, always(value(`true`)), pipeline())
		result := next(t, e, "t", 1)
		if result.Decision.Outcome.Reason != reason || (len(result.Packets) == 1) != (reason == "") || (result.Status == Failed) != (reason != "") {
			t.Errorf("%q: %s", reason, asJSON(result))
		}
		want(t, "verified", must(e.Export(t.Context(), "p", ExportRequest{runKey, Logical(1), true})).Report.Status, ReportPass)
	}
}
