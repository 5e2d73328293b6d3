package mcpwrap

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
)

const hidden = "…"

// secretInURL finds a URL's user, its query, and any part of its path that is long
// enough for a key.
var secretInURL = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(://)[^/]*@|([?#]).+|([^/]/)[^/?#]{20,}`)
})

// shownURL returns a URL without the parts that may be secret.
func shownURL(url string) string {
	return secretInURL().ReplaceAllString(url, "${1}${2}${3}"+hidden)
}

// shown returns what an entry runs or reaches, on one line. It leaves out the values of
// headers and variables and a server's own arguments, any of which may be secret.
func (e *entry) shown() string {
	if e.isRemote() {
		words := []string{shownURL(e.url)}
		for _, header := range e.headers {
			words = append(words, "["+header.name+": "+hidden+"]")
		}
		return strings.Join(words, " ")
	}
	words, rest := []string{e.command}, e.args
	if e.isWrapped() {
		end := min(len(e.proxyArgs())+2, len(e.args))
		words, rest = append(words, e.args[:end]...), e.args[end:]
	} else if program := e.program(); len(program) > 1 {
		words, rest = program[:1], program[1:]
	}
	for i, word := range words {
		if i > 0 && words[i-1] == "--header" {
			words[i] = hidden
		} else if strings.Contains(word, " ") {
			words[i] = strconv.Quote(word)
		}
	}
	if len(rest) > 0 {
		words = append(words, hidden)
	}
	return strings.Join(words, " ")
}
