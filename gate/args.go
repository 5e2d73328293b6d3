package gate

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/shell"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// An argMatch tests the exact arguments. Its keys are JSON Pointers.
type argMatch map[string]*argTest

// An argTest holds when all its operators do. Numbers compare by exact decimal
// value, and a value of an unexpected type leaves the answer unknown.
type argTest struct {
	// Equals wants this JSON value.
	Equals yamldoc.Literal `yaml:"equals,omitempty" json:",omitempty"`
	// NotEquals wants another value of the same type.
	NotEquals yamldoc.Literal `yaml:"not_equals,omitempty" json:",omitempty"`
	// InSet wants one of these values.
	InSet []yamldoc.Literal `yaml:"in_set,omitempty" json:",omitempty"`
	// NotInSet wants none of these values.
	NotInSet []yamldoc.Literal `yaml:"not_in_set,omitempty" json:",omitempty"`
	// GreaterThan wants a number above this.
	GreaterThan yamldoc.Literal `yaml:"greater_than,omitempty" json:",omitempty"`
	// GreaterThanOrEqual wants a number of at least this.
	GreaterThanOrEqual yamldoc.Literal `yaml:"greater_than_or_equal,omitempty" json:",omitempty"`
	// LessThan wants a number below this.
	LessThan yamldoc.Literal `yaml:"less_than,omitempty" json:",omitempty"`
	// LessThanOrEqual wants a number of at most this.
	LessThanOrEqual yamldoc.Literal `yaml:"less_than_or_equal,omitempty" json:",omitempty"`
	// Matches wants a string that this RE2 pattern matches whole.
	Matches *string `yaml:"matches,omitempty" json:",omitzero"`
	// Exists wants the argument to be there, or not to be.
	Exists *bool `yaml:"exists,omitempty" json:",omitzero"`
	// OnlyCommands holds if each command of a shell line starts with one of these.
	// Setting a variable, or redirecting a file, breaks it.
	OnlyCommands []string `yaml:"only_commands,omitempty" json:",omitempty"`
	// AnyCommand wants a shell line with some command that begins with one of these.
	AnyCommand []string `yaml:"any_command,omitempty" json:",omitempty"`

	text      string
	pointer   jsonptr.Pointer
	operators []operator
	bounds    []bound
}

// An operator tests an argument that is there.
type operator struct {
	test     func(*argument) kleene.Truth
	ifAbsent kleene.Truth
}

// A bound is one side of a range of numbers.
type bound struct {
	limit     exact.Number
	side      int // +1 if numbers must lie above the limit, -1 if below
	inclusive bool
}

func (b bound) admits(n exact.Number) bool {
	order := n.Compare(b.limit)
	return order == b.side || order == 0 && b.inclusive
}

// compile returns the tests in the order of their pointers.
func (m argMatch) compile() ([]*argTest, error) {
	var tests []*argTest
	for _, text := range slices.Sorted(maps.Keys(m)) {
		t := cmp.Or(m[text], new(argTest))
		if err := t.compile(text); err != nil {
			return nil, at(text, err)
		}
		tests = append(tests, t)
	}
	return tests, nil
}

func (t *argTest) compile(text string) (err error) {
	t.text = text
	if t.pointer, err = jsonptr.Parse(text); err != nil {
		return err
	}
	if slices.Contains(t.pointer, "*") {
		return errors.New("a * segment works only under tools; here a pointer names one argument")
	}
	if t.Equals != "" {
		t.addSet([]yamldoc.Literal{t.Equals}, true)
	}
	if t.NotEquals != "" {
		t.addSet([]yamldoc.Literal{t.NotEquals}, false)
	}
	if t.Exists != nil {
		t.operators = append(t.operators, operator{func(*argument) kleene.Truth { return kleene.Of(*t.Exists) }, kleene.Of(!*t.Exists)})
	}
	err = cmp.Or(
		t.addList("in_set", &t.InSet, true), t.addList("not_in_set", &t.NotInSet, false),
		t.addBound("greater_than", t.GreaterThan, +1, false), t.addBound("greater_than_or_equal", t.GreaterThanOrEqual, +1, true),
		t.addBound("less_than", t.LessThan, -1, false), t.addBound("less_than_or_equal", t.LessThanOrEqual, -1, true),
		t.addPattern(),
		t.addShell("only_commands", &t.OnlyCommands, (*shell.Line).Only), t.addShell("any_command", &t.AnyCommand, (*shell.Line).Any),
	)
	if err == nil && t.operators == nil {
		return errors.New("give at least one operator, such as equals or exists")
	}
	return err
}

