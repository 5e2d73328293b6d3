package server

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/scenario"
)

// A filter is an allowlist, which is open if empty, and a denylist, which wins.
type filter struct {
	Allow []string `toml:"allowlist"`
	Deny  []string `toml:"denylist"`
}

func (f filter) admits(name string) bool {
	return !slices.Contains(f.Deny, name) && among(f.Allow, name)
}

func among[T comparable](list []T, value T) bool {
	return len(list) == 0 || slices.Contains(list, value)
}

// A reach is a set of scopes. A nil id stands for all.
type reach struct {
	TenantID    *uint64 `toml:"tenant_id"`
	NamespaceID *uint64 `toml:"namespace_id"`
}

// covers is true for tenant 0, which stands for every tenant, only without a tenant id.
func (r reach) covers(s scenario.Scope) bool {
	return or(r.TenantID, s.TenantID) == s.TenantID && or(r.NamespaceID, s.NamespaceID) == s.NamespaceID
}

type role struct {
	reach
	Name string `toml:"name"`
}

type principal struct {
	Subject     string `toml:"subject"`
	PolicyClass word   `toml:"policy_class"`
	Roles       []role `toml:"roles"`
}

func (p principal) hasRole(scope scenario.Scope, names ...string) bool {
	return slices.ContainsFunc(p.Roles, func(r role) bool { return r.covers(scope) && slices.Contains(names, r.Name) })
}

// A caller is who sent a request.
type caller struct {
	principal
	local         bool
	bound         bool // to the scopes of its roles
	correlationID string
}

func (s *Server) identify(subject string, local bool) caller {
	principals := s.cfg.Server.Auth.Principals
	c := caller{principal: principal{Subject: subject}, local: local, bound: !local && len(principals) > 0}
	if i := slices.IndexFunc(principals, func(p principal) bool { return p.Subject == subject }); i >= 0 {
		c.principal = principals[i]
	}
	return c
}

func (c caller) reaches(scope scenario.Scope) bool {
	return !c.bound || slices.ContainsFunc(c.Roles, func(r role) bool { return r.covers(scope) })
}

func denied(format string, args ...any) error {
	return &scenario.Error{Kind: scenario.ErrDenied, Message: fmt.Sprintf(format, args...)}
}

// The actions of the schema registry.
const (
	actionRegister word = "register"
	actionList     word = "list"
	actionGet      word = "get"
)

func (acl aclSettings) permits(c caller, action word, scope scenario.Scope) bool {
	if acl.Mode == "custom" {
		for _, r := range acl.Rules {
			if among(r.Actions, action) && among(r.Tenants, scope.TenantID) && among(r.Namespaces, scope.NamespaceID) &&
				among(r.Subjects, c.Subject) && among(r.PolicyClasses, cmp.Or(c.PolicyClass, "prod")) && (len(r.Roles) == 0 || c.hasRole(scope, r.Roles...)) {
				return r.Effect == allow
			}
		}
		return acl.Default == allow
	}
	switch {
	case c.local && acl.AllowLocal, c.hasRole(scope, "TenantAdmin", "NamespaceOwner", "NamespaceAdmin"):
		return true
	case action == actionRegister:
		return c.hasRole(scope, "SchemaManager") && cmp.Or(c.PolicyClass, "prod") != "prod"
	}
	return c.hasRole(scope, "NamespaceWriter", "NamespaceReader", "SchemaManager")
}

// levels are the feedback levels, from least to most.
var levels = []word{word(scenario.FeedbackSummary), word(scenario.FeedbackTrace), word(scenario.FeedbackEvidence)}

// feedback returns what a caller may learn of a result, or nil if there is nothing to say.
func (f feedbackSettings) feedback(c caller, scope scenario.Scope, asked *scenario.FeedbackLevel, result scenario.Result) *scenario.Feedback {
	const summary, trace, evidence = 0, 1, 2
	top, wanted := slices.Index(levels, f.Max), slices.Index(levels, f.Default)
	switch {
	case asked != nil:
		wanted = slices.Index(levels, word(*asked))
	case c.local && f.LocalDefault != "":
		wanted = slices.Index(levels, f.LocalDefault)
	case c.local:
		wanted = min(trace, top)
	}
	given := min(wanted, top)
	if given == evidence && !slices.Contains(f.EvidenceSubjects, c.Subject) && !c.hasRole(scope, f.EvidenceRoles...) {
		given = trace
	}
	if given == trace && !slices.Contains(f.TraceSubjects, c.Subject) && !c.hasRole(scope, f.TraceRoles...) {
		given = summary
	}
	if wanted == summary && asked == nil {
		return nil
	}
	feedback := result.Feedback(scenario.FeedbackLevel(levels[given]))
	if given < wanted {
		feedback.DeniedReason = fmt.Sprintf("the server does not give this caller %s feedback", levels[wanted])
	}
	return &feedback
}
