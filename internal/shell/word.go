package shell

import (
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// A word is an argument as far as its text tells. $HOME is spelled ~, and any
// other expansion stands as $NAME, or as $_ if it has no name.
type word struct {
	text string
	// partial says that an expansion stands in the text.
	partial bool
	// home says that the text's leading ~ is a home folder, and no file's name.
	home bool
	// windows is the text with its backslashes, if they may be a path's separators.
	windows string
}

// mostBraceWords bounds what one word's {a,b} is spelled out to.
const mostBraceWords = 64

// wordsOf returns the arguments that the shell makes of one word.
func (v variables) wordsOf(w *syntax.Word) []word {
	s := spelling{variables: v}
	s.add(w.Parts, "")
	one := word{text: s.text.String(), partial: s.partial, home: s.home}
	if !strings.Contains(s.bare.String(), "{") {
		one.windows = asWindowsPath(w.Parts)
		return []word{one}
	}
	var words []word
	for _, text := range expandBraces(one.text) {
		one.text = text
		words = append(words, one)
	}
	return words
}

// A spelling gathers the text of a word.
type spelling struct {
	text, bare    strings.Builder // bare is the text outside quotes
	partial, home bool
	variables     variables
}

func (s *spelling) add(parts []syntax.WordPart, escapable string) {
	for _, part := range parts {
		switch p := part.(type) {
		case *syntax.Lit:
			s.addLiteral(p.Value, escapable)
		case *syntax.SglQuoted:
			s.text.WriteString(p.Value)
		case *syntax.DblQuoted:
			s.add(p.Parts, escapableInQuotes)
		case *syntax.ParamExp:
			s.addParameter(p)
		default:
			s.addOutput(part)
		}
	}
}

// addOutput knows what $(pwd) prints, and no other substitution.
func (s *spelling) addOutput(part syntax.WordPart) {
	if s.text.Len() == 0 && isPwd(part) {
		s.text.WriteString(".")
		return
	}
	s.text.WriteString("$_")
	s.partial = true
}

func isPwd(part syntax.WordPart) bool {
	substitution, ok := part.(*syntax.CmdSubst)
	if !ok || len(substitution.Stmts) != 1 {
		return false
	}
	call, ok := substitution.Stmts[0].Cmd.(*syntax.CallExpr)
	return ok && len(call.Args) > 0 && call.Args[0].Lit() == "pwd"
}

func (s *spelling) addLiteral(text, escapable string) {
	if escapable != "" {
		unescape(&s.text, new(strings.Builder), text, escapable)
		return
	}
	if s.text.Len() == 0 && strings.HasPrefix(text, "~") {
		s.home = true
	}
	unescape(&s.text, &s.bare, text, "")
}

func (s *spelling) addParameter(p *syntax.ParamExp) {
	name := "_"
	if p.Param != nil && !p.Length && !p.Excl && p.Index == nil && p.Slice == nil && p.Repl == nil {
		name = p.Param.Value
	}
	value, isSet := s.variables[name]
	switch {
	case isSet && p.Exp == nil && p.Modifiers == nil && s.text.Len() <= longestValue:
		s.home = s.home || value.home && s.text.Len() == 0
		s.partial = s.partial || value.partial
		s.text.WriteString(value.text)
	case name == "XDG_CONFIG_HOME" && s.text.Len() == 0:
		s.text.WriteString("~/.config")
		s.home = true
	case name == "HOME" && s.text.Len() == 0:
		s.text.WriteString("~")
		s.home = true
	case name == "PWD" && s.text.Len() == 0 && p.Exp == nil:
		s.text.WriteString(".")
	default:
		s.text.WriteString("$" + name)
		s.partial = true
	}
}

// expandBraces spells out each {a,b}. A text that would grow too much stays as it is.
func expandBraces(text string) []string {
	var done []string
	pending := []string{text}
	for len(pending) > 0 {
		next := pending[0]
		pending = pending[1:]
		end := strings.IndexByte(next, '}')
		start := strings.LastIndexByte(next[:max(end, 0)], '{')
		if start < 0 || !strings.Contains(next[start:end], ",") {
			done = append(done, next)
			continue
		}
		for choice := range strings.SplitSeq(next[start+1:end], ",") {
			if len(done)+len(pending) >= mostBraceWords {
				return []string{text}
			}
			pending = append(pending, next[:start]+choice+next[end+1:])
		}
	}
	return done
}

func (w word) isOption() bool { return len(w.text) > 1 && w.text[0] == '-' }

// isUnnamed reports whether an expansion leaves nothing known of the file.
func (w word) isUnnamed() bool { return w.partial && !strings.Contains(w.text, "/") }

// from returns the word without its first n bytes, as the value in of=FILE.
func (w word) from(n int) word {
	text := w.text[n:]
	if rest, found := strings.CutPrefix(text, "$HOME/"); found {
		text = "~/" + rest
	}
	return word{text: text, partial: w.partial, home: strings.HasPrefix(text, "~/")}
}

// below returns the path of a name at any depth of the folder w.
func (w word) below(name word) word {
	w = w.likeliest()
	return word{text: strings.TrimSuffix(w.text, "/") + "/**/" + name.text, partial: w.partial || name.partial, home: w.home}
}
