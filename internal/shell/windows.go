package shell

import (
	"cmp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// On Windows most agents hand PowerShell lines to the tool that elsewhere takes Bash.
// Many of them parse as Bash, and this file has what it takes to read those.

// asWindowsPath returns a word with its backslashes as separators, which Bash
// would drop, or "" if it has none that could be one.
func asWindowsPath(parts []syntax.WordPart) string {
	var text strings.Builder
	for _, part := range parts {
		switch p := part.(type) {
		case *syntax.Lit:
			text.WriteString(p.Value)
		case *syntax.SglQuoted:
			text.WriteString(p.Value)
		case *syntax.DblQuoted:
			text.WriteString(rawText(p.Parts))
		default:
			text.WriteString(rawText([]syntax.WordPart{part}))
		}
	}
	spelled := text.String()
	if !strings.Contains(spelled, `\`) {
		return ""
	}
	escapes := func(special rune) bool { return strings.Contains(spelled, `\`+string(special)) }
	hasDrive := strings.HasPrefix(spelled[1:], `:\`)
	if !hasDrive && strings.ContainsFunc(" \"'`$&;|<>()[]{}!#\n", escapes) {
		return ""
	}
	return spelled
}

// rawText spells parts with their backslashes, and each expansion as $NAME.
func rawText(parts []syntax.WordPart) string {
	var text strings.Builder
	for _, part := range parts {
		literal, isLiteral := part.(*syntax.Lit)
		parameter, isParameter := part.(*syntax.ParamExp)
		switch {
		case isLiteral:
			text.WriteString(literal.Value)
		case isParameter && parameter.Param != nil:
			text.WriteString("$" + parameter.Param.Value)
		default:
			text.WriteString("$_")
		}
	}
	return text.String()
}

// windowsWord reads the text of a word as PowerShell would, if it is a path.
func windowsWord(text string, expands bool) word {
	text = strings.ReplaceAll(text, `\`, "/")
	first, _, _ := strings.Cut(text, "/")
	rest := text[len(first):]
	switch strings.ToLower(first) {
	case "~", "$home", "$env:userprofile", "$env:home":
		return word{text: "~" + rest, home: true, partial: strings.Contains(rest, "$")}
	case "$pwd":
		return word{text: "." + rest, partial: strings.Contains(rest, "$")}
	}
	partial := expands && strings.Contains(text, "$")
	if partial { // a colon would make the variable a drive
		text = strings.NewReplacer("$env:", "$", "$Env:", "$", "$ENV:", "$").Replace(text)
	}
	return word{text: text, partial: partial}
}

// spellings returns the paths that a word may stand for. One that starts at a drive,
// a home folder or a variable of Windows means nothing to Bash.
func (w word) spellings() []word {
	if w.windows == "" {
		return []word{w}
	}
	other := windowsWord(w.windows, w.partial)
	isDrive := len(other.text) > 2 && other.text[1:3] == ":/"
	if isDrive || other.home || strings.HasPrefix(strings.ToLower(w.windows), "$env:") {
		return []word{other}
	}
	if strings.HasPrefix(other.text, "/") && !strings.HasPrefix(w.windows, "/") {
		return []word{w} // an escape, as in \-name
	}
	return []word{w, other}
}

// likeliest returns the one spelling to go on with, where a path is built on a word.
func (w word) likeliest() word {
	spellings := w.spellings()
	if strings.HasPrefix(w.windows, `.\`) || strings.HasPrefix(w.windows, `..\`) {
		return spellings[len(spellings)-1]
	}
	return spellings[0]
}

// A cmdlet says which of a PowerShell command's arguments are files.
type cmdlet struct {
	// positions are the operations on its operands, in their order; "" is no file.
	// The last goes for all that follow.
	positions []Operation
	// path is the operation on the value of -Path.
	path Operation
	// copies makes the last operand, or -Destination, a file that is written.
	copies bool
}

func cmdletNamed(name string) (c cmdlet, known bool) {
	switch name {
	case "get-content", "gc", "type", "import-csv", "format-hex":
		return cmdlet{positions: []Operation{Read}, path: Read}, true
	case "select-string", "sls":
		return cmdlet{positions: []Operation{"", Read}, path: Read}, true
	case "set-content", "add-content", "clear-content", "out-file", "tee-object", "new-item", "ni", "export-csv":
		return cmdlet{positions: []Operation{Write, ""}, path: Write}, true
	case "remove-item", "ri", "del", "erase", "rd":
		return cmdlet{positions: []Operation{Delete}, path: Delete}, true
	case "rename-item", "ren":
		return cmdlet{positions: []Operation{Delete, ""}, path: Delete}, true
	case "copy-item", "copy", "cpi":
		return cmdlet{path: Read, copies: true}, true
	case "move-item", "move", "mi":
		return cmdlet{path: Delete, copies: true}, true
	case "invoke-webrequest", "iwr", "invoke-restmethod", "irm":
		return cmdlet{positions: []Operation{""}}, true
	}
	return cmdlet{}, false
}

// The parameters of those cmdlets that name a file, and the switches, which take no value.
const (
	pathParameters optionSet = "-path -literalpath -filepath -lp"
	switches       optionSet = "-force -f -recurse -r -raw -append -nonewline -noclobber -passthru -whatif -confirm -wait " +
		"-verbose -simplematch -casesensitive -allmatches -notmatch -list -quiet -asbytestream -usebasicparsing -notypeinformation"
)

// parameters reads a cmdlet's arguments, whose options are whole words in any letter case.
func parameters(words []word) arguments {
	var args arguments
	for i := 0; i < len(words); i++ {
		name := strings.ToLower(words[i].text)
		isCmdSwitch := len(name) == 2 && name[0] == '/' // as in del /q
		switch {
		case isCmdSwitch:
		case !words[i].isOption():
			args.operands = append(args.operands, words[i])
		case switches.has(name) || strings.Contains(name, ":") || i+1 == len(words) || words[i+1].isOption():
			args.options = append(args.options, option{name: name})
		default:
			i++
			args.options = append(args.options, option{name, words[i]})
		}
	}
	return args
}

func (f *follower) cmdlet(c cmdlet, words []word) {
	args := parameters(words)
	named := listed(args.values(pathParameters))
	f.touch(Read, args.values("-infile")...)
	f.touch(Write, args.values("-outfile")...)
	if c.copies {
		f.transfer(usage{operation: c.path}, slices.Concat(named, listed(args.operands), args.values("-destination")), nil)
		return
	}
	if c.path != "" {
		f.touch(c.path, named...)
	}
	positions := c.positions
	firstIsNamed := positions[0] != "" && named != nil || positions[0] == "" && args.given("-pattern")
	if firstIsNamed && len(positions) > 1 {
		positions = positions[1:]
	}
	for i, operand := range args.operands {
		operation := positions[min(i, len(positions)-1)]
		if operation != "" {
			f.touch(operation, listed([]word{operand})...)
		}
	}
}

// listed splits the words that are lists, such as a.txt,b.txt.
func listed(words []word) []word {
	var items []word
	for _, w := range words {
		if !strings.Contains(w.text, ",") {
			items = append(items, w)
			continue
		}
		for item := range strings.SplitSeq(cmp.Or(w.windows, w.text), ",") {
			items = append(items, windowsWord(item, w.partial))
		}
	}
	return items
}

// inlinePowerShell follows the script in pwsh -Command SCRIPT.
func (f *follower) inlinePowerShell(words []word) {
	start := slices.IndexFunc(words, func(w word) bool { return optionSet("-c -command").has(strings.ToLower(w.text)) })
	if start < 0 {
		return
	}
	script := joined(words[start+1:])
	f.spend(len(script))
	outer := f.place
	f.powerShell(script)
	f.place = outer
}
