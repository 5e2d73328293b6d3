package auditpage

import (
	"bufio"
	"cmp"
	_ "embed" // for the style sheet
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/webui"
	"github.com/toolgate/toolgate/session"
)

//go:embed page.css
var style string

// Write draws the page.
func (p *Page) Write(to io.Writer) error {
	buffered := bufio.NewWriter(to)
	w := writer{buffered}
	w.put(`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Evidence: %s</title><style>%s%s</style></head><body><main>
<h1>Evidence: <bdi>%s</bdi></h1>`, plain(p.Title), markup(webui.Style), markup(style), p.Title)
	p.writeStanding(w)
	if len(p.Facts) > 0 {
		w.put(`<section class="card panel"><h2>What the file holds</h2>`)
		writeFacts(w, p.Facts)
		w.put(`</section>`)
	}
	if p.summary.totals.sum() > 0 {
		p.writeChart(w)
		p.writeStatuses(w)
		p.writeTable(w, "What people answered", p.summary.people, "Person", "Answer")
		p.writeTable(w, "Who called what", p.summary.callers, "Who", "Tool")
		p.writeTable(w, "Reasons", p.summary.reasons, "Reason")
		p.writePolicies(w)
		p.writeListing(w)
	}
	w.put(`<footer class="soft">This page is not signed, and is only a view. To be sure, run <code>toolgate verify FILE --public-key KEY</code> or ` +
		`<code>gait pack verify FILE --public-key KEY</code> yourself, with a key that you got by another route.</footer></main></body></html>` + "\n")
	return buffered.Flush()
}

func (p *Page) writeStanding(w writer) {
	heading := map[Standing]string{Verified: "Verified", Unchecked: "Undamaged, but no signer was checked", Failed: "Not verified"}[p.Standing]
	w.put(`<section class="card panel standing %s"><h2>%s</h2><p>%s</p>`, markup(p.Standing), heading, p.Finding)
	writeFacts(w, p.Trust)
	if len(p.Limits) > 0 {
		w.put(`<div><h3>What the check does not cover</h3><ul>`)
		for _, limit := range p.Limits {
			w.put(`<li>%s</li>`, limit)
		}
		w.put(`</ul></div>`)
	}
	w.put(`</section>`)
}

func writeFacts(w writer, facts []Fact) {
	if len(facts) == 0 {
		return
	}
	w.put(`<dl class="facts">`)
	for _, f := range facts {
		w.put(`<dt>%s</dt><dd>%s</dd>`, f.Label, f.Value)
	}
	w.put(`</dl>`)
}

func (p *Page) writeChart(w writer) {
	const mostBars = 48
	moments := p.summary.moments
	byTime := func(a, b moment) int { return cmp.Compare(a.unixMilli, b.unixMilli) }
	first := slices.MinFunc(moments, byTime).unixMilli
	last := slices.MaxFunc(moments, byTime).unixMilli
	bars := make([]tally, min(mostBars, last-first+1))
	width := float64(last-first+1) / float64(len(bars))
	tallest := 1
	for _, m := range moments {
		bar := &bars[min(int(float64(m.unixMilli-first)/width), len(bars)-1)]
		bar[m.class]++
		tallest = max(tallest, bar.sum())
	}

	w.put(`<section class="card panel"><h2>%s, by verdict</h2><ul class="totals">`, Calls(len(moments)))
	for _, k := range p.summary.totals.present() {
		w.put(`<li class="%s"><b>%s</b> %s</li>`, k.style(), Count(p.summary.totals[k]), k.label())
	}
	w.put(`</ul><div class="chart" role="img" aria-label="Calls over time, by verdict">`)
	for i, bar := range bars {
		from := stamp(time.UnixMilli(first + int64(float64(i)*width)))
		w.put(`<div>`)
		for _, k := range bar.present() {
			height := float64(bar[k]) * 100 / float64(tallest)
			w.put(`<i class="%s" style="height:%.2f%%" title="%s: %d from %s"></i>`, k.style(), height, markup(k.label()), bar[k], from)
		}
		w.put(`</div>`)
	}
	w.put(`</div><p class="axis"><span>%s</span><span>UTC; the tallest bar is %s</span><span>%s</span></p></section>`,
		stamp(time.UnixMilli(first)), Calls(tallest), stamp(time.UnixMilli(last)))
}

