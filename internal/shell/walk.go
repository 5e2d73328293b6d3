package shell

import (
	"strings"
	"unicode"

	"mvdan.cc/sh/v3/syntax"

	"github.com/toolgate/toolgate/internal/kleene"
)

func (l *Line) visit(node syntax.Node) bool {
	switch n := node.(type) {
	case *syntax.CallExpr:
		if len(n.Args) > 0 {
			l.commands = append(l.commands, commandOf(n.Args))
		}
	case *syntax.DeclClause:
		l.commands = append(l.commands, command{[]string{n.Variant.Value}, len(n.Args) > 0})
		l.plain = kleene.False
	case *syntax.Assign:
		l.plain, l.opaque = kleene.False, l.opaque || n.Index != nil
	case *syntax.WordIter, *syntax.FuncDecl, *syntax.CoprocClause, *syntax.TestClause:
		l.plain = kleene.False
	case *syntax.ArithmCmd, *syntax.LetClause, *syntax.CStyleLoop:
		l.plain, l.opaque = kleene.False, true
	case *syntax.ArithmExp:
		// Arithmetic evaluates a variable's text, substitutions in subscripts included.
		l.opaque = l.opaque || !constant(n.X)
	case *syntax.BinaryTest:
		l.opaque = l.opaque || n.Op >= syntax.TsEql && n.Op <= syntax.TsGtr
	case *syntax.ParamExp:
		l.parameter(n)
	case *syntax.CmdSubst:
		// Bash finds the end of a backquote before it looks at quotes; the parser does not.
		l.opaque = l.opaque || n.Backquotes
	case *syntax.ExtGlob:
		l.opaque = l.opaque || strings.ContainsAny(n.Pattern.Value, special)
	case *syntax.Redirect:
		l.plain = l.plain.And(harmless(n))
		l.opaque = l.opaque || (n.Op == syntax.Hdoc || n.Op == syntax.DashHdoc) && !plainHeredoc(n)
	case *syntax.Word:
		// Builtins such as test -v and printf -v run a substitution in a subscript, quoted or not.
		text, _ := literal(n)
		_, subscript, _ := strings.Cut(text, "[")
		l.opaque = l.opaque || strings.Contains(subscript, "$(") || strings.Contains(subscript, "`")
	}
	return true
}

// special are the characters with which text can start a command.
const special = "$`<>()\\'\""

// inert reports whether a word, which may be nil, is text with nothing special in it.
func inert(w *syntax.Word) bool {
	return w == nil || len(w.Parts) == 0 || w.Lit() != "" && !strings.ContainsAny(w.Lit(), special)
}

// plainHeredoc reports whether the parser and Bash must agree on where a
// here-document ends: its delimiter is a plain name, and its body only text.
func plainHeredoc(r *syntax.Redirect) bool {
	delimiter, known := literal(r.Word)
	named := known && delimiter != "" && strings.TrimFunc(delimiter, func(c rune) bool { return c == '_' || unicode.IsLetter(c) || unicode.IsDigit(c) }) == ""
	return named && (r.Hdoc == nil || r.Hdoc.Lit() != "")
}

// parameter distrusts any operand but plain text, since Bash expands more inside
// ${...} than the parser sees.
func (l *Line) parameter(p *syntax.ParamExp) {
	l.opaque = l.opaque || p.Excl || p.Index != nil || p.Slice != nil || p.Repl != nil && (!inert(p.Repl.Orig) || !inert(p.Repl.With))
	if p.Exp == nil {
		return
	}
	l.opaque = l.opaque || !inert(p.Exp.Word)
	switch p.Exp.Op {
	case syntax.AssignUnset, syntax.AssignUnsetOrNull:
		l.plain = kleene.False
	case syntax.OtherParamOps: // ${x@P} runs what x holds
		l.opaque = true
	}
}

func constant(expr syntax.ArithmExpr) bool {
	digitsOnly := true
	if expr != nil {
		syntax.Walk(expr, func(node syntax.Node) bool {
			if w, ok := node.(*syntax.Word); ok && (w.Lit() == "" || strings.TrimLeft(w.Lit(), "0123456789") != "") {
				digitsOnly = false
			}
			return digitsOnly
		})
	}
	return digitsOnly
}

// harmless reports whether a redirection stays away from files.
func harmless(r *syntax.Redirect) kleene.Truth {
	if r.N != nil && strings.HasPrefix(r.N.Value, "{") { // {fd}> assigns
		return kleene.False
	}
	if r.Op == syntax.Hdoc || r.Op == syntax.DashHdoc || r.Op == syntax.WordHdoc {
		return kleene.True
	}
	target, known := literal(r.Word)
	if !known {
		return kleene.Unknown
	}
	descriptor := (r.Op == syntax.DplIn || r.Op == syntax.DplOut) && target != "" && strings.TrimLeft(strings.TrimSuffix(target, "-"), "0123456789") == ""
	return kleene.Of(descriptor || target == "/dev/null")
}

func commandOf(words []*syntax.Word) (c command) {
	for _, w := range words {
		text, known := literal(w)
		if c.open = !known; c.open {
			break
		}
		c.words = append(c.words, text)
	}
	return c
}

// literal returns a word's fixed text without its quoting, and whether that is
// all that the shell will make of it.
func literal(w *syntax.Word) (text string, known bool) {
	var b, bare strings.Builder // bare is the text outside quotes
	known = true
	for _, part := range w.Parts {
		switch p := part.(type) {
		case *syntax.Lit:
			unescape(&b, &bare, p.Value, "")
		case *syntax.SglQuoted:
			b.WriteString(p.Value)
			known = known && (!p.Dollar || !strings.Contains(p.Value, `\`))
		case *syntax.DblQuoted:
			for _, inner := range p.Parts {
				lit, ok := inner.(*syntax.Lit)
				if known = known && ok && !p.Dollar; ok {
					unescape(&b, new(strings.Builder), lit.Value, "$`\"\\\n")
				}
			}
		default:
			known = false
		}
	}
	pattern := bare.String()
	expands := strings.ContainsAny(pattern, "*?") || strings.HasPrefix(pattern, "~") ||
		strings.Contains(pattern, "[") && strings.Contains(pattern, "]") ||
		strings.Contains(pattern, "{") && (strings.Contains(pattern, ",") || strings.Contains(pattern, ".."))
	return b.String(), known && !expands
}

// unescape writes s to all without its backslashes, and to bare without what they
// escape. If only is set, a backslash escapes just those characters.
func unescape(all, bare *strings.Builder, s, only string) {
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' || i+1 == len(s) || only != "" && !strings.Contains(only, s[i+1:i+2]) {
			all.WriteByte(s[i])
			bare.WriteByte(s[i])
		} else if i++; s[i] != '\n' {
			all.WriteByte(s[i])
		}
	}
}
