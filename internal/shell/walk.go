package shell

import (
	"strings"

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
		l.commands = append(l.commands, declaration(n))
		l.assign()
	case *syntax.Assign:
		l.assign()
		l.hide(n.Index != nil, hiddenBySubscript)
	case *syntax.WordIter, *syntax.FuncDecl, *syntax.CoprocClause, *syntax.TestClause:
		l.assign()
	case *syntax.ArithmCmd, *syntax.LetClause, *syntax.CStyleLoop:
		l.assign()
		l.hide(true, hiddenByArithmetic)
	case *syntax.ArithmExp:
		// Arithmetic evaluates a variable's text, substitutions in subscripts included.
		l.hide(!constant(n.X), hiddenByArithmetic)
	case *syntax.BinaryTest:
		l.hide(n.Op >= syntax.TsEql && n.Op <= syntax.TsGtr, hiddenByArithmetic)
	case *syntax.ParamExp:
		l.parameter(n)
	case *syntax.CmdSubst:
		// Bash finds the end of a backquote before it looks at quotes; the parser does not.
		l.hide(n.Backquotes, hiddenByBackquotes)
	case *syntax.ExtGlob:
		l.hide(strings.ContainsAny(n.Pattern.Value, special), hiddenByPattern)
	case *syntax.Redirect:
		l.plain = l.plain.And(harmless(n))
		if n.N != nil && strings.HasPrefix(n.N.Value, "{") {
			l.assign()
		}
		if n.Op == syntax.Hdoc || n.Op == syntax.DashHdoc {
			isText := l.heredoc(n)
			return !isText
		}
	case *syntax.SglQuoted:
		mask(l.sourceOf(n), "#")
	case *syntax.DblQuoted:
		for _, part := range n.Parts {
			if text, ok := part.(*syntax.Lit); ok {
				mask(l.sourceOf(text), "#")
			}
		}
	case *syntax.Word:
		// Builtins such as test -v and printf -v run a substitution in a subscript, quoted or not.
		text, _ := literal(n)
		_, subscript, _ := strings.Cut(text, "[")
		l.subscript = l.subscript || strings.Contains(subscript, "$(") || strings.Contains(subscript, "`")
	}
	return true
}

func declaration(d *syntax.DeclClause) command {
	c := command{words: []string{d.Variant.Value}, open: len(d.Args) > 0, all: []word{{text: d.Variant.Value}}}
	if c.open {
		c.all = append(c.all, word{partial: true})
	}
	return c
}

// escapableInQuotes are the characters that a backslash escapes between double quotes.
const escapableInQuotes = "$`\"\\\n"

// special are the characters with which text can start a command.
const special = "$`<>()\\'\""

// inert reports whether a word, which may be nil, is text with nothing special in it.
func inert(w *syntax.Word) bool {
	return w == nil || len(w.Parts) == 0 || w.Lit() != "" && !strings.ContainsAny(w.Lit(), special)
}

// parameter distrusts any operand but plain text, since Bash expands more inside
// ${...} than the parser sees.
func (l *Line) parameter(p *syntax.ParamExp) {
	l.hide(p.Excl || p.Index != nil || p.Slice != nil, hiddenByParameter)
	l.hide(p.Repl != nil && (!inert(p.Repl.Orig) || !inert(p.Repl.With)), hiddenByParameter)
	if p.Exp == nil {
		return
	}
	l.hide(!inert(p.Exp.Word), hiddenByParameter)
	switch p.Exp.Op {
	case syntax.AssignUnset, syntax.AssignUnsetOrNull:
		l.assign()
	case syntax.OtherParamOps: // ${x@P} runs what x holds
		l.hide(true, hiddenByParameter)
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
		c.open = c.open || !known
		if !c.open {
			c.words = append(c.words, text)
		}
		if !known {
			text = ""
		}
		c.all = append(c.all, word{text: text, partial: !known})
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
					unescape(&b, new(strings.Builder), lit.Value, escapableInQuotes)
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
