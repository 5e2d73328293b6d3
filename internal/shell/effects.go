package shell

import (
	"cmp"
	"path"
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
	place     place
	pushed    []string // the folders that popd goes back to
	variables variables
	looping   bool
	wrapping  int
	spelled   int
}

// A place is the shell's folder, spelled from where the line starts, and the one before it.
type place struct{ dir, previous string }

func (l *Line) effects() *effects {
	if l.followed != nil {
		return l.followed
	}
	f := follower{variables: variables{}}
	switch {
	case l.file != nil:
		f.walk(l.file)
	case l.isPowerShell:
		if !f.powerShell(l.unparsed) {
			f.problem = l.hidden
		}
	case !f.script(l.unparsed):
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
	case *syntax.ForClause:
		return !f.loop(n)
	case *syntax.DeclClause:
		f.variables.assign(n.Args)
		return true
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
	in.substituted.from = len(f.runs)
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
	f.walk(call)
	in.substituted.to = len(f.runs)
	if len(call.Args) == 0 {
		f.variables.assign(call.Assigns)
	}
	var words []word
	for _, arg := range call.Args {
		for _, w := range f.variables.wordsOf(arg) {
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
	substituted stage  // the commands whose output is among its words, or its input
}

func (f *follower) redirect(r *syntax.Redirect, in *input) {
	switch r.Op {
	case syntax.Hdoc, syntax.DashHdoc:
		if r.Hdoc != nil {
			body := spelling{variables: f.variables}
			body.add(r.Hdoc.Parts, escapableInQuotes)
			in.text = body.text.String()
		}
	case syntax.WordHdoc:
		in.text = f.variables.wordsOf(r.Word)[0].text
	case syntax.RdrIn:
		f.touch(Read, f.variables.wordsOf(r.Word)...)
	case syntax.RdrInOut:
		f.touch(Read, f.variables.wordsOf(r.Word)...)
		f.touch(Write, f.variables.wordsOf(r.Word)...)
	case syntax.DplIn:
	default:
		words := f.variables.wordsOf(r.Word)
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
	if f.unwrapRunner(program, rest, in) {
		return
	}
	if program == "pushd" || program == "push-location" {
		f.pushed = append(f.pushed, f.place.dir)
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
		f.popDir()
	case "sh", "bash", "zsh", "dash", "ash", "ksh":
		f.shell(splitLeading(rest, "-o -O --rcfile"), in)
	case "eval":
		f.runsSubstituted(in)
		f.script(joined(rest))
	case "source", ".":
		f.runsSubstituted(in)
		f.operands(program, rest)
	case "apply_patch", "applypatch":
		f.patch(cmp.Or(in.text, joined(rest)))
	case "git":
		f.git(rest)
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

func (f *follower) popDir() {
	last := len(f.pushed) - 1
	if last >= 0 {
		f.place = place{dir: f.pushed[last], previous: f.place.dir}
		f.pushed = f.pushed[:last]
	}
}

// runsSubstituted notes that the latest command runs what others print: sh -c "$(curl URL)"
// and sh <(curl URL) are curl URL | sh by other means.
func (f *follower) runsSubstituted(in input) {
	own := stage{len(f.runs) - 1, len(f.runs)}
	f.pipelines = append(f.pipelines, []stage{in.substituted, own})
}

func (f *follower) shell(args arguments, in input) {
	outer := f.place
	switch {
	case len(args.operands) == 0:
		f.runsSubstituted(in)
		f.script(in.text)
	case args.operands[0].text == "$_":
		f.runsSubstituted(in)
	case args.given("-c"):
		f.script(args.operands[0].text)
	default:
		f.touch(Read, args.operands[0])
	}
	f.place = outer
}

// script follows a text that is handed to a shell, and reports whether it parses.
// One that does not does nothing plainly.
func (f *follower) script(text string) bool {
	file := parseLeniently(text)
	if file == nil {
		return false
	}
	f.spend(len(text))
	f.walk(file)
	return true
}
