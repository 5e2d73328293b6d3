package auditpage

import (
	"cmp"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
)

// A class is a verdict's colour and column.
type class int

const (
	allowed class = iota
	approval
	dryRun
	blocked
	noVerdict
	classes
)

func classOf(verdict gate.Verdict) class {
	i := slices.Index([]gate.Verdict{gate.Allow, gate.RequireApproval, gate.DryRun, gate.Block}, verdict)
	if i < 0 {
		return noVerdict
	}
	return class(i)
}

func (c class) label() string {
	return [...]string{"Allowed", "Needed approval", "Dry run", "Blocked", "No verdict stored"}[c]
}

func (c class) style() markup {
	return [...]markup{"allow", "require_approval", "dry_run", "block", "no_verdict"}[c]
}

// A tally counts calls by class.
type tally [classes]int

func (t *tally) sum() int {
	n := 0
	for _, count := range t {
		n += count
	}
	return n
}

// present returns the classes that have a call.
func (t *tally) present() []class {
	var list []class
	for k := range classes {
		if t[k] > 0 {
			list = append(list, k)
		}
	}
	return list
}

// A rowName is the one or two names that begin a row of a summary table.
type rowName [2]string

// A table has a tally for each row.
type table map[rowName]*tally

func (t table) count(first, second string, k class) {
	name := rowName{tidy.Clip(first), tidy.Clip(second)}
	if t[name] == nil {
		t[name] = new(tally)
	}
	t[name][k]++
}

// ranked returns the rows with the most refusals first, then the most calls.
func (t table) ranked() []rowName {
	refusals := func(name rowName) int { return t[name][blocked] + t[name][approval] }
	return slices.SortedFunc(maps.Keys(t), func(a, b rowName) int {
		return cmp.Or(refusals(b)-refusals(a), t[b].sum()-t[a].sum(), slices.Compare(a[:], b[:]))
	})
}

type moment struct {
	unixMilli int64
	class     class
}

// A policyUse is how much one policy judged, and when.
type policyUse struct {
	calls       int
	first, last int64 // in Unix milliseconds
}

// A summary counts every call.
type summary struct {
	totals                   tally
	moments                  []moment
	statuses                 map[session.CallStatus]int
	policies                 map[string]*policyUse
	callers, reasons, people table
}

func (s *summary) add(c *Call) {
	if s.statuses == nil {
		s.statuses = map[session.CallStatus]int{}
		s.policies = map[string]*policyUse{}
		s.callers, s.reasons, s.people = table{}, table{}, table{}
	}
	k := classOf(c.Verdict)
	s.totals[k]++
	s.statuses[c.Status]++
	s.moments = append(s.moments, moment{c.At.UnixMilli(), k})
	s.callers.count(c.Who, c.Tool, k)
	for _, reason := range c.Reasons {
		s.reasons.count(reason, "", k)
	}
	s.addPeople(c, k)
	s.addPolicy(c)
}

func (s *summary) addPeople(c *Call, k class) {
	for _, name := range c.ApprovedBy {
		s.people.count(name, "approved", k)
	}
	if c.EditedBy != "" {
		s.people.count(c.EditedBy, "edited", k)
	}
	if c.DeniedBy != "" {
		s.people.count(c.DeniedBy, "denied", k)
	}
}

func (s *summary) addPolicy(c *Call) {
	if c.Policy == "" {
		return
	}
	at := c.At.UnixMilli()
	use := s.policies[c.Policy]
	if use == nil {
		use = &policyUse{first: at, last: at}
		s.policies[c.Policy] = use
	}
	use.calls++
	use.first = min(use.first, at)
	use.last = max(use.last, at)
}
