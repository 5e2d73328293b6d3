package gate

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"regexp/syntax"
	"slices"
	"sync"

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
	// AnyCommand wants a shell line with one of these commands, whose options may stand anywhere.
	// A line that could hide one leaves the answer unknown.
	AnyCommand []string `yaml:"any_command,omitempty" json:",omitempty"`
	// VisibleCommand wants a shell line that plainly runs one of these commands or pipelines.
	VisibleCommand []string `yaml:"visible_command,omitempty" json:",omitempty"`

	text      string
	pointer   jsonptr.Pointer
	operators []operator
	bounds    []bound
}

// An operator tests an argument that is there.
type operator struct {
	key      string // as the policy spells it
	test     func(*argument) kleene.Truth
	ifAbsent kleene.Truth
}

// A bound is one side of a range of numbers.
type bound struct {
	limit     exact.Number
	side      int // aboveLimit or belowLimit
	inclusive bool
}

// The side of its limit on which a bound wants a number, as Compare gives it.
const (
	aboveLimit = +1
	belowLimit = -1
)

func (b bound) admits(n exact.Number) bool {
	order := n.Compare(b.limit)
	if order == 0 {
		return b.inclusive
	}
	return order == b.side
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

func (t *argTest) compile(text string) error {
	pointer, err := jsonptr.Parse(text)
	if err != nil {
		return err
	}
	if slices.Contains(pointer, "*") {
		return errors.New("a * segment works only under tools; here a pointer names one argument")
	}
	t.text = text
	t.pointer = pointer

	if t.Equals != "" {
		t.addSet("equals", []yamldoc.Literal{t.Equals}, true)
	}
	if t.NotEquals != "" {
		t.addSet("not_equals", []yamldoc.Literal{t.NotEquals}, false)
	}
	if t.Exists != nil {
		t.addExists(*t.Exists)
	}
	err = cmp.Or(
		t.addList("in_set", &t.InSet, true),
		t.addList("not_in_set", &t.NotInSet, false),
		t.addBound("greater_than", t.GreaterThan, bound{side: aboveLimit}),
		t.addBound("greater_than_or_equal", t.GreaterThanOrEqual, bound{side: aboveLimit, inclusive: true}),
		t.addBound("less_than", t.LessThan, bound{side: belowLimit}),
		t.addBound("less_than_or_equal", t.LessThanOrEqual, bound{side: belowLimit, inclusive: true}),
		t.addPattern(),
		addShell(t, "only_commands", &t.OnlyCommands, shell.Words, (*shell.Line).Only),
		addShell(t, "any_command", &t.AnyCommand, shell.Words, (*shell.Line).Any),
		addShell(t, "visible_command", &t.VisibleCommand, shell.ParsePipeline, (*shell.Line).Visible),
	)
	if err != nil {
		return err
	}
	if t.operators == nil {
		return errors.New("give at least one operator, such as equals or exists")
	}
	return nil
}

func (t *argTest) addExists(wanted bool) {
	test := func(*argument) kleene.Truth { return kleene.Of(wanted) }
	t.operators = append(t.operators, operator{key: "exists", test: test, ifAbsent: kleene.Of(!wanted)})
}

// errEmptyList stands because an empty list that meant "not set" would turn an
// allowlist of nothing into one of everything.
var errEmptyList = errors.New("the list is empty")

func (t *argTest) addList(key string, list *[]yamldoc.Literal, wanted bool) error {
	if *list == nil {
		return nil
	}
	*list = tidy.Set(*list)
	if *list == nil {
		return at(key, errEmptyList)
	}
	t.addSet(key, *list, wanted)
	return nil
}

// addSet wants the argument to be among the values or, if wanted is false, not to be.
func (t *argTest) addSet(key string, values []yamldoc.Literal, wanted bool) {
	byKind := map[exact.Kind][][]byte{}
	for _, v := range values {
		kind := exact.KindOf([]byte(v))
		byKind[kind] = append(byKind[kind], []byte(v))
	}
	test := func(a *argument) kleene.Truth {
		kind := exact.KindOf(a.value)
		candidates := byKind[kind]
		if candidates == nil {
			return kleene.Unknown
		}
		if _, ok := a.number(); kind == exact.Numeric && !ok {
			return kleene.Unknown
		}
		listed := slices.ContainsFunc(candidates, func(v []byte) bool { return exact.Equal(a.value, v) })
		return kleene.Of(listed == wanted)
	}
	// The tool's default for an absent argument may be a value that is not wanted.
	ifAbsent := kleene.Unknown
	if wanted {
		ifAbsent = kleene.False
	}
	t.operators = append(t.operators, operator{key: key, test: test, ifAbsent: ifAbsent})
}

func (t *argTest) addBound(key string, limit yamldoc.Literal, b bound) error {
	if limit == "" {
		return nil
	}
	number, ok := exact.ParseNumber(string(limit))
	if !ok {
		return at(key, errors.New("want a number, with no quotes"))
	}
	b.limit = number
	test := func(a *argument) kleene.Truth {
		n, ok := a.number()
		if !ok {
			return kleene.Unknown
		}
		return kleene.Of(b.admits(n))
	}
	t.bounds = append(t.bounds, b)
	t.operators = append(t.operators, operator{key: key, test: test, ifAbsent: kleene.False})
	return nil
}

func (t *argTest) addPattern() error {
	if t.Matches == nil {
		return nil
	}
	// Parsed alone first, so that a stray bracket cannot break out of the anchors.
	// The group around \A keeps regexp from building its one-pass tables, which
	// take 60 KB for a pattern such as [a-z]{1,64}.
	anchored := `(\A)(?:` + *t.Matches + `)\z`
	for _, pattern := range []string{*t.Matches, anchored} {
		if _, err := syntax.Parse(pattern, syntax.Perl); err != nil {
			return at("matches", err)
		}
	}
	// A program is many times the size of its pattern, so it is built when it is needed.
	asWritten := sync.OnceValues(func() (*regexp.Regexp, error) { return regexp.Compile(anchored) })
	acrossLines := sync.OnceValues(func() (*regexp.Regexp, error) { return regexp.Compile(`(?s)` + anchored) })
	test := func(a *argument) kleene.Truth {
		text, ok := jsonptr.Text(a.value)
		if !ok {
			return kleene.Unknown
		}
		whole, err := asWritten()
		if err != nil {
			return kleene.Unknown
		}
		// A dot that takes a newline too can only make more texts match.
		matches := whole.Match(text)
		if matches || bytes.IndexByte(text, '\n') < 0 {
			return kleene.Of(matches)
		}
		if wider, err := acrossLines(); err != nil || wider.Match(text) {
			return kleene.Unknown
		}
		return kleene.False
	}
	t.operators = append(t.operators, operator{key: "matches", test: test, ifAbsent: kleene.False})
	return nil
}

func addShell[Entry any](t *argTest, key string, list *[]string, read func(string) (Entry, bool), ask func(*shell.Line, []Entry) kleene.Truth) error {
	if *list == nil {
		return nil
	}
	var commands []Entry
	for i, entry := range *list {
		words, ok := read(entry)
		if !ok {
			return at(key, yamldoc.AtIndex(i, fmt.Errorf("%q is not the plain words of one command; there are no wildcards", entry)))
		}
		commands = append(commands, words)
	}
	*list = tidy.Set(*list)
	if *list == nil {
		return at(key, errEmptyList)
	}
	test := func(a *argument) kleene.Truth {
		line := a.shellLine()
		if line == nil {
			return kleene.Unknown
		}
		return ask(line, commands)
	}
	t.operators = append(t.operators, operator{key: key, test: test, ifAbsent: kleene.False})
	return nil
}
