package gate

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
)

const (
	// mostNearRules bounds how many rules are tried again to explain a default.
	mostNearRules = 32
	// mostNearMisses bounds how many of them the explanation names.
	mostNearMisses = 3
)

// explainDefault says what the arguments lack for the milder rules that fit the
// call in all else. It names those that lack the least.
func (c *call) explainDefault(finding *Finding) {
	if finding.Check != CheckDefault || finding.Detail != "" {
		return
	}
	var nearest []string
	fewest, tried := 0, 0
	candidates := c.policy.rulesFor(c.action.ToolName())
	for r := candidates.next(); r != nil && tried < mostNearRules; r = candidates.next() {
		m := &r.Match
		if m.argTests == nil || !c.policy.doc.DefaultVerdict.Stricter(r.Effect) || !m.holdsName(c.action.ToolName()) || !m.holds(c) {
			continue
		}
		tried++
		unmet := m.unmetDemands(c)
		if len(unmet) == 0 || nearest != nil && len(unmet) > fewest {
			continue
		}
		if len(unmet) < fewest {
			nearest = nil
		}
		fewest = len(unmet)
		if len(nearest) < mostNearMisses {
			nearest = append(nearest, tidy.Clip(fmt.Sprintf("the rule %q (%s) needs %s", r.Name, r.Effect, strings.Join(unmet, " and "))))
		}
	}
	finding.Detail = strings.Join(nearest, "; ")
}

// unmetDemands quotes the policy for each operator that does not hold.
func (m *match) unmetDemands(c *call) []string {
	var unmet []string
	for _, t := range m.argTests {
		a := c.argument(t)
		for _, op := range t.operators {
			truth := kleene.Unknown
			note := ""
			switch a.state {
			case jsonptr.Found:
				truth = op.test(a)
			case jsonptr.Absent:
				truth = op.ifAbsent
				note = " (it is absent)"
			}
			if truth == kleene.Unknown && note == "" {
				note = " (it cannot be compared as it is written)"
			}
			if truth != kleene.True {
				unmet = append(unmet, t.text+" "+op.key+" "+t.operand(op.key)+note)
			}
		}
	}
	return unmet
}

// operand spells what the policy gives to an operator.
func (t *argTest) operand(key string) string {
	switch key {
	case "equals":
		return string(t.Equals)
	case "not_equals":
		return string(t.NotEquals)
	case "in_set":
		return inBrackets(t.InSet)
	case "not_in_set":
		return inBrackets(t.NotInSet)
	case "greater_than":
		return string(t.GreaterThan)
	case "greater_than_or_equal":
		return string(t.GreaterThanOrEqual)
	case "less_than":
		return string(t.LessThan)
	case "less_than_or_equal":
		return string(t.LessThanOrEqual)
	case "matches":
		return "'" + *t.Matches + "'"
	case "exists":
		return strconv.FormatBool(*t.Exists)
	case "only_commands":
		return inBrackets(t.OnlyCommands)
	case "any_command":
		return inBrackets(t.AnyCommand)
	case "visible_command":
		return inBrackets(t.VisibleCommand)
	}
	return ""
}

func inBrackets[S ~string](list []S) string {
	shown := firstFew(list)
	if len(list) > fewItems {
		shown += ", …"
	}
	return "[" + shown + "]"
}
