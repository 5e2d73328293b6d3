package logcmd

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
)

const (
	// maxPadding keeps one long name from widening every row.
	maxPadding = 40
	// maxValue is how much of an argument a row shows; --json has the rest.
	maxValue = 200
)

type row [7]string

var heading = row{"TIME", "ID", "IDENTITY", "TOOL", "VERDICT", "STATUS", "WHAT"}

// A table keeps its columns from one batch of rows to the next.
type table struct {
	widths  [len(heading)]int
	started bool
}

// rows returns a line for each entry, after the heading if they are the first.
func (t *table) rows(entries []evidence.Entry) string {
	var rows []row
	if !t.started && len(entries) > 0 {
		rows = append(rows, heading)
		t.started = true
	}
	for _, entry := range entries {
		rows = append(rows, rowOf(entry))
	}
	for _, cells := range rows {
		for i, cell := range cells {
			t.widths[i] = max(t.widths[i], min(utf8.RuneCountInString(cell), maxPadding))
		}
	}
	var text strings.Builder
	for _, cells := range rows {
		var line strings.Builder
		for i, cell := range cells {
			fmt.Fprintf(&line, "%-*s  ", t.widths[i], cell)
		}
		text.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return text.String()
}

func rowOf(e evidence.Entry) row {
	tool := e.Tool
	if e.Server != "" {
		tool = e.Server + "/" + e.Tool
	}
	verdict := string(e.Verdict)
	if e.ShadowVerdict != "" && e.ShadowVerdict != e.Verdict {
		verdict += " (would " + string(e.ShadowVerdict) + ")"
	}
	at := e.At.Local().Format(time.DateTime)
	return row{at, cli.Shown(e.ID), cli.Shown(e.Identity), cli.Shown(tool), cli.Shown(verdict), string(e.Status), what(e)}
}

// what says what the call did, and who or what had a say in it.
func what(e evidence.Entry) string {
	var parts []string
	for _, pointer := range slices.Sorted(maps.Keys(e.Shown)) {
		name := strings.TrimPrefix(pointer, "/")
		parts = append(parts, cli.Shown(name)+"="+cli.Shown(shorten(e.Shown[pointer])))
	}
	if len(e.ApprovedBy) > 0 {
		parts = append(parts, "(approved by "+cli.Shown(strings.Join(e.ApprovedBy, ", "))+")")
	}
	if e.DeniedBy != "" {
		parts = append(parts, "(denied by "+cli.Shown(e.DeniedBy)+")")
	}
	why := whyNot(e)
	if why != "" {
		parts = append(parts, "("+cli.Shown(shorten(why))+")")
	}
	return strings.Join(parts, " ")
}

// whyNot is empty for a call that nothing spoke against.
func whyNot(e evidence.Entry) string {
	wouldAllow := e.ShadowVerdict == "" || e.ShadowVerdict == gate.Allow
	if e.Verdict == gate.Allow && wouldAllow {
		return ""
	}
	if e.Message != "" {
		return strings.ReplaceAll(e.Message, "\n", " | ")
	}
	codes := make([]string, len(e.ReasonCodes))
	for i, code := range e.ReasonCodes {
		codes[i] = string(code)
	}
	return strings.Join(codes, ", ")
}

func shorten(value string) string {
	start := fmt.Sprintf("%.*s", maxValue, value)
	if start == value {
		return value
	}
	return start + "…"
}
