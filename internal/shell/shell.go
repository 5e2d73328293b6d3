// Package shell reads a Bash command line without running it: are all its commands
// on a list, is any, and which files does it name. Where the text alone cannot
// tell, the answer is Unknown.
package shell

import (
	"errors"
	"fmt"
	"io"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"

	"mvdan.cc/sh/v3/syntax"

	"github.com/toolgate/toolgate/internal/kleene"
)

const (
	// maxLine is the longest argument that Linux hands to a shell.
	maxLine = 128 << 10
	// maxScript is the longest that macOS does, which a here-document can fill.
	maxScript = 1 << 20
	// maxFrames is room for some hundreds of levels of nesting.
	maxFrames = 3000
)

// A shallowReader stops the parser, which has no limit of its own, once it has
// recursed too deep. The parser reads a little at a time, from wherever it is.
type shallowReader struct{ io.Reader }

func (r shallowReader) Read(p []byte) (int, error) {
	if runtime.Callers(maxFrames, make([]uintptr, 1)) > 0 {
		return 0, errors.New("nested too deep")
	}
	return r.Reader.Read(p)
}

// readerOf spares a short text, such as each entry of a policy's lists, the look at the stack.
func readerOf(text string) io.Reader {
	const tooShortToNestDeeply = 64
	if len(text) <= tooShortToNestDeeply {
		return strings.NewReader(text)
	}
	return shallowReader{strings.NewReader(text)}
}

// A Line is what a command line does.
type Line struct {
	commands []command
	// plain says that it has no assignment, no redirection to or from a file and
	// no construct that is a command of the shell's own.
	plain kleene.Truth
	// hidden says why it may run commands that are not in its text, or is "".
	hidden string
	// subscript says that a word holds text such as a[$(b)].
	subscript bool
	assigns   bool

	source   []byte       // the text, in which quoted characters get masked
	file     *syntax.File // nil if it does not parse
	followed *effects     // once they are asked for
	// unparsed is the text if there is no file, and isPowerShell says that it looks like that.
	unparsed     string
	isPowerShell bool
}

// A command is the words that are known before the shell expands any.
type command struct {
	words []string
	open  bool   // what follows them is an expansion
	all   []word // those and the rest
}

// Parse reads a line. One that does not parse as Bash answers every question with
// Unknown, but a line of PowerShell or Zsh, or a long one, still tells what it plainly does.
func Parse(text string) *Line {
	file, problem := parse(text)
	if file == nil {
		isPowerShell := len(text) <= maxLine && problem != hiddenByControl && looksLikePowerShell().MatchString(text)
		return &Line{plain: kleene.Unknown, hidden: problem, unparsed: text, isPowerShell: isPowerShell}
	}
	// The parser and Bash disagree on this character.
	if strings.Contains(text, "\r") {
		return &Line{plain: kleene.Unknown, hidden: hiddenByControl, file: file}
	}
	l := &Line{plain: kleene.True, file: file, source: []byte(text)}
	syntax.Walk(file, l.visit)
	l.checkContinuations()
	l.hide(l.subscript && l.evaluatesNames(), hiddenBySubscript)
	return l
}

// parsers spares a policy a parser's buffers for each entry of its lists.
var parsers = sync.Pool{New: func() any { return syntax.NewParser() }}

func parse(text string) (file *syntax.File, problem string) {
	if len(text) > maxLine {
		return nil, "is over 128 KiB; split it, or write long text with a file tool"
	}
	if strings.Contains(text, "\x00") {
		return nil, hiddenByControl
	}
	parser := parsers.Get().(*syntax.Parser)
	defer parsers.Put(parser)
	file, err := parser.Parse(readerOf(text), "")
	if err == nil {
		return file, ""
	}
	where := ""
	if fault, ok := errors.AsType[syntax.ParseError](err); ok {
		where = fmt.Sprintf(" at line %d, column %d", fault.Pos.Line(), fault.Pos.Col())
	}
	return nil, "does not parse as Bash" + where + "; close each quote, bracket and here-document, and nest less"
}

// parseLeniently also reads Zsh, in which agents run their lines on macOS. It
// returns nil for a text that neither shell would take.
func parseLeniently(text string) *syntax.File {
	if len(text) > maxScript || strings.Contains(text, "\x00") {
		return nil
	}
	for _, language := range []syntax.LangVariant{syntax.LangBash, syntax.LangZsh} {
		parser := syntax.NewParser(syntax.Variant(language))
		file, err := parser.Parse(readerOf(text), "")
		if err == nil && (len(text) <= maxLine || isMostlyText(file)) {
			return file
		}
	}
	return nil
}