// meaning says what a status means, or nothing for a plain pack's own word.
func meaning(status session.CallStatus) string {
	switch status {
	case session.StatusOK:
		return "It ran, and returned no error."
	case session.StatusError:
		return "It ran, and failed."
	case session.StatusSkipped:
		return "It was allowed, and never started."
	case session.StatusRefused:
		return "It did not run."
	case session.StatusUnknown:
		return "It was allowed, or left to the agent's user, and no ending was reported. It may have had its effect."
	}
	return ""
}

func statusStyle(status session.CallStatus) markup {
	if meaning(status) == "" {
		return "skipped" // grey
	}
	return markup(status)
}

func (p *Page) writeStatuses(w writer) {
	if len(p.summary.policies) == 0 {
		return // a plain pack has no gate's word on what ran
	}
	counts := p.summary.statuses
	w.put(`<section class="card"><header><h2>What became of them</h2></header><table class="statuses"><tbody>`)
	for _, status := range []session.CallStatus{session.StatusOK, session.StatusError, session.StatusUnknown, session.StatusSkipped, session.StatusRefused} {
		if counts[status] > 0 {
			w.put(`<tr><td class="n">%s</td><td class="status %s">%[2]s</td><td>%s</td></tr>`, Count(counts[status]), statusStyle(status), meaning(status))
		}
	}
	w.put(`</tbody></table></section>`)
}

// writeTable writes a summary, with one column of names for each label.
func (p *Page) writeTable(w writer, title string, t table, labels ...string) {
	if len(t) == 0 {
		return
	}
	var totals tally
	for _, counts := range t {
		for k, n := range counts {
			totals[k] += n
		}
	}
	w.put(`<section class="card"><header><h2>%s</h2></header><div class="scroll"><table class="summary"><thead><tr>`, title)
	for _, label := range labels {
		w.put(`<th>%s</th>`, label)
	}
	for _, k := range totals.present() {
		w.put(`<th class="n">%s</th>`, k.label())
	}
	w.put(`</tr></thead><tbody>`)
	for _, name := range t.ranked()[:min(len(t), maxRows)] {
		w.put(`<tr>`)
		for _, text := range name[:len(labels)] {
			w.put(`<td>%s</td>`, cmp.Or(text, "not stored"))
		}
		for _, k := range totals.present() {
			writeCount(w, t[name][k], k)
		}
		w.put("</tr>\n")
	}
	w.put(`</tbody></table></div>`)
	if len(t) > maxRows {
		w.put(`<p class="soft">These are the first %d rows of %s.</p>`, maxRows, Count(len(t)))
	}
	w.put(`</section>`)
}

func writeCount(w writer, n int, k class) {
	if n == 0 {
		w.put(`<td class="n soft">0</td>`)
		return
	}
	w.put(`<td class="n status %s">%s</td>`, k.style(), Count(n))
}

func (p *Page) writePolicies(w writer) {
	uses := p.summary.policies
	if len(uses) == 0 {
		return
	}
	digests := slices.SortedFunc(maps.Keys(uses), func(a, b string) int {
		return cmp.Or(cmp.Compare(uses[b].last, uses[a].last), strings.Compare(a, b))
	})
	w.put(`<section class="card panel"><h2>Policies</h2>`)
	room := maxPolicyBytes
	for _, digest := range digests[:min(len(digests), maxRows)] {
		use := uses[digest]
		w.put(`<div class="policy"><p><code><b>%s</b>%s</code></p><p>It judged %s, from %s to %s.</p>`,
			shortDigest(digest), strings.TrimPrefix(digest, shortDigest(digest)), Calls(use.calls), stamp(time.UnixMilli(use.first)), stamp(time.UnixMilli(use.last)))
		text, known := p.PolicyTexts[digest]
		escaped := escape(strings.ReplaceAll(text, "\r\n", "\n"))
		switch {
		case !known:
			w.put(`<p class="soft">The file does not hold its text.</p>`)
		case len(escaped) > room:
			w.put(`<p class="soft">Its text is in the file, and too long for this page.</p>`)
		default:
			room -= len(escaped)
			w.put(`<details><summary>Its text</summary><p class="soft">The rules are those that the decisions name. No decision vouches for the comments.</p><pre>%s</pre></details>`, escaped)
		}
		w.put(`</div>`)
	}
	if len(digests) > maxRows {
		w.put(`<p class="soft">These are the newest %d of %s.</p>`, maxRows, Count(len(digests)))
	}
	w.put(`</section>`)
}
