// Package auditpage draws evidence as one HTML page that needs no script and no
// other file.
package auditpage

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
)

// These keep the page of a long log small enough for a browser. Totals and the
// chart always count every call.
const (
	maxListed = 1000 // calls of each verdict
	maxRows   = 200  // of a summary table
)

// A Standing is how far the evidence can be trusted.
type Standing string

// The standings.
const (
	Verified  Standing = "verified"
	Unchecked Standing = "unchecked"
	Failed    Standing = "failed"
)

// A Fact is one labelled value.
type Fact struct{ Label, Value string }

// A Call is one row of the timeline.
type Call struct {
	Number                     int64
	At                         time.Time
	Who, Tool, Verdict, Ending string
	Reasons, Rules             []string
	TraceID                    string
}

// A Page gathers what is to be shown.
type Page struct {
	Title    string
	Standing Standing
	// Finding says in a sentence or two what the standing means here.
	Finding string
	// Keys are those that the evidence was verified with.
	Keys  []string
	Facts []Fact

	listed  []Call
	totals  tally
	moments []moment
	reasons map[string]*tally
	callers map[[2]string]*tally
}

// A class is a verdict's colour and column.
type class int

const (
	allowed class = iota
	approval
	dryRun
	blocked
	other
	classes
)

func classOf(verdict string) class {
	if i := slices.Index([]string{"allow", "require_approval", "dry_run", "block"}, verdict); i >= 0 {
		return class(i)
	}
	return other
}

func (c class) String() string {
	return [...]string{"Allowed", "Needed approval", "Dry run", "Blocked", "No verdict stored"}[c]
}

type tally [classes]int

func (t *tally) sum() (n int) {
	for _, count := range t {
		n += count
	}
	return n
}

type moment struct {
	unixMilli int64
	class     class
}

// Add counts the next call.
func (p *Page) Add(c Call) {
	if p.reasons == nil {
		p.reasons, p.callers = map[string]*tally{}, map[[2]string]*tally{}
	}
	k := classOf(c.Verdict)
	c.Who, c.Tool = tidy.Clip(c.Who), tidy.Clip(c.Tool)
	if p.totals[k]++; p.totals[k] <= maxListed {
		p.listed = append(p.listed, c)
	}
	p.moments = append(p.moments, moment{c.At.UnixMilli(), k})
	count(p.callers, [2]string{c.Who, c.Tool}, k)
	for _, reason := range c.Reasons {
		count(p.reasons, tidy.Clip(reason), k)
	}
}

func count[K comparable](tallies map[K]*tally, key K, k class) {
	if tallies[key] == nil {
		tallies[key] = new(tally)
	}
	tallies[key][k]++
}

// ranked returns the keys with the most refusals first, then the most calls.
func ranked[K comparable](tallies map[K]*tally, compare func(a, b K) int) []K {
	return slices.SortedFunc(maps.Keys(tallies), func(a, b K) int {
		x, y := tallies[a], tallies[b]
		return cmp.Or(y[blocked]+y[approval]-x[blocked]-x[approval], y.sum()-x.sum(), compare(a, b))
	})
}
