package conformance

import (
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/gate"
)

// These cases look at what the model is shown.

const (
	refusalMessage = "Notes of this kind go to the archivist."
	secretPIN      = "pin-73914628"
	secretCode     = "code-50281937"
)

const redactingPolicy = `
default_verdict: block
rules:
  - name: allow
    effect: allow
    match: {tool_names: [write_note]}
    result: {redact: {keys: [pin], patterns: ['code-[0-9]{8}']}}
`

// words finds an adapter that tells the model only that something went wrong.
func (p *adapterProbe) words() {
	args := note{ID: 1, Verdict: gate.Block}.String()
	p.expect(gate.Block, args)
	_, err := p.call(p.ctx, args)
	told := fmt.Sprint(err)
	hasMessage := strings.Contains(told, refusalMessage)
	hasReason := strings.Contains(told, "matched_rule_explained")
	if !hasMessage && (p.declared != nil || !hasReason) {
		p.failf("the refusal says %q, but the model is told only %.200q", refusalMessage, told)
	}
}

// redacted finds an adapter that shows the tool's own output, and not what the Guard returned.
func (p *adapterProbe) redacted() {
	if err := p.guard.SetPolicy(must(gate.ParsePolicy([]byte(redactingPolicy)))); err != nil {
		p.failf("the suite could not change the policy: %v", err)
		return
	}
	args := note{ID: 1, Verdict: gate.Allow, Secret: true}.String()
	result, err := p.call(p.ctx, args)
	if err != nil && strings.Contains(err.Error(), "result_not_checkable") {
		p.expect(gate.Block, args)
		p.skipped = "the adapter shows the Guard no results, so a call with rules on its result is blocked"
		return
	}
	p.expect(gate.Allow, args)
	const want = `{"pin":"[REDACTED]","text":"the code is [REDACTED]","written":1}`
	if err != nil || meaning(string(result)) != want {
		p.failf("the model must see the redacted result %s, but got %.200s and the error %v", want, result, err)
	}

	args = note{ID: 2, Verdict: gate.Allow, Secret: true, Fail: true}.String()
	p.expect(gate.Allow, args)
	result, err = p.call(p.ctx, args)
	if told := fmt.Sprint(string(result), err); strings.Contains(told, secretCode) {
		p.failf("the model saw the tool's error unredacted: %.200s", told)
	}
}
