package auditpage

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

func written(t *testing.T, p *Page) string {
	t.Helper()
	var html strings.Builder
	if err := p.Write(&html); err != nil {
		t.Fatal(err)
	}
	return html.String()
}

func TestRareCallsOutlastManyCommonOnes(t *testing.T) {
	var p Page
	newest := time.Date(2026, 2, 1, 0, 0, 0, 0, time.UTC)
	for i := range 500_000 {
		c := Call{ID: fmt.Sprint("id", i), At: newest.Add(-time.Duration(i) * time.Second), Tool: "read", Verdict: gate.Allow, Status: session.StatusOK, Policy: "p"}
		c.Who = fmt.Sprint("user", i%5000)
		switch i {
		case 499_997:
			c.ApprovedBy = []string{"kim"}
		case 499_998:
			c.Status = session.StatusUnknown
		case 499_999:
			c.Status = session.StatusError
		}
		p.Add(c)
	}
	html := written(t, &p)
	for _, text := range []string{"<b>500,000</b> Allowed", "1,003 of the 500,000 calls are listed", ">id0<", ">id499997<", ">id499998<", ">id499999<", "first 100 rows of 5,000"} {
		if !strings.Contains(html, text) {
			t.Errorf("the page lacks %q", text)
		}
	}
	if strings.Index(html, ">id1<") > strings.Index(html, ">id0<") {
		t.Error("the newest call is not the last")
	}
	if len(html) > 1<<20 {
		t.Errorf("the page has %d bytes", len(html))
	}
}

func TestLongTextsDoNotSwellThePage(t *testing.T) {
	long := strings.Repeat("<", 10_000)
	p := Page{PolicyTexts: map[string]string{"p": strings.Repeat(long, 100)}}
	for range 2000 {
		p.Add(Call{Tool: long, Messages: []string{long}, Shown: map[string]string{"/a": long}, Verdict: gate.Block, Policy: "p"})
	}
	html := written(t, &p)
	if len(html) > 1<<20 || !strings.Contains(html, "too long for this page") || !strings.Contains(html, "of the 2,000 calls are listed") {
		t.Errorf("the page has %d bytes, or does not say what it leaves out", len(html))
	}
}

func TestAShownArgumentIsWhole(t *testing.T) {
	command := strings.Repeat(" ", 2040) + "rm -r ."
	var p Page
	p.Add(Call{Shown: map[string]string{"/command": command}})
	if !strings.Contains(written(t, &p), command) {
		t.Error("the page cuts the argument")
	}
}

func TestEveryTextStaysText(t *testing.T) {
	const text = "\"><script>\u202e\u3164x"
	texts := []string{text}
	facts := []Fact{{text, text}}
	p := Page{Title: text, Finding: text, Limits: texts, Trust: facts, Facts: facts, PolicyTexts: map[string]string{text: text}}
	p.Add(Call{
		ID: text, Tool: text, Verdict: text, Status: text, Notes: texts, Who: text, Session: text, Server: text, Shown: map[string]string{text: text},
		Messages: texts, ApprovedBy: texts, DeniedBy: text, EditedBy: text, Policy: text, Reasons: texts, Rules: texts,
	})
	html := written(t, &p)
	for _, unwanted := range []string{"<script", "\u202e", "\u3164", "%!"} {
		if strings.Contains(html, unwanted) {
			t.Errorf("the page has %q", unwanted)
		}
	}
	if !strings.Contains(html, `&lt;script&gt;<mark class="unseen">U+202E U+3164</mark>x`) {
		t.Error("the page does not name the unseen characters")
	}
}
