package gate

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
)

// A Window is the fixed span of the UTC clock in which a [Limit] counts.
type Window string

// The windows.
const (
	Minute Window = "minute"
	Hour   Window = "hour"
)

// Values lists every window.
func (Window) Values() []Window { return []Window{Minute, Hour} }

// Duration returns the window's length.
func (w Window) Duration() time.Duration {
	if w == Hour {
		return time.Hour
	}
	return time.Minute
}

// A LimitScope says which calls share a counter.
type LimitScope string

// The scopes of a limit.
const (
	PerTool         LimitScope = "tool"
	PerIdentity     LimitScope = "identity"
	PerToolIdentity LimitScope = "tool_identity"
)

// Values lists every scope.
func (LimitScope) Values() []LimitScope { return []LimitScope{PerTool, PerIdentity, PerToolIdentity} }

// A Limit is a rate limit or a destructive budget.
type Limit struct {
	// Requests is how many calls one window admits.
	Requests int `yaml:"requests,omitempty"`
	// Window is minute unless given.
	Window Window `yaml:"window,omitempty"`
	// Scope is tool_identity unless given.
	Scope LimitScope `yaml:"scope,omitempty"`
}

func (l *Limit) compileRate() (on bool, err error) {
	if l.Requests == 0 {
		return false, nil
	}
	l.Window = cmp.Or(tidy.Lower(l.Window), Minute)
	l.Scope = cmp.Or(tidy.Lower(l.Scope), PerToolIdentity)
	return true, cmp.Or(
		notNegative("requests", l.Requests),
		oneOf("window", l.Window, l.Window.Values()...),
		oneOf("scope", l.Scope, l.Scope.Values()...),
	)
}

func (l *Limit) compileBudget() (on bool, err error) {
	if l.Requests == 0 && (tidy.Trim(l.Window) != "" || tidy.Trim(l.Scope) != "") {
		return false, at("requests", errors.New("a budget needs requests of 1 or more"))
	}
	return l.compileRate()
}

// withLimit adds a limit, if there is one, and keeps the tightest for each window and scope.
func withLimit(limits []Limit, added *Limit) []Limit {
	if added == nil {
		return limits
	}
	i := slices.IndexFunc(limits, func(l Limit) bool { return l.Window == added.Window && l.Scope == added.Scope })
	if i < 0 {
		limits = append(limits, *added)
	} else {
		limits[i].Requests = min(limits[i].Requests, added.Requests)
	}
	slices.SortFunc(limits, tightestFirst)
	return limits
}

func tightestFirst(a, b Limit) int {
	return cmp.Or(
		cmp.Compare(a.Requests, b.Requests),
		cmp.Compare(a.Window.Duration(), b.Window.Duration()),
		cmp.Compare(a.Scope, b.Scope),
	)
}
