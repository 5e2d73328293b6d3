package yamldoc

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/canon"
)

// maxValues bounds the keys and values that are parsed at once, for a file within
// the default size. The library spends about 180 bytes on each and cannot be told
// to stop, so they are counted first. 16 MiB of short rules has 3 million.
const maxValues = 3_300_000

// heldWeight is how many more times a value counts while the library holds its tokens.
const heldWeight = 5

func mostValues(limits canon.Limits) int64 {
	return max(limits.MaxBytes/canon.DefaultMaxBytes, 1) * maxValues
}

func checkWeight(text []byte, limits canon.Limits) error {
	most := mostValues(limits)
	if int64(len(text))*2*(1+heldWeight) <= most {
		return nil // no byte starts more than two values
	}
	w := weigh(text)
	if w.values > most {
		return &Error{Err: fmt.Errorf("%w: the file has more than %d keys and values", canon.ErrLimit, most)}
	}
	if w.values+heldWeight*w.mostHeld > most {
		return &Error{Err: fmt.Errorf("%w: one item in brackets has about %d keys and values, too many for this file; write it without brackets", canon.ErrLimit, w.mostHeld)}
	}
	return nil
}

// A weight estimates what parsing a text takes, from its punctuation.
type weight struct {
	values int64
	// mostHeld is the size of the largest […] or {…} that could turn out to be a
	// key. The library keeps all of its tokens until it knows.
	mostHeld int64
}

// A bracket is a […] or {…} that is open.
type bracket struct {
	isMap, held  bool
	valuesBefore int64
	hasColon     bool // in the member that is being read
}

// A weigher reads no more of YAML than its brackets. It counts the punctuation in
// quotes and comments too, since it may mistake where those end.
type weigher struct {
	weight
	open []bracket
	// textEnd is the byte that ends the quoted text or comment that is being read, or 0.
	textEnd byte
	// textDepth is how many brackets were open at its start. It can close none of those.
	textDepth int
}

func weigh(text []byte) weight {
	var w weigher
	previous := byte('\n') // the last byte that is no space
	if bytes.HasPrefix(text, []byte("{")) {
		previous = ':' // load keeps this bracket from being a key
	}
	escaped := false
	for i, c := range text {
		switch c {
		case '[', '{':
			w.openBracket(c, previous)
		case ']', '}':
			w.closeBracket()
		case ',':
			w.nextMember()
		case ':', '?', '-':
			w.indicator(c, previous, text[i+1:])
		}
		if !escaped {
			afterSpace := i == 0 || text[i-1] <= ' '
			w.followText(c, previous, afterSpace)
		}
		escaped = !escaped && c == '\\' && w.textEnd == '"'
		if c != ' ' {
			previous = c
		}
	}
	w.closeDownTo(0)
	return w.weight
}

func (w *weigher) openBracket(c, previous byte) {
	const deepest = 1 << 16 // the parser refuses the file long before
	if len(w.open) < deepest {
		w.open = append(w.open, bracket{isMap: c == '{', held: previous != ':', valuesBefore: w.values})
	}
	if c == '[' {
		w.values++
	}
}

func (w *weigher) closeBracket() {
	if len(w.open) > w.textDepth {
		w.endMapMember()
		w.closeDownTo(len(w.open) - 1)
	}
}

func (w *weigher) closeDownTo(depth int) {
	for _, b := range w.open[depth:] {
		if b.held {
			w.mostHeld = max(w.mostHeld, w.values-b.valuesBefore)
		}
	}
	w.open = w.open[:depth]
}

func (w *weigher) nextMember() {
	if !w.endMapMember() {
		w.values++
	}
}

// endMapMember counts a key that had no colon, and its null. It reports whether a {…} is open.
func (w *weigher) endMapMember() bool {
	if len(w.open) == 0 || !w.open[len(w.open)-1].isMap {
		return false
	}
	innermost := &w.open[len(w.open)-1]
	if !innermost.hasColon {
		w.values += 2
	}
	innermost.hasColon = false
	return true
}

// indicator counts a list's item, or a key and its value.
func (w *weigher) indicator(c, previous byte, rest []byte) {
	standsAlone := len(rest) == 0 || rest[0] <= ' ' || rest[0] >= 0x80 // some line breaks are beyond ASCII
	if c == '-' {
		if standsAlone {
			w.values++
		}
		return
	}
	inBrackets := len(w.open) > 0
	afterLetter := 'a' <= previous && previous <= 'z'
	if !standsAlone && (!inBrackets || afterLetter && rest[0] == '/') {
		return // part of a value, such as a URL
	}
	w.values += 2
	if inBrackets {
		w.open[len(w.open)-1].hasColon = true
	}
}

// followText notes where quoted text and comments start and end.
func (w *weigher) followText(c, previous byte, afterSpace bool) {
	if w.textEnd != 0 {
		if c == w.textEnd {
			w.closeDownTo(w.textDepth)
			w.textEnd = 0
			w.textDepth = 0
		}
		return
	}
	// A quote after a quote is one that was doubled.
	const beforeValue = "[{,:-?'\t\n"
	switch {
	case c == '#' && afterSpace:
		w.textEnd = '\n'
	case (c == '"' || c == '\'') && strings.IndexByte(beforeValue, previous) >= 0:
		w.textEnd = c
	default:
		return
	}
	w.textDepth = len(w.open)
}
