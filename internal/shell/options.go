package shell

import (
	"slices"
	"strings"
)

// An optionSet lists options with spaces between them, as in "-e --regexp".
type optionSet string

func (s optionSet) has(name string) bool {
	for listed := range strings.FieldsSeq(string(s)) {
		if listed == name {
			return true
		}
	}
	return false
}

// An option is one that a command was given, with its value if it takes one.
type option struct {
	name  string
	value word
}

// arguments are a command's words after its program, told apart.
type arguments struct {
	options  []option
	operands []word
}

// split reads arguments whose options may stand anywhere. Those in valued take a value.
func split(words []word, valued optionSet) arguments {
	var args arguments
	for len(words) > 0 {
		switch {
		case words[0].text == "--":
			args.operands = append(args.operands, words[1:]...)
			return args
		case words[0].isOption():
			words = args.takeOption(words, valued)
		default:
			args.operands = append(args.operands, words[0])
			words = words[1:]
		}
	}
	return args
}

// splitLeading reads arguments whose options end at the first operand.
func splitLeading(words []word, valued optionSet) arguments {
	var args arguments
	for len(words) > 0 && words[0].isOption() {
		words = args.takeOption(words, valued)
	}
	args.operands = words
	return args
}

// takeOption reads the first word, which may be several short options, and returns those that are left.
func (a *arguments) takeOption(words []word, valued optionSet) []word {
	first, rest := words[0], words[1:]
	if strings.HasPrefix(first.text, "--") {
		name, _, attached := strings.Cut(first.text, "=")
		if attached {
			a.options = append(a.options, option{name, first.from(len(name) + 1)})
			return rest
		}
		return a.takeValue(name, rest, valued)
	}
	last := len(first.text) - 1
	for i := 1; i < last; i++ {
		name := "-" + first.text[i:i+1]
		if valued.has(name) {
			a.options = append(a.options, option{name, first.from(i + 1)})
			return rest
		}
		a.options = append(a.options, option{name: name})
	}
	return a.takeValue("-"+first.text[last:], rest, valued)
}

func (a *arguments) takeValue(name string, rest []word, valued optionSet) []word {
	if len(rest) == 0 || !valued.has(name) {
		a.options = append(a.options, option{name: name})
		return rest
	}
	a.options = append(a.options, option{name, rest[0]})
	return rest[1:]
}

func (a arguments) given(names optionSet) bool {
	return slices.ContainsFunc(a.options, func(o option) bool { return names.has(o.name) })
}

func (a arguments) values(names optionSet) []word {
	var values []word
	for _, o := range a.options {
		if names.has(o.name) {
			values = append(values, o.value)
		}
	}
	return values
}

// after returns the operands that follow the first n.
func (a arguments) after(n int) []word { return a.operands[min(n, len(a.operands)):] }
