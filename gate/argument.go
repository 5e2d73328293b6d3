package gate

import (
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/shell"
)

// An argument is what a pointer leads to. It is found and parsed once, however
// many rules ask.
type argument struct {
	value []byte
	state jsonptr.State
	line  *shell.Line
}

func (a *argument) number() (exact.Number, bool) {
	if exact.KindOf(a.value) != exact.Numeric {
		return exact.Number{}, false
	}
	return exact.ParseNumber(string(a.value))
}

// shellLine returns the argument as a shell line, or nil if it is no string.
func (a *argument) shellLine() *shell.Line {
	if a.line != nil {
		return a.line
	}
	text, ok := jsonptr.Text(a.value)
	if !ok {
		return nil
	}
	a.line = shell.Parse(string(text))
	return a.line
}

// argument returns what a test's pointer leads to.
func (c *call) argument(t *argTest) *argument {
	if c.arguments == nil {
		c.args = c.action.ExactArgs()
		c.arguments = map[string]*argument{}
	}
	if known, ok := c.arguments[t.text]; ok {
		return known
	}
	a := new(argument)
	t.pointer.Walk(c.args, func(value []byte, state jsonptr.State) {
		a.value = value
		a.state = state
	})
	c.arguments[t.text] = a
	return a
}

func (t *argTest) holds(a *argument) kleene.Truth {
	if a.state != jsonptr.Found && a.state != jsonptr.Absent {
		return kleene.Unknown
	}
	all := kleene.True
	for _, op := range t.operators {
		if a.state == jsonptr.Absent {
			all = all.And(op.ifAbsent)
		} else {
			all = all.And(op.test(a))
		}
	}
	return all
}

// argsHold tests a rule's arguments. If the answer is unknown, it comes with the
// first test that could not be made.
func (m *match) argsHold(c *call) (truth kleene.Truth, incomparable *argTest) {
	truth = kleene.True
	for _, t := range m.argTests {
		holds := t.holds(c.argument(t))
		if holds == kleene.False {
			return kleene.False, nil
		}
		if holds == kleene.Unknown && truth == kleene.True {
			truth = kleene.Unknown
			incomparable = t
		}
	}
	return truth, incomparable
}

func (t *argTest) readsShell() bool {
	return t.OnlyCommands != nil || t.AnyCommand != nil || t.VisibleCommand != nil
}

func (t *argTest) incomparable(a *argument) Finding {
	why := "has an unexpected type, a twin in another letter case, a line break where a pattern has a dot, or a meaning that its text does not fix"
	if t.readsShell() && t.Matches == nil && a.state == jsonptr.Found {
		why = "is not a string; give the shell line as one"
		if line := a.shellLine(); line != nil {
			why = "is a shell line that " + line.Obstacle(t.AnyCommand != nil)
		}
	}
	return Finding{Check: CheckRule, Reason: ReasonArgumentNotComparable, Detail: "the argument " + t.text + " " + why}
}
