package cli

import (
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// Shown keeps text from a file from steering the terminal or faking a line.
func Shown[S ~string](text S) string {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if strings.ContainsFunc(string(text), unprintable) {
		return strconv.Quote(string(text))
	}
	return string(text)
}

// A Page is the text of an answer.
type Page struct{ strings.Builder }

// Line writes one formatted line.
func (p *Page) Line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

// Each writes one labelled line for each item.
func (p *Page) Each(label string, items ...string) {
	for _, item := range items {
		p.Line("%s: %s", label, Shown(item))
	}
}

// Table writes n indented rows in aligned columns.
func (p *Page) Table(n int, row func(i int) []string) {
	table := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	for i := range n {
		cells := row(i)
		for j, cell := range cells {
			cells[j] = Shown(cell)
		}
		fmt.Fprintln(table, "  "+strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	_ = table.Flush() // a Builder cannot fail
}
