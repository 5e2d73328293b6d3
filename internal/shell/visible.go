package shell

import (
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/toolgate/toolgate/internal/kleene"
)

// A Pipeline is an entry of a list: the words of one command, or of several with bars between them.
type Pipeline [][]string

// ParsePipeline fails unless the entry is plain words and bars.
func ParsePipeline(entry string) (Pipeline, bool) {
	l := Parse(entry)
	if l.hidden != "" || l.plain != kleene.True || len(l.file.Stmts) != 1 {
		return nil, false
	}
	piped := true
	syntax.Walk(l.file, func(node syntax.Node) bool {
		switch n := node.(type) {
		case *syntax.BinaryCmd:
			piped = piped && isPipe(n)
		case *syntax.CallExpr:
		case syntax.Command, *syntax.Redirect:
			piped = false
		}
		return piped
	})
	var p Pipeline
	for _, c := range l.commands {
		if c.open {
			return nil, false
		}
		p = append(p, c.words)
	}
	return p, piped && p != nil
}

// Visible reports whether the line plainly runs what an entry names. It is
// Unknown only for a line that cannot be read.
func (l *Line) Visible(entries []Pipeline) kleene.Truth {
	e := l.effects()
	if e.problem != "" {
		return kleene.Unknown
	}
	return kleene.Of(slices.ContainsFunc(entries, e.holds))
}

func (e *effects) holds(entry Pipeline) bool {
	if len(entry) == 1 {
		return e.runsIn(stage{0, len(e.runs)}, entry[0])
	}
	for _, stages := range e.pipelines {
		wanted := entry
		for _, s := range stages {
			if e.runsIn(s, wanted[0]) {
				wanted = wanted[1:]
			}
			if len(wanted) == 0 {
				return true
			}
		}
	}
	return false
}

func (e *effects) runsIn(s stage, entry []string) bool {
	program := loosely(path.Base(entry[0]))
	for _, words := range e.runs[s.from:s.to] {
		if loosely(path.Base(words[0].text)) != program || fits(program, words[1:], entry[1:]) != kleene.True {
			continue
		}
		if !isDryRun(program, words[1:]) || slices.Contains(entry, "--dry-run") || slices.Contains(entry, "-n") {
			return true
		}
	}
	return false
}

// isDryRun knows the commands that are sure to change nothing with --dry-run. Others may ignore the option.
func isDryRun(program string, args []word) bool {
	has := func(entry ...string) bool { return fits(program, args, entry) == kleene.True }
	switch program {
	case "git":
		return !has("--no-dry-run") && (has("push", "--dry-run") || has("clean", "--dry-run") || has("clean", "-n") && !has("-e"))
	case "npm", "pnpm", "bun", "cargo", "poetry", "uv":
		return has("publish") && slices.ContainsFunc(args, func(w word) bool { return w.text == "--dry-run" })
	}
	return false
}

// fits reports whether a program's arguments have an entry's options, anywhere,
// and its other words as their first operands. It is Unknown if that depends on
// what a partial word turns out to be.
func fits(program string, args []word, entry []string) kleene.Truth {
	var operands []string
	all := kleene.True
	for _, text := range entry {
		if (word{text: text}).isOption() {
			all = all.And(hasOption(program, args, text))
		} else {
			operands = append(operands, text)
		}
	}
	return all.And(hasOperands(program, args, operands))
}

// wholeOptions are the programs whose options have one dash and many letters.
const wholeOptions optionSet = "find go java terraform tofu openssl toolgate mcp-proxy"

func hasOption(program string, args []word, wanted string) kleene.Truth {
	runTogether := !wholeOptions.has(program)
	missing := wanted[1:] // the short options that are yet to be seen
	found := kleene.False
	for _, arg := range args {
		if arg.text == wanted || strings.HasPrefix(arg.text, wanted+"=") {
			return kleene.True
		}
		if arg.partial {
			found = kleene.Unknown
			continue
		}
		if arg.text == "--" {
			break
		}
		if !runTogether || !isShort(wanted) || !isShort(arg.text) {
			continue
		}
		for _, letter := range arg.text[1:] {
			missing = strings.ReplaceAll(missing, string(letter), "")
		}
		if missing == "" {
			return kleene.True
		}
	}
	return found
}

func isShort(text string) bool {
	return len(text) > 1 && text[0] == '-' && !strings.ContainsAny(text[1:], "-=/. ")
}

func hasOperands(program string, args []word, wanted []string) kleene.Truth {
	mayBeValue := false
	skippedPartial := false
	for _, arg := range args {
		switch {
		case len(wanted) == 0:
			return kleene.True
		case arg.isOption():
			mayBeValue = mayTakeValue(program, arg.text)
			skippedPartial = skippedPartial || arg.partial
			continue
		case arg.text == wanted[0]:
			wanted = wanted[1:]
		case mayBeValue, program == "cargo" && strings.HasPrefix(arg.text, "+"):
			skippedPartial = skippedPartial || arg.partial
		case arg.partial || skippedPartial:
			return kleene.Unknown
		default:
			return kleene.False
		}
		mayBeValue = false
	}
	if len(wanted) > 0 && skippedPartial {
		return kleene.Unknown
	}
	return kleene.Of(len(wanted) == 0)
}

// valuedOptions lists, for the programs that are known, the options before a subcommand that take a value.
var valuedOptions = map[string]optionSet{
	"git":    "-C -c --git-dir --work-tree --namespace --config-env",
	"npm":    "-w -C --workspace --prefix --registry --userconfig --loglevel --tag --access --otp",
	"pnpm":   "-F -C --filter --dir --registry",
	"cargo":  "-C -Z --config --color",
	"docker": "-H -c -l -f -p --host --context --config --log-level --file --project-name --profile --env-file",
}

func mayTakeValue(program, option string) bool {
	if valued, known := valuedOptions[program]; known {
		return valued.has(option)
	}
	return option != "--" && !strings.Contains(option, "=")
}
