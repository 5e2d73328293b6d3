package judge

import (
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
)

// ReasonsInWords joins an outcome's reasons for people. A rule is often named for
// what it stops, so an allow leaves out the reasons made from the names of rules
// that it passed.
func ReasonsInWords(out *gate.Outcome, reasons []gate.Reason, separator string) string {
	refusedByRule := slices.ContainsFunc(out.Rules, func(r gate.MatchedRule) bool { return r.Verdict != gate.Allow })
	if out.Verdict != gate.Allow || refusedByRule {
		return tidy.Join(reasons, separator)
	}
	isRuleName := func(reason gate.Reason) bool { return strings.HasPrefix(string(reason), "matched_rule_") }
	others := slices.DeleteFunc(slices.Clone(reasons), isRuleName)
	if len(others) == 0 {
		return "the policy allows it"
	}
	return tidy.Join(others, separator)
}
