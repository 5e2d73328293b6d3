package auditpage

import (
	"bufio"
	"cmp"
	_ "embed" // for the style sheet
	"fmt"
	"html"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/toolgate/toolgate/internal/tidy"
)

//go:embed page.css
var style string

// A markup is HTML of our own, where a string is somebody's text.
type markup string

// A writer stands in for html/template, which every program that imports the
// Guard would pay for at start-up.
type writer struct{ *bufio.Writer }

// put writes markup, with every string among args escaped. Strings go only into
// elements' text and quoted title attributes.
func (w writer) put(format markup, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i] = html.EscapeString(visible(text))
		}
	}
	fmt.Fprintf(w, string(format), args...)
}

// visible spells out characters that would hide or reorder the text around them.
func visible(s string) string {
	if s = tidy.Clip(s); strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// Write draws the page.
func (p *Page) Write(to io.Writer) error {
	w := writer{bufio.NewWriter(to)}
	w.put(`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Evidence: %s</title><style>%s</style></head><body><main>
<h1>Evidence: <bdi>%[1]s</bdi></h1>`, p.Title, markup(style))
	p.writeStanding(w)
	if p.Standing != Failed && len(p.moments) > 0 {
		p.writeChart(w)
		p.writeSummaries(w)
		p.writeCalls(w)
	}
	w.put(`<footer>This page is not signed, and is only a view. To be sure, run <code>gait pack verify FILE --public-key KEY</code> yourself, with a key that you got by another route.</footer></main></body></html>` + "\n")
	return w.Flush()
}

func (p *Page) writeStanding(w writer) {
	heading := map[Standing]string{Verified: "Verified", Unchecked: "Undamaged, but no signer was checked", Failed: "Not verified"}[p.Standing]
	w.put(`<section class="standing %s"><h2>%s</h2><p>%s</p>`, markup(p.Standing), heading, p.Finding)
	for _, key := range p.Keys {
		w.put(`<p>Key <code>%s</code></p>`, key)
	}
	w.put(`</section><dl>`)
	for _, f := range p.Facts {
		w.put(`<dt>%s</dt><dd>%s</dd>`, f.Label, f.Value)
	}
	w.put(`</dl>`)
}

func (p *Page) present() (list []class) {
	for k := range classes {
		if p.totals[k] > 0 {
			list = append(list, k)
		}
	}
	return list
}

func stamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.000") }

func (p *Page) writeChart(w writer) {
	byTime := func(a, b moment) int { return cmp.Compare(a.unixMilli, b.unixMilli) }
	first, last := slices.MinFunc(p.moments, byTime).unixMilli, slices.MaxFunc(p.moments, byTime).unixMilli
	bars := make([]tally, min(48, last-first+1))
	width, tallest := float64(last-first+1)/float64(len(bars)), 1
	for _, m := range p.moments {
		bar := &bars[min(int(float64(m.unixMilli-first)/width), len(bars)-1)]
		bar[m.class]++
		tallest = max(tallest, bar.sum())
	}
	w.put(`<h2>Calls by verdict</h2><ul class="totals">`)
	for _, k := range p.present() {
		w.put(`<li class="v%d"><b>%d</b> %s</li>`, k, p.totals[k], k.String())
	}
	w.put(`</ul><div class="chart" role="img" aria-label="Calls over time, by verdict">`)
	for i, bar := range bars {
		w.put(`<div>`)
		for k, n := range bar {
			if n > 0 {
				w.put(`<i class="v%d" style="height:%.2f%%" title="%s: %d from %s"></i>`,
					k, float64(n)*100/float64(tallest), class(k).String(), n, stamp(time.UnixMilli(first+int64(float64(i)*width))))
			}
		}
		w.put(`</div>`)
	}
	w.put(`</div><p class="axis"><span>%s</span><span>UTC; the tallest bar is %d</span><span>%s</span></p>`, stamp(time.UnixMilli(first)), tallest, stamp(time.UnixMilli(last)))
}

func (p *Page) writeSummaries(w writer) {
	if reasons := ranked(p.reasons, strings.Compare); reasons != nil {
		p.writeTable(w, "Reasons", []string{"Reason"}, len(reasons), func(i int) ([]string, *tally) { return reasons[i : i+1], p.reasons[reasons[i]] })
	}
	callers := ranked(p.callers, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	p.writeTable(w, "Who called what", []string{"Who", "Tool"}, len(callers), func(i int) ([]string, *tally) { return callers[i][:], p.callers[callers[i]] })
}

func (p *Page) writeTable(w writer, title string, labels []string, rows int, row func(int) ([]string, *tally)) {
	w.put(`<h2>%s</h2><div class="scroll"><table class="summary"><thead><tr>`, title)
	for _, label := range labels {
		w.put(`<th>%s</th>`, label)
	}
	for _, k := range p.present() {
		w.put(`<th class="n">%s</th>`, k.String())
	}
	w.put(`</tr></thead><tbody>`)
	for i := range min(rows, maxRows) {
		names, counts := row(i)
		w.put(`<tr>`)
		for _, name := range names {
			w.put(`<td>%s</td>`, cmp.Or(name, "not stored"))
		}
		for _, k := range p.present() {
			if counts[k] == 0 {
				w.put(`<td class="n none">0</td>`)
			} else {
				w.put(`<td class="n v%d">%d</td>`, k, counts[k])
			}
		}
		w.put("</tr>\n")
	}
	if w.put(`</tbody></table></div>`); rows > maxRows {
		w.put(`<p class="note">These are the first %d rows of %d.</p>`, maxRows, rows)
	}
}

func (p *Page) writeCalls(w writer) {
	w.put(`<h2>Timeline</h2><section class="timeline">`)
	if len(p.listed) < len(p.moments) {
		w.put(`<p class="note">The first %d calls of each verdict are listed: %d of %d. The pack holds them all.</p>`, maxListed, len(p.listed), len(p.moments))
	}
	for _, k := range p.present() {
		w.put(`<input type="checkbox" id="f%d" checked><label for="f%[1]d">%s</label>`, k, k.String())
	}
	w.put(`<table class="calls"><thead><tr><th class="n">#</th><th>Time (UTC)</th><th>Who</th><th>Tool</th><th>Verdict</th><th>Reasons</th><th>Outcome</th></tr></thead><tbody>`)
	for _, c := range p.listed {
		k := classOf(c.Verdict)
		w.put(`<tr class="r%d"><td class="n">%d</td><td class="time">%s</td><td>%s</td><td class="tool">%s</td><td><span class="tag v%[1]d">%[6]s</span></td><td class="why">%s`,
			k, c.Number, stamp(c.At), c.Who, c.Tool, cmp.Or(c.Verdict, "none"), strings.Join(c.Reasons, ", "))
		if len(c.Rules) > 0 {
			w.put(`<small>rule %s</small>`, strings.Join(c.Rules, ", "))
		}
		if w.put(`</td><td class="end">%s`, c.Ending); c.TraceID != "" {
			w.put(`<small>trace %s</small>`, c.TraceID)
		}
		w.put("</td></tr>\n")
	}
	w.put(`</tbody></table></section>`)
}