// errEmptyList stands because an empty list that meant "not set" would turn an
// allowlist of nothing into one of everything.
var errEmptyList = errors.New("the list is empty")

func (t *argTest) addList(key string, list *[]yamldoc.Literal, wanted bool) error {
	if *list == nil {
		return nil
	}
	if *list = tidy.Set(*list); *list == nil {
		return at(key, errEmptyList)
	}
	t.addSet(*list, wanted)
	return nil
}

func (t *argTest) addSet(values []yamldoc.Literal, wanted bool) {
	byKind := map[exact.Kind][][]byte{}
	for _, v := range values {
		kind := exact.KindOf([]byte(v))
		byKind[kind] = append(byKind[kind], []byte(v))
	}
	op := operator{ifAbsent: kleene.Unknown, test: func(a *argument) kleene.Truth {
		candidates := byKind[exact.KindOf(a.value)]
		if _, ok := a.number(); candidates == nil || exact.KindOf(a.value) == exact.Numeric && !ok {
			return kleene.Unknown
		}
		return kleene.Of(slices.ContainsFunc(candidates, func(v []byte) bool { return exact.Equal(a.value, v) }) == wanted)
	}}
	if wanted {
		op.ifAbsent = kleene.False
	}
	t.operators = append(t.operators, op)
}

func (t *argTest) addBound(key string, limit yamldoc.Literal, side int, inclusive bool) error {
	if limit == "" {
		return nil
	}
	number, ok := exact.ParseNumber(string(limit))
	if !ok {
		return at(key, errors.New("want a number, with no quotes"))
	}
	b := bound{number, side, inclusive}
	t.bounds = append(t.bounds, b)
	t.operators = append(t.operators, operator{test: func(a *argument) kleene.Truth {
		if n, ok := a.number(); ok {
			return kleene.Of(b.admits(n))
		}
		return kleene.Unknown
	}})
	return nil
}

func (t *argTest) addPattern() error {
	if t.Matches == nil {
		return nil
	}
	// Compiled alone first, so that a stray bracket cannot break out of the anchors.
	re, err := regexp.Compile(*t.Matches)
	if err == nil {
		re, err = regexp.Compile(`\A(?:` + *t.Matches + `)\z`)
	}
	t.operators = append(t.operators, operator{test: func(a *argument) kleene.Truth {
		if text, ok := jsonptr.Text(a.value); ok {
			return kleene.Of(re.Match(text))
		}
		return kleene.Unknown
	}})
	return at("matches", err)
}

func (t *argTest) addShell(key string, list *[]string, ask func(*shell.Line, [][]string) kleene.Truth) error {
	if *list == nil {
		return nil
	}
	var entries [][]string
	for i, entry := range *list {
		words, ok := shell.Words(entry)
		if !ok {
			return at(key, yamldoc.AtIndex(i, fmt.Errorf("%q is not the plain words of one command; there are no wildcards", entry)))
		}
		entries = append(entries, words)
	}
	if *list = tidy.Set(*list); *list == nil {
		return at(key, errEmptyList)
	}
	t.operators = append(t.operators, operator{test: func(a *argument) kleene.Truth {
		if a.line == nil {
			text, ok := jsonptr.Text(a.value)
			if !ok {
				return kleene.Unknown
			}
			a.line = shell.Parse(string(text))
		}
		return ask(a.line, entries)
	}})
	return nil
}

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

func (c *call) argument(t *argTest) *argument {
	if c.arguments == nil {
		c.args, c.arguments = c.action.ExactArgs(), map[string]*argument{}
	}
	a := c.arguments[t.text]
	if a == nil {
		a = new(argument)
		t.pointer.Walk(c.args, func(value []byte, state jsonptr.State) { a.value, a.state = value, state })
		c.arguments[t.text] = a
	}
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

// argsHold tests a rule's arguments, and names one that could not be compared.
func (m *match) argsHold(c *call) (all kleene.Truth, unknown string) {
	all = kleene.True
	for _, t := range m.argTests {
		switch t.holds(c.argument(t)) {
		case kleene.False:
			return kleene.False, ""
		case kleene.Unknown:
			all, unknown = kleene.Unknown, cmp.Or(unknown, t.text)
		}
	}
	return all, unknown
}

func incomparableArgument(pointer string) Finding {
	return Finding{
		Check:  CheckRule,
		Reason: ReasonArgumentNotComparable,
		Detail: "the argument " + pointer + " has an unexpected type, a twin in another letter case, or a meaning that its text does not fix",
	}
}
