package judge

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/session"
)

// NoFacts says that the host has none, and is not to be asked.
var NoFacts = json.RawMessage("null")

// applyRules evaluates the policy. Facts and remembered calls are fetched only
// once an expression has wanted them, and then the policy is evaluated again.
// The error is the store's.
func (jd *Judge) applyRules(ctx context.Context, a *Arrival, j *Judgement) (err error) {
	if a.Options.Facts != nil {
		jd.takeFacts(j, a.Options.Facts)
	}
	j.additions = condition.AdditionsOf(j.Policy, j.Claimed, j.facts.Server)
	if j.additions != nil {
		err = jd.readLabels(ctx, a, j)
	}
	for {
		j.Outcome = j.Policy.Evaluate(j.Claimed, j.facts)
		needs := &j.Outcome.Needs
		if err != nil || !needs.Facts && needs.Calls == nil {
			return err
		}
		if needs.Facts {
			jd.askFacts(ctx, a, j)
		}
		err = jd.readCalls(ctx, j, needs.Calls)
	}
}

func (jd *Judge) readLabels(ctx context.Context, a *Arrival, j *Judgement) (err error) {
	j.memory, err = jd.Ledger.Memory(ctx, ledger.SessionOf(j.Claimed))
	if err != nil {
		return err
	}
	j.memory.Continue(a.Options.Repeat.Earlier)
	j.facts.Labels = j.memory.Labels
	return nil
}

func (jd *Judge) readCalls(ctx context.Context, j *Judgement, tools []string) error {
	for _, tool := range tools {
		if err := jd.Ledger.ReadCalls(ctx, j.memory, tool); err != nil {
			return err
		}
		j.facts.Calls = j.memory.Calls
	}
	return nil
}

// askFacts asks the host's function, and leaves the judgement with no need to ask again.
func (jd *Judge) askFacts(ctx context.Context, a *Arrival, j *Judgement) {
	if a.Options.Facts == nil && jd.Facts != nil {
		facts, err := jd.Facts(ctx, a.Request.ToolName, bytes.Clone(a.Request.Args))
		if err != nil {
			j.Fault = cmp.Or(j.Fault, fmt.Errorf("the host's facts: %w", err))
		} else {
			jd.takeFacts(j, bytes.Clone(facts))
		}
	}
	if j.facts.Host == nil {
		j.facts.Host = NoFacts
		j.lacksFacts = true
	}
}

// takeFacts gives the judgement the facts, if they are one JSON object within the limits.
func (jd *Judge) takeFacts(j *Judgement, facts json.RawMessage) {
	text := bytes.TrimSpace(facts)
	if len(text) == 0 || bytes.Equal(text, NoFacts) {
		return
	}
	err := jd.checkFacts(text)
	if err != nil {
		j.Fault = cmp.Or(j.Fault, fmt.Errorf("the host's facts: %w", err))
		return
	}
	j.facts.Host = text
}

func (jd *Judge) checkFacts(text []byte) error {
	if exact.KindOf(text) != exact.Object {
		return errors.New("they are not a JSON object")
	}
	limits := jd.Limits.OrDefault()
	if int64(len(text)) > limits.MaxBytes {
		return rfc8785.TooLarge(limits.MaxBytes)
	}
	w := rfc8785.NewWriter()
	defer w.Release()
	_, _, err := rfc8785.Append(w.Buf, text, rfc8785.Options{ExactIntegers: true, MaxDepth: limits.MaxDepth})
	return err
}

// recordFacts keeps the digest of the facts, made as a result's is, and under raw capture their text.
func (j *Judgement) recordFacts(c *session.Call) {
	if j.lacksFacts || j.facts.Host == nil {
		return
	}
	c.FactsDigest = session.NewResult(0, session.Succeeded, j.facts.Host, j.now).Digest
	if c.Raw != nil {
		c.Raw.Facts = string(j.facts.Host)
	}
}

// memoryClaim returns what the call asks of its session's labels and remembered calls, or nil.
func (j *Judgement) memoryClaim(a *Arrival) *ledger.MemoryClaim {
	if j.memory == nil || a.Options.Simulate {
		return nil
	}
	claim := &ledger.MemoryClaim{Read: j.memory, At: j.facts.Now}
	if !j.Admits(a) {
		return claim
	}
	policy, in, facts := j.Policy, j.Claimed, j.facts
	claim.Add = j.additions
	claim.Holds = func(labels []string, calls map[string][]condition.Item) bool {
		current := facts
		current.Labels = labels
		current.Calls = calls
		return sameRuling(policy.Evaluate(in, facts), policy.Evaluate(in, current))
	}
	return claim
}

// sameRuling reports whether the same rules said the same of a call, and so ask the same of it.
func sameRuling(before, after gate.Outcome) bool {
	wantsMore := after.Needs.Facts || after.Needs.Calls != nil
	return !wantsMore && before.Verdict == after.Verdict &&
		slices.Equal(before.Rules, after.Rules) && slices.Equal(before.Findings, after.Findings)
}
