package shell

import "slices"

// A findExpression is what follows the folders in a find command.
type findExpression struct {
	names    []word // of -name
	commands [][]word
	deletes  bool
	// narrows says that a test leaves some files out, and inverts that names may be among those.
	narrows, inverts bool
}

func readFindExpression(words []word) findExpression {
	var e findExpression
	for len(words) > 0 {
		test := words[0]
		words = words[1:]
		switch test.text {
		case "-delete":
			e.deletes = true
		case "-exec", "-execdir", "-ok", "-okdir":
			length := slices.IndexFunc(words, func(w word) bool { return w.text == ";" || w.text == "+" })
			if length < 0 {
				length = len(words)
			}
			e.commands = append(e.commands, words[:length])
			words = words[length:]
		case "-name", "-iname":
			e.names = append(e.names, words[:min(1, len(words))]...)
			e.narrows = true
		case "!", "-not", "-prune":
			e.inverts = true
			e.narrows = true
		case "-type":
			e.narrows = e.narrows || len(words) == 0 || words[0].text != "f"
		case "-mindepth", "-maxdepth", "-depth", "-print":
		default:
			e.narrows = e.narrows || test.isOption()
		}
	}
	return e
}

// found returns patterns for the files that the expression picks below a folder.
func (e findExpression) found(root word) []word {
	if !e.narrows {
		root = root.likeliest()
		return []word{{text: root.text + "/**", partial: root.partial, home: root.home}}
	}
	if e.inverts || e.names == nil {
		return []word{root.below(word{text: "*"})}
	}
	var patterns []word
	for _, name := range e.names {
		patterns = append(patterns, root.below(name))
	}
	return patterns
}

func (f *follower) find(words []word) {
	for len(words) > 0 && optionSet("-H -L -P -E").has(words[0].text) {
		words = words[1:]
	}
	end := slices.IndexFunc(words, func(w word) bool { return w.isOption() || w.text == "(" || w.text == "!" })
	if end < 0 {
		return
	}
	roots := words[:end]
	if end == 0 {
		roots = []word{{text: "."}}
	}
	expression := readFindExpression(words[end:])
	for _, root := range roots {
		for _, file := range expression.found(root) {
			f.spend(len(file.text))
			if f.problem != "" {
				return
			}
			f.actOnFound(expression, file)
		}
	}
}

func (f *follower) actOnFound(e findExpression, file word) {
	if e.deletes {
		f.touch(Delete, file)
	}
	for _, command := range e.commands {
		f.spend(len("-exec"))
		filled := slices.Clone(command)
		for i, w := range filled {
			f.spend(len(w.text))
			if w.text == "{}" {
				filled[i] = file
			}
		}
		f.run(filled, input{})
	}
}
