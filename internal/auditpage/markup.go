package auditpage

import (
	"fmt"
	"html"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A markup is HTML of our own, where a string is somebody's text.
type markup string

// A writer stands in for html/template, which every program that imports the
// Guard would pay for at start-up. Its Writer must remember its own errors.
type writer struct{ io.Writer }

// put writes markup, with every string among args clipped and escaped. Strings go
// only into the text of elements.
func (w writer) put(format markup, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i] = escape(clip(text))
		}
	}
	fmt.Fprintf(w, string(format), args...)
}

// clip cuts a long text. It spares the longest argument that a policy shows.
func clip(text string) string {
	const limit = 2200
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

// escape makes text safe, and names each character that would hide or reorder what is around it.
func escape(text string) markup {
	var out strings.Builder
	for {
		start := strings.IndexFunc(text, unseen)
		if start < 0 {
			out.WriteString(html.EscapeString(text))
			return markup(out.String())
		}
		rest := strings.TrimLeftFunc(text[start:], unseen)
		var names []string
		for _, r := range text[start : len(text)-len(rest)] {
			names = append(names, fmt.Sprintf("%U", r))
		}
		fmt.Fprintf(&out, `%s<mark class="unseen">%s</mark>`, html.EscapeString(text[:start]), strings.Join(names, " "))
		text = rest
	}
}

func unseen(r rune) bool {
	const blankBraille = '\u2800'
	if r <= unicode.MaxASCII {
		return r != '\n' && r != '\t' && !unicode.IsPrint(r)
	}
	return !unicode.IsPrint(r) || r == blankBraille || unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// plain is escape for the page's title, which can hold no element.
func plain(text string) markup {
	if strings.ContainsFunc(text, unseen) {
		text = strconv.QuoteToASCII(text)
	}
	return markup(html.EscapeString(text))
}

func stamp(t time.Time) markup { return markup(t.UTC().Format(time.DateTime)) }

// Count writes a number with its thousands apart.
func Count[N int | int64](n N) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Calls writes a number of calls, such as "1 call" or "1,200 calls".
func Calls[N int | int64](n N) string {
	if n == 1 {
		return "1 call"
	}
	return Count(n) + " calls"
}
