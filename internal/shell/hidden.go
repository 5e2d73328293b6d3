package shell

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"

	"mvdan.cc/sh/v3/syntax"

	"github.com/toolgate/toolgate/internal/kleene"
)

// The forms in which Bash may run what the parser does not see, each with what to write instead.
const (
	hiddenByControl      = "has a carriage return or a NUL; end its lines with a plain newline"
	hiddenByContinuation = "is continued with a backslash inside a word, a comment or an unquoted here-document; break it only between words"
	hiddenByArithmetic   = "has arithmetic on a variable, which can run a command; write the number out"
	hiddenByBackquotes   = "has backquotes; write $(…) instead, or put text in single quotes"
	hiddenByPattern      = "has an extended pattern with quoting or an expansion in it; write a plain pattern"
	hiddenByHeredoc      = "has a here-document whose end is uncertain; start it with <<'EOF', and let no other line start with EOF"
	hiddenByParameter    = "has a ${…} that holds more than a name and plain text; write the value out"
	hiddenBySubscript    = "has a subscript that can run a command; write the value out"
)

// hide notes the first reason why the line may run commands that are not in its text.
func (l *Line) hide(when bool, why string) {
	if when && l.hidden == "" {
		l.hidden = why
	}
}

// Obstacle says what in the line could not be read, and what to write instead. It
// goes on from "the line", and quotes none of it. With wrapping, a program that
// runs others counts, as it does for [Line.Any].
func (l *Line) Obstacle(wrapping bool) string {
	switch {
	case l.followed != nil && l.followed.problem != "":
		return l.followed.problem
	case l.hidden != "":
		return l.hidden
	case wrapping && slices.ContainsFunc(l.commands, command.runsOthers):
		return "has a program that runs other commands or code, such as sh, sudo, env, xargs or awk; run the command itself"
	case l.subscript:
		return hiddenBySubscript
	}
	return "has a variable, a wildcard or a substitution where the rule needs plain words, or a program in another letter case; write the words out"
}

// evaluatesNames reports whether anything in the line could take a text for a
// variable's name, and so run a substitution in its subscript.
func (l *Line) evaluatesNames() bool {
	const builtins optionSet = "test [ printf read unset wait getopts declare typeset local export readonly let"
	isBuiltin := func(c command) bool { return len(c.words) == 0 || builtins.has(c.words[0]) }
	return l.assigns || slices.ContainsFunc(l.commands, isBuiltin)
}

// heredoc checks that the parser and Bash must agree on where a here-document
// ends, and reports whether its body is only text.
func (l *Line) heredoc(r *syntax.Redirect) (isText bool) {
	delimiter, known := literal(r.Word)
	odd := func(c rune) bool { return c != '_' && c != '-' && !unicode.IsLetter(c) && !unicode.IsDigit(c) }
	l.hide(!known || delimiter == "" || strings.ContainsFunc(delimiter, odd), hiddenByHeredoc)
	if r.Hdoc == nil {
		return true
	}
	for _, part := range r.Hdoc.Parts {
		variable, ok := part.(*syntax.ParamExp)
		_, isLiteral := part.(*syntax.Lit)
		l.hide(!isLiteral && (!ok || variable.Exp != nil || variable.Repl != nil), hiddenByHeredoc)
	}
	body := l.sourceOf(r.Hdoc)
	// Inside $(…), Bash also ends it at a line such as EOF).
	for line := range bytes.Lines(body) {
		rest, found := bytes.CutPrefix(bytes.TrimLeft(line, "\t"), []byte(delimiter))
		l.hide(found && bytes.Contains(rest, []byte(")")), hiddenByHeredoc)
	}
	if r.Word.Lit() == delimiter {
		l.hide(bytes.Contains(body, continuation), hiddenByContinuation)
		return false
	}
	// The parser takes a delimiter after a backslash for text, and Bash does not.
	l.hide(bytes.Contains(body, []byte("\\\n"+delimiter)) || bytes.Contains(body, []byte("\\\n\t")) && r.Op == syntax.DashHdoc, hiddenByHeredoc)
	mask(body, `\#`)
	return true
}

func (l *Line) sourceOf(node syntax.Node) []byte {
	end := min(int(node.End().Offset()), len(l.source))
	return l.source[min(int(node.Pos().Offset()), end):end]
}

// mask overwrites characters that are only text where they stand.
func mask(text []byte, characters string) {
	for i, c := range text {
		if strings.IndexByte(characters, c) >= 0 {
			text[i] = 'x'
		}
	}
}

var (
	continuation = []byte("\\\n")
	commentStart = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(^|[\s;&|()<>])#`)
	})
)

// checkContinuations accepts a backslash at a line's end only between words. Elsewhere
// the parser joins lines where Bash does not, or the reverse.
func (l *Line) checkContinuations() {
	end := 0
	for line := range bytes.Lines(l.source) {
		end += len(line)
		before, continued := bytes.CutSuffix(line, continuation)
		if !continued {
			continue
		}
		blankBefore := bytes.HasSuffix(before, []byte(" ")) || bytes.HasSuffix(before, []byte("\t"))
		blankAfter := bytes.HasPrefix(l.source[end:], []byte(" ")) && !bytes.HasSuffix(before, []byte(`\`))
		l.hide(!blankBefore && !blankAfter || commentStart().Match(before), hiddenByContinuation)
	}
}

// assign notes a construct that sets or tests the shell's own variables.
func (l *Line) assign() {
	l.plain = kleene.False
	l.assigns = true
}
