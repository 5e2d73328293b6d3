package main

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// shown keeps text from an archive from steering the terminal or faking a line.
func shown[S ~string](s S) string {
	if strings.ContainsFunc(string(s), func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(string(s))
	}
	return string(s)
}

// shellWord makes a path safe in a suggested command.
func shellWord(s string) string {
	if strings.HasPrefix(s, "-") {
		s = "./" + s // or it would be a flag
	}
	s = filepath.ToSlash(s)
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-./:", r)
	}
	if strings.ContainsFunc(s, special) {
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	}
	return s
}

// A page is the text of an answer about evidence.
type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

// each writes one labelled line for each item.
func (p *page) each(label string, items ...string) {
	for _, item := range items {
		p.line("%s: %s", label, shown(item))
	}
}

// table writes n indented rows in aligned columns.
func (p *page) table(n int, row func(i int) []string) {
	w := tabwriter.NewWriter(p, 0, 0, 2, ' ', 0)
	for i := range n {
		cells := row(i)
		for j, cell := range cells {
			cells[j] = shown(cell)
		}
		fmt.Fprintln(w, "  "+strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	_ = w.Flush()
}

// finding is the report of a command that worked, and exits with code unless ok.
func finding(ok bool, code exitCode, fields any, text *page) report {
	if ok {
		code = exitOK
	}
	return report{fields: fields, text: text.String(), exit: code, notOK: !ok}
}

// saveOutput writes a document to the file that an optional flag names.
func saveOutput(path string, v any) error {
	if path == "" {
		return nil
	}
	data, err := wire.Indent(v)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, data)
}
