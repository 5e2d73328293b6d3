package shell

import (
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

const (
	// longestValue bounds a variable that is followed; no path is longer.
	longestValue = 1 << 10
	// mostTurns bounds the items of a loop that is followed item by item.
	mostTurns = 16
)

// variables are those that the line itself has set to one word.
type variables map[string]word

func (v variables) assign(assignments []*syntax.Assign) {
	for _, a := range assignments {
		switch {
		case a.Name == nil || a.Naked:
		case a.Value == nil || a.Append || a.Index != nil:
			v.forget(a.Name.Value)
		default:
			v.set(a.Name.Value, v.wordsOf(a.Value)[0])
		}
	}
}

// set forgets a variable whose value may be several words, or that nothing is known of.
func (v variables) set(name string, value word) {
	value = value.likeliest()
	if len(value.text) > longestValue || strings.ContainsAny(value.text, " \t\n") || value.isUnnamed() {
		v.forget(name)
		return
	}
	v[name] = value
}

// forget also keeps a name such as HOME from standing for its usual value.
func (v variables) forget(name string) { v[name] = word{text: "$" + name, partial: true} }

// loop follows a short loop once for each item, and reports whether it did. It leaves
// out a loop within another, whose turns would multiply.
func (f *follower) loop(clause *syntax.ForClause) bool {
	header, overWords := clause.Loop.(*syntax.WordIter)
	if !overWords {
		return false
	}
	name := header.Name.Value
	f.variables.forget(name)
	if f.looping || len(header.Items) == 0 || len(header.Items) > mostTurns {
		return false
	}
	f.walk(header)
	f.looping = true
	for _, item := range header.Items {
		f.variables.set(name, f.variables.wordsOf(item)[0])
		for _, s := range clause.Do {
			f.walk(s)
		}
	}
	f.looping = false
	f.variables.forget(name)
	return true
}
