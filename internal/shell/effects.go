package shell

import (
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

const (
	// maxWrapping bounds how many programs may each run the next, as in sudo env sh -c.
	maxWrapping = 16
	// maxSpelled bounds the bytes of all words and paths, once they are spelled out.
	maxSpelled = 4 << 20
)

// effects are what a line plainly does.
type effects struct {
	runs      [][]word // each is a program and its arguments
	pipelines [][]stage
	files     []File
	problem   string // why they are not all here
}

// A stage is the part of a pipeline between two bars, as a range of runs.
type stage struct{ from, to int }

// A follower goes through a line in the order in which the shell would.
type follower struct {
	effects
	place    place
	wrapping int
	spelled  int
}

// A place is the shell's folder, spelled from where the line starts, and the one before it.
type place struct{ dir, previous string }

func (l *Line) effects() *effects {
	if l.followed != nil {
		return l.followed
	}
	var f follower
	switch {
	case l.file != nil:
		f.walk(l.file)
	case l.powerShell == "" || !f.powerShell(l.powerShell):
		f.problem = l.hidden
	}
	l.followed = &f.effects
	return l.followed
}

func (f *follower) spend(bytes int) {
	f.spelled += bytes + 1
	if f.spelled > maxSpelled {
		f.problem = "spells out to over 4 MiB of words and paths; split it into shorter lines"
	}
}

func (f *follower) walk(node syntax.Node) { syntax.Walk(node, f.visit) }

func (f *follower) visit(node syntax.Node) bool {
	if f.problem != "" {
		return false
	}
	switch n := node.(type) {
	case *syntax.Stmt:
		f.statement(n)
	case *syntax.Subshell:
		f.subshell(n.Stmts...)
	case *syntax.CmdSubst:
		f.subshell(n.Stmts...)
	case *syntax.ProcSubst:
		f.subshell(n.Stmts...)
	case *syntax.FuncDecl:
		f.subshell(n.Body)
	case *syntax.BinaryCmd:
		if !isPipe(n) {
			return true
		}
		f.pipelines = append(f.pipelines, f.stages(n))
	default:
		return true
	}
	return false
}

// subshell follows statements whose cd does not outlast them.
func (f *follower) subshell(statements ...*syntax.Stmt) {
	outer := f.place
	for _, s := range statements {
		f.walk(s)
	}
	f.place = outer
}

func isPipe(c *syntax.BinaryCmd) bool { return c.Op == syntax.Pipe || c.Op == syntax.PipeAll }

func (f *follower) stages(pipe *syntax.BinaryCmd) []stage {
	var stages []stage
	for _, side := range []*syntax.Stmt{pipe.X, pipe.Y} {
		inner, ok := side.Cmd.(*syntax.BinaryCmd)
		if ok && isPipe(inner) && len(side.Redirs) == 0 && stages == nil {
			stages = f.stages(inner)
			continue
		}
		from := len(f.runs)
		f.subshell(side)
		stages = append(stages, stage{from, len(f.runs)})
	}
	return stages
}

func (f *follower) statement(s *syntax.Stmt) {
	var in input
	for _, r := range s.Redirs {
		f.walk(r)
		f.redirect(r, &in)
	}
	call, simple := s.Cmd.(*syntax.CallExpr)
	if !simple {
		if s.Cmd != nil {
			f.walk(s.Cmd)
		}
		return
	}
	in.substituted.from = len(f.runs)
	f.walk(call)
	in.substituted.to = len(f.runs)
	var words []word
	for _, arg := range call.Args {
		for _, w := range wordsOf(arg) {
			f.spend(len(w.text))
			words = append(words, w)
		}
		if f.problem != "" {
			return
		}
	}
	f.run(words, in)
}

// An input is what a command is handed beside its words.
type input struct {
	text        string // of a here-document or a here-string
	substituted stage  // the commands whose output is among its words
}

func (f *follower) redirect(r *syntax.Redirect, in *input) {
	switch r.Op {
	case syntax.Hdoc, syntax.DashHdoc:
		if r.Hdoc != nil {
			var body spelling
			body.add(r.Hdoc.Parts, escapableInQuotes)
			in.text = body.text.String()
		}
	case syntax.WordHdoc:
		in.text = wordsOf(r.Word)[0].text
	case syntax.RdrIn:
		f.touch(Read, wordsOf(r.Word)...)
	case syntax.RdrInOut:
		f.touch(Read, wordsOf(r.Word)...)
		f.touch(Write, wordsOf(r.Word)...)
	case syntax.DplIn:
	default:
		words := wordsOf(r.Word)
		descriptor := r.Op == syntax.DplOut && strings.Trim(words[0].text, "0123456789-") == ""
		if !descriptor {
			f.touch(Write, words...)
		}
	}
}

// run notes one command, and what it runs in its turn.
func (f *follower) run(words []word, in input) {
	if len(words) == 0 || f.problem != "" {
		return
	}
	if f.wrapping == maxWrapping {
		f.problem = "has over 16 programs that each run the next; run the last one directly"
		return
	}
	f.wrapping++
	defer func() { f.wrapping-- }()

	isAssignment := len(words) > 2 && words[0].partial && words[1].text == "=" // PowerShell's
	if isAssignment {
		f.run(words[2:], in)
		return
	}
	words[0] = words[0].likeliest()
	f.runs = append(f.runs, words)
	program, rest := loosely(path.Base(words[0].text)), words[1:]
	if w, wraps := wrappers[program]; wraps {
		f.unwrap(w, rest, in)
		return
	}
	switch program {
	case "cd", "pushd":
		f.changeDir(splitLeading(rest, "").operands)
	case "set-location", "push-location":
		args := parameters(rest)
		f.changeDir(append(args.values(pathParameters), args.operands...))
	case "pwsh", "powershell":
		f.inlinePowerShell(rest)
	case "popd", "pop-location":
		f.changeDir([]word{{text: "-"}})
	case "sh", "bash", "zsh", "dash", "ash", "ksh":
		f.shell(splitLeading(rest, "-o -O --rcfile"), in)
	case "eval":
		f.script(joined(rest))
	case "find":
		f.find(rest)
	default:
		f.operands(program, rest)
	}
}

func joined(words []word) string {
	texts := make([]string, len(words))
	for i, w := range words {
		texts[i] = w.text
	}
	return strings.Join(texts, " ")
}

func (f *follower) changeDir(operands []word) {
	next := "~"
	if len(operands) > 0 {
		next = f.pathOf(operands[0].likeliest())
		if operands[0].text == "-" {
			next = f.place.previous
		}
	}
	f.spend(len(next))
	f.place = place{dir: next, previous: f.place.dir}
}

func (f *follower) shell(args arguments, in input) {
	outer := f.place
	switch {
	case len(args.operands) == 0:
		f.script(in.text)
	case args.operands[0].text == "$_":
		// sh -c "$(curl URL)" and sh <(curl URL) are curl URL | sh by other means.
		own := stage{len(f.runs) - 1, len(f.runs)}
		f.pipelines = append(f.pipelines, []stage{in.substituted, own})
	case args.given("-c"):
		f.script(args.operands[0].text)
	default:
		f.touch(Read, args.operands[0])
	}
	f.place = outer
}

// script follows a text that is handed to a shell. One that does not parse does nothing plainly.
func (f *follower) script(text string) {
	f.spend(len(text))
	file, _ := parse(text)
	if file != nil {
		f.walk(file)
	}
}

func (f *follower) find(words []word) {
	for len(words) > 0 && optionSet("-H -L -P -E").has(words[0].text) {
		words = words[1:]
	}
	end := slices.IndexFunc(words, func(w word) bool { return w.isOption() || w.text == "(" || w.text == "!" })
	if end < 0 {
		return
	}
	roots, tests := words[:end], words[end:]
	if end == 0 {
		roots = []word{{text: "."}}
	}
	deletes := false
	for len(tests) > 0 {
		name := tests[0].text
		tests = tests[1:]
		deletes = deletes || name == "-delete"
		if !optionSet("-exec -execdir -ok -okdir").has(name) {
			continue
		}
		length := slices.IndexFunc(tests, func(w word) bool { return w.text == ";" || w.text == "+" })
		if length < 0 {
			length = len(tests)
		}
		deletes = deletes || length > 0 && tests[0].text == "rm"
		f.run(tests[:length], input{})
		tests = tests[length:]
	}
	if !deletes {
		return
	}
	for _, root := range roots {
		root.text += "/**" // some of what lies below it
		f.touch(Delete, root)
	}
}

// A wrapper is a program that runs the command which follows its own arguments.
type wrapper struct {
	valued   optionSet // its options that take a value
	chdir    optionSet // those among them that name the command's folder
	inert    optionSet // with one of these it runs nothing
	operands int       // how many of its own come before the command
}

var wrappers = map[string]wrapper{
	"sudo":       {valued: "-u -g -h -p -C -D -R -T -U --user --group --host --prompt --chdir", chdir: "-D --chdir"},
	"doas":       {valued: "-u -C"},
	"env":        {valued: "-u -C --unset --chdir", chdir: "-C --chdir"},
	"timeout":    {valued: "-k -s --kill-after --signal", operands: 1},
	"gtimeout":   {valued: "-k -s --kill-after --signal", operands: 1},
	"xargs":      {valued: "-a -d -E -I -J -L -n -P -s --arg-file --delimiter --max-args --max-procs"},
	"parallel":   {valued: "-j -n --jobs"},
	"nice":       {valued: "-n --adjustment"},
	"ionice":     {valued: "-c -n"},
	"stdbuf":     {valued: "-i -o -e"},
	"time":       {valued: "-f -o --format --output"},
	"watch":      {valued: "-n --interval"},
	"strace":     {valued: "-e -o -p -s"},
	"exec":       {valued: "-a"},
	"npx":        {valued: "-p --package"},
	"flock":      {valued: "-w -E --timeout", operands: 1},
	"taskset":    {operands: 1},
	"chrt":       {operands: 1},
	"command":    {inert: "-v -V"},
	"builtin":    {},
	"bunx":       {},
	"busybox":    {},
	"caffeinate": {valued: "-t -w"},
	"nohup":      {},
	"pkexec":     {valued: "--user"},
	"setsid":     {},
}

func (f *follower) unwrap(w wrapper, words []word, in input) {
	args := splitLeading(words, w.valued)
	if args.given(w.inert) {
		return
	}
	command := args.after(w.operands)
	for len(command) > 0 && (strings.Contains(command[0].text, "=") || command[0].text == "-") {
		command = command[1:] // a variable for the command
	}
	dirs := args.values(w.chdir)
	if dirs == nil {
		f.run(command, in)
		return
	}
	outer := f.place
	f.changeDir(dirs)
	f.run(command, in)
	f.place = outer
}
