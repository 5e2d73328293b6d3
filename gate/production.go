package gate

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
)

// CheckProduction returns what keeps the policy from the oss-prod profile: a
// default of allow, or a rule that lets high-risk calls through without a
// brokered credential. That is one that lists a high risk, or one that matches
// every call. hasBroker says whether the host has a broker.
func (p *Policy) CheckProduction(hasBroker bool) error {
	if p.doc.DefaultVerdict == Allow {
		return errors.New("the oss-prod profile forbids default_verdict: allow")
	}
	for _, r := range p.doc.Rules {
		if r.Effect == Block {
			continue
		}
		described := fmt.Sprintf("the high-risk rule %q", r.Name)
		listsHighRisk := slices.ContainsFunc(highRisks(), func(risk intent.RiskClass) bool { return slices.Contains(r.Match.RiskClasses, risk) })
		if !listsHighRisk {
			if r.Match.RiskClasses != nil || !r.Match.onlyByRisk() || p.keepsHighRisksFrom(r) {
				continue
			}
			described = fmt.Sprintf("the rule %q, which matches every call and so the high risks", r.Name)
		}
		if !r.RequireBrokerCredential {
			return errors.New("the oss-prod profile needs require_broker_credential on " + described)
		}
		if !hasBroker {
			return errors.New("the oss-prod profile needs a credential broker for " + described)
		}
	}
	return nil
}

// onlyByRisk reports whether nothing but risk_classes narrows a match.
func (m *match) onlyByRisk() bool {
	everyTool := m.ToolNames == nil && m.ToolPatterns == nil ||
		slices.ContainsFunc(m.ToolPatterns, func(pattern string) bool { return strings.Trim(pattern, "*") == "" })
	return everyTool && !slices.ContainsFunc(m.keys(), func(key matchKey) bool { return key.name != "RiskClasses" })
}

// keepsHighRisksFrom reports whether other rules take every high-risk call before r can allow it.
func (p *Policy) keepsHighRisksFrom(r *rule) bool {
	for _, risk := range highRisks() {
		taken := slices.ContainsFunc(p.anyTool[:min(len(p.anyTool), maxRivals)], func(other *rule) bool {
			wins := other.Priority < r.Priority || other.Priority == r.Priority && (other.Effect == Block || other.RequireBrokerCredential)
			return other != r && wins && slices.Contains(other.Match.RiskClasses, risk) && other.Match.onlyByRisk()
		})
		if !taken {
			return false
		}
	}
	return true
}
