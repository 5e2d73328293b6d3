package auditpage

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/session"
)

// maxShown bounds the arguments, and the messages, that one row shows.
const maxShown = 20

// A kind is a group of calls with a share of the listing to itself, so that half a
// million reads do not crowd out the one payment that a person approved.
type kind markup

func kindOf(c *Call) kind {
	switch {
	case c.answeredByPerson():
		return "person"
	case c.Status == session.StatusUnknown, c.Status == session.StatusError:
		return kind(c.Status)
	}
	return kind(classOf(c.Verdict).style())
}

// A share is what the calls of one kind have taken.
type share struct{ calls, bytes int }

// A listing keeps the rows of the newest calls of each kind.
type listing struct {
	rows   []markup // newest first
	shares map[kind]share
}

func (l *listing) add(c *Call) {
	if l.shares == nil {
		l.shares = map[kind]share{}
	}
	k := kindOf(c)
	taken := l.shares[k]
	if taken.calls >= maxListed || taken.bytes >= maxListedBytes {
		return
	}
	var row strings.Builder
	writeRow(writer{&row}, c)
	l.rows = append(l.rows, markup(row.String()))
	l.shares[k] = share{calls: taken.calls + 1, bytes: taken.bytes + row.Len()}
}

func writeRow(w writer, c *Call) {
	k := classOf(c.Verdict)
	status := statusStyle(c.Status)
	var person markup
	if c.answeredByPerson() {
		person = " person"
	}
	w.put(`<tr class="%s %s%s"><td class="when"><time>%s</time></td><td class="what"><b><bdi>%s</bdi></b>`, k.style(), status, person, stamp(c.At), c.Tool)
	writeShown(w, c.Shown)
	writeMessages(w, c.Messages)
	w.put(`<small>`)
	writeLabelled(w, "rule", strings.Join(c.Rules, ", "))
	writeLabelled(w, "reason", strings.Join(c.Reasons, ", "))
	writeLabelled(w, "policy", shortDigest(c.Policy))
	writeLabelled(w, "call", c.ID)

	w.put(`</small></td><td class="who"><bdi>%s</bdi><small>`, cmp.Or(c.Who, "not stored"))
	writeLabelled(w, "session", c.Session)
	writeLabelled(w, "server", c.Server)

	w.put(`</small></td><td><span class="pill %s">%s</span><small>`, k.style(), k.label())
	writeLabelled(w, "edited by", c.EditedBy)
	writeLabelled(w, "approved by", strings.Join(c.ApprovedBy, ", "))
	writeLabelled(w, "denied by", c.DeniedBy)

	w.put(`</small></td><td><span class="status %s">%s</span><small>%s</small></td></tr>`+"\n", status, string(c.Status), strings.Join(c.Notes, "; "))
}

func writeShown(w writer, shown map[string]string) {
	pointers := slices.Sorted(maps.Keys(shown))
	for _, pointer := range pointers[:min(len(pointers), maxShown)] {
		w.put(`<code><i>%s</i> <bdi>%s</bdi></code>`, strings.TrimPrefix(pointer, "/"), shown[pointer])
	}
	if len(pointers) > maxShown {
		w.put(`<p>The file has %d more.</p>`, len(pointers)-maxShown)
	}
}

func writeMessages(w writer, messages []string) {
	for _, message := range messages[:min(len(messages), maxShown)] {
		w.put(`<p>%s</p>`, message)
	}
	if len(messages) > maxShown {
		w.put(`<p>The file has %d more.</p>`, len(messages)-maxShown)
	}
}

func writeLabelled(w writer, label markup, value string) {
	if value != "" {
		w.put(`<span>%s <bdi>%s</bdi></span> `, label, value)
	}
}

func shortDigest(digest string) string { return digest[:min(len(digest), 8)] }

func (p *Page) writeListing(w writer) {
	rows, total := p.listing.rows, p.summary.totals.sum()
	w.put(`<section class="card timeline"><header><h2>Calls, oldest first</h2></header>`)
	if len(rows) < total {
		w.put(`<p class="soft">%s of the %s are listed: the newest of each verdict, of those that a person answered, of those that failed and of those whose ending is unknown, up to %s each. `+
			`<code>toolgate log --evidence FILE</code> searches them all.</p>`, Count(len(rows)), Calls(total), Count(maxListed))
	}
	p.writeFilters(w)
	w.put(`<table class="calls"><thead><tr><th>Time (UTC)</th><th>Call</th><th>Who</th><th>Verdict</th><th>Status</th></tr></thead><tbody>`)
	for _, row := range slices.Backward(rows) {
		w.put("%s", row)
	}
	w.put(`</tbody></table></section>`)
}

// writeFilters writes the choices by which the style sheet hides rows.
func (p *Page) writeFilters(w writer) {
	choice := func(style markup, label string) {
		w.put(`<input type="radio" name="only" id="only-%s"><label for="only-%[1]s">%s</label>`, style, label)
	}
	w.put(`<div class="filters" role="radiogroup" aria-label="Show"><input type="radio" name="only" id="all" checked><label for="all">All</label>`)
	for _, k := range p.summary.totals.present() {
		choice(k.style(), k.label())
	}
	if len(p.summary.people) > 0 {
		choice("person", "Answered by a person")
	}
	if p.summary.statuses[session.StatusError] > 0 {
		choice("error", "Failed")
	}
	if p.summary.statuses[session.StatusUnknown] > 0 {
		choice("unknown", "Ending unknown")
	}
	w.put(`</div>`)
}
