package shell

import (
	"regexp"
	"strings"
	"sync"
)

// looksLikePowerShell matches what Bash lines do not have: a cmdlet, an assignment
// to $name, a block after a condition in brackets, a .NET call, a Windows path.
var looksLikePowerShell = sync.OnceValue(func() *regexp.Regexp {
	const cmdlet = `(^|[\s|;({=])(?i:get|set|new|add|remove|copy|move|rename|test|select|where|foreach|write|out|invoke|` +
		`start|stop|join|split|resolve|format|measure|sort|import|export|convertto|convertfrom)-[A-Za-z]{3}`
	return regexp.MustCompile(cmdlet + `|(?i:\$env:)|(^|[;\n])\s*\$\w+\s*=|\b(if|foreach|for|while)\s*\(.*\)\s*\{|\biex\s*\(|\btry\s*\{|\]::|^\s*&\s|\b[A-Za-z]:\\|@['"]\r?\n`)
})

// powerShell follows a script that is not Bash. It goes by words alone: each bracket
// and brace starts another command. It reports false if a quote is never closed.
func (f *follower) powerShell(script string) bool {
	s := scanner{follower: f, rest: script}
	for s.rest != "" && f.problem == "" {
		if !s.step() {
			return false
		}
	}
	s.endPipeline()
	return true
}

// A scanner cuts a PowerShell script into commands.
type scanner struct {
	follower *follower
	rest     string

	words    []word
	stages   []stage
	consumer []stage // the iex that runs what the next bracket gives
	redirect bool    // the next word is a file to write
}

func (s *scanner) step() bool {
	switch {
	case strings.HasPrefix(s.rest, "<#"):
		_, s.rest, _ = strings.Cut(s.rest, "#>")
	case s.rest[0] == '#':
		_, s.rest, _ = strings.Cut(s.rest, "\n")
		s.endPipeline()
	case strings.HasPrefix(s.rest, "`\n"), strings.HasPrefix(s.rest, "`\r"):
		s.rest = strings.TrimLeft(s.rest[1:], "\r\n")
	case strings.HasPrefix(s.rest, "||"):
		s.rest = s.rest[2:]
		s.endPipeline()
	case s.rest[0] == '|':
		s.rest = strings.TrimLeft(s.rest[1:], " \t\r\n")
		s.endCommand()
	case strings.HasPrefix(s.rest, ">&"):
		s.rest = strings.TrimLeft(s.rest[2:], "0123456789")
	case s.rest[0] == '>':
		s.rest = s.rest[1:]
		s.redirect = true
	case s.rest[0] == '(' && len(s.words) == 1 && optionSet("iex invoke-expression").has(strings.ToLower(s.words[0].text)):
		s.rest = s.rest[1:]
		s.endCommand()
		s.consumer = s.stages
		s.stages = nil
	case strings.ContainsAny(s.rest[:1], ";\n&(){}"):
		s.rest = s.rest[1:]
		s.endPipeline()
	case strings.ContainsAny(s.rest[:1], " \t\r"):
		s.rest = s.rest[1:]
	default:
		return s.word()
	}
	return true
}

func (s *scanner) word() bool {
	var text strings.Builder
	expands := false
	for s.rest != "" && !strings.ContainsAny(s.rest[:1], " \t\r\n;|&(){}>") {
		part, isLiteral, closed := s.part()
		if !closed {
			return false
		}
		text.WriteString(part)
		expands = expands || !isLiteral && strings.Contains(part, "$")
	}
	s.follower.spend(text.Len())
	w := windowsWord(text.String(), expands)
	isStream := text.Len() == 1 && strings.HasPrefix(s.rest, ">") // as in 2>
	switch {
	case isStream:
	case s.redirect:
		s.follower.touch(Write, w)
		s.redirect = false
	default:
		s.words = append(s.words, w)
	}
	return true
}

// part takes one quoted string, or one character.
func (s *scanner) part() (text string, isLiteral, closed bool) {
	for _, quote := range []string{"'", `"`} {
		if strings.HasPrefix(s.rest, "@"+quote+"\n") || strings.HasPrefix(s.rest, "@"+quote+"\r\n") {
			_, s.rest, closed = strings.Cut(s.rest, "\n"+quote+"@")
			return "$_", false, closed // a here-string is text, and names no file
		}
	}
	switch s.rest[0] {
	case '\'':
		text, s.rest, closed = strings.Cut(s.rest[1:], "'")
		return text, true, closed
	case '"':
		return s.doubleQuoted()
	case '`':
		s.rest = s.rest[min(1, len(s.rest)-1):]
	}
	text = s.rest[:1]
	s.rest = s.rest[1:]
	return text, false, true
}

func (s *scanner) doubleQuoted() (text string, isLiteral, closed bool) {
	for i := 1; i < len(s.rest); i++ {
		switch s.rest[i] {
		case '`':
			i++
		case '"':
			text = s.rest[1:i]
			s.rest = s.rest[i+1:]
			return text, false, true
		}
	}
	return "", false, false
}

func (s *scanner) endCommand() {
	if s.words == nil {
		return
	}
	from := len(s.follower.runs)
	s.follower.run(s.words, input{})
	s.stages = append(s.stages, stage{from, len(s.follower.runs)})
	s.words = nil
}

func (s *scanner) endPipeline() {
	s.endCommand()
	if s.stages != nil {
		s.stages = append(s.stages, s.consumer...)
		s.consumer = nil
	}
	if len(s.stages) > 1 {
		s.follower.pipelines = append(s.follower.pipelines, s.stages)
	}
	s.stages = nil
}