// isMostlyText tells a long here-document from a long chain of commands, whose
// tree is as deep as the chain is long, and would overflow the stack.
func isMostlyText(file *syntax.File) bool {
	const mostNodes = 20_000
	nodes := 0
	syntax.Walk(file, func(syntax.Node) bool {
		nodes++
		return nodes <= mostNodes
	})
	return nodes <= mostNodes
}

// Words splits a list's entry as the shell would. It fails unless the entry is
// one simple command with no expansion.
func Words(entry string) ([]string, bool) {
	l := Parse(entry)
	if len(l.commands) != 1 || l.commands[0].open || l.hidden != "" {
		return nil, false
	}
	return l.commands[0].words, true
}

// Only reports whether the line is plain, has a command, and every command
// begins with all the words of an entry.
func (l *Line) Only(entries [][]string) kleene.Truth {
	all := l.plain
	if l.hidden != "" || l.subscript {
		all = all.And(kleene.Unknown)
	} else if len(l.commands) == 0 {
		return kleene.False
	}
	for _, c := range l.commands {
		listed := kleene.False
		for _, entry := range entries {
			listed = listed.Or(c.beginsWith(entry))
		}
		all = all.And(listed)
	}
	return all
}

// Any reports whether some command, however nested, has an entry's options and, as
// its first operands, the entry's other words. A program is compared by its base name.
func (l *Line) Any(entries [][]string) kleene.Truth {
	found := kleene.False
	if l.hidden != "" {
		found = kleene.Unknown
	}
	for _, c := range l.commands {
		if len(c.words) == 0 {
			found = found.Or(kleene.Unknown)
			continue
		}
		if c.runsOthers() {
			found = found.Or(kleene.Unknown)
		}
		program := path.Base(c.words[0])
		for _, entry := range entries {
			want := path.Base(entry[0])
			if loosely(want) != loosely(program) {
				continue
			}
			fit := fits(loosely(program), c.all[1:], entry[1:])
			if want != program {
				fit = fit.And(kleene.Unknown)
			}
			found = found.Or(fit)
		}
	}
	return found
}

// loosely is a program's name as macOS and Windows would find it.
func loosely(program string) string { return strings.TrimSuffix(strings.ToLower(program), ".exe") }

func (c command) beginsWith(entry []string) kleene.Truth {
	known := min(len(c.words), len(entry))
	switch {
	case !slices.Equal(c.words[:known], entry[:known]):
		return kleene.False
	case known == len(entry):
		return kleene.True
	case c.open:
		return kleene.Unknown
	}
	return kleene.False
}

// runsOthers reports whether a program takes a command, or code, as its arguments.
func (c command) runsOthers() bool {
	if len(c.words) == 0 {
		return false
	}
	program := loosely(path.Base(c.words[0]))
	args := command{words: c.words[1:], open: c.open}
	if program == "command" && len(args.words) > 0 && args.words[0] == "-v" {
		return false
	}
	given := func(options ...string) bool {
		return args.open || slices.ContainsFunc(args.words, func(word string) bool { return slices.Contains(options, word) })
	}
	switch strings.TrimRight(program, "0123456789.") {
	case "", "sh", "bash", "zsh", "dash", "ash", "ksh", "mksh", "csh", "tcsh", "fish", "busybox", "pwsh", "powershell", "cmd",
		"eval", "exec", "source", "command", "builtin", "trap", "alias", "hash", "enable", "fc", "mapfile", "readarray", "compgen",
		"sudo", "doas", "su", "sg", "pkexec", "runuser", "chroot", "unshare", "nsenter", "setpriv", "systemd-run", "ssh",
		"env", "xargs", "parallel", "nohup", "setsid", "nice", "ionice", "chrt", "taskset", "prlimit", "stdbuf", "flock",
		"time", "timeout", "watch", "script", "strace", "ltrace", "at", "batch", "screen", "tmux", "awk", "gawk", "mawk":
		return true
	case "find":
		return given("-exec", "-execdir", "-ok", "-okdir")
	case "python", "perl", "ruby", "node", "php", "lua":
		inline := func(word string) bool { // options may be run together, as in -Ic
			return strings.HasPrefix(word, "--eval") || strings.HasPrefix(word, "--print") ||
				strings.HasPrefix(word, "-") && !strings.HasPrefix(word, "--") && strings.ContainsAny(word, "ceErp")
		}
		return len(args.words) == 0 || given("-") || slices.ContainsFunc(args.words, inline)
	}
	return false
}
