package gate

import (
	"slices"

	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// argsImply reports whether arguments that pass the narrow tests surely pass the wide ones.
func argsImply(narrow, wide *match) bool {
	for _, t := range wide.argTests {
		own := narrow.Args[t.text]
		if own == nil || !own.implies(t) {
			return false
		}
	}
	return true
}

func (t *argTest) implies(wide *argTest) bool {
	// Large policies mostly differ in one such value, which is quick to see.
	if t.Equals != "" && (wide.Equals != "" && wide.Equals != t.Equals || lacks(wide.InSet, t.Equals)) {
		return false
	}
	values := t.InSet
	if t.Equals != "" {
		values = []yamldoc.Literal{t.Equals}
	}
	if values != nil {
		return !slices.ContainsFunc(values, func(v yamldoc.Literal) bool { return wide.holds(&argument{value: []byte(v)}) != kleene.True })
	}
	for _, b := range wide.bounds {
		if !slices.ContainsFunc(t.bounds, b.contains) {
			return false
		}
	}
	return !slices.ContainsFunc(wide.operators, func(op operator) bool { return !t.impliesOperator(wide, op.key) })
}

// contains reports whether b admits every number that inner does.
func (b bound) contains(inner bound) bool {
	return b.side == inner.side && (b.admits(inner.limit) || !inner.inclusive && b.limit.Compare(inner.limit) == 0)
}

func (t *argTest) impliesOperator(wide *argTest, key string) bool {
	switch key {
	case "greater_than", "greater_than_or_equal", "less_than", "less_than_or_equal":
		return true // the bounds have been compared
	case "exists":
		mustBeThere := t.Exists == nil || *t.Exists
		return mustBeThere == *wide.Exists
	case "matches":
		return t.Matches != nil && (*t.Matches == *wide.Matches || *wide.Matches == ".*" || *wide.Matches == "(?s).*")
	case "not_equals":
		return t.excludes(wide.NotEquals)
	case "not_in_set":
		return !slices.ContainsFunc(wide.NotInSet, func(v yamldoc.Literal) bool { return !t.excludes(v) })
	case "only_commands":
		return t.OnlyCommands != nil && hasAll(wide.OnlyCommands, t.OnlyCommands)
	case "any_command":
		return t.AnyCommand != nil && hasAll(wide.AnyCommand, t.AnyCommand)
	case "visible_command":
		return t.VisibleCommand != nil && hasAll(wide.VisibleCommand, t.VisibleCommand)
	}
	return false
}

func (t *argTest) excludes(v yamldoc.Literal) bool {
	return t.holds(&argument{value: []byte(v)}) == kleene.False
}
