package gate

import (
	"errors"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An mcpSection holds what only concerns MCP servers.
type mcpSection struct {
	// HideBlocked takes the tools whose every call would be blocked out of listings.
	HideBlocked bool `yaml:"hide_blocked,omitempty" json:",omitzero"`
	// Labels are added to the session when any call to a server is admitted, by the server's name.
	Labels map[string][]string `yaml:"labels,omitempty" json:",omitempty"`
}

func (s *mcpSection) compile() (on bool, err error) {
	labels := make(map[string][]string, len(s.Labels))
	for _, key := range slices.Sorted(maps.Keys(s.Labels)) {
		name := tidy.Lower(key)
		_, twice := labels[name]
		if twice || name == "" {
			return true, at("labels", at(key, errors.New("each server needs one name of its own, whatever the letter case")))
		}
		labels[name] = tidy.LowerSet(s.Labels[key])
	}
	maps.DeleteFunc(labels, func(_ string, given []string) bool { return given == nil })
	s.Labels = labels
	return s.HideBlocked || len(labels) > 0, nil
}

// serverLabels returns mcp.labels. s may be nil.
func (s *mcpSection) serverLabels() map[string][]string {
	if s == nil {
		return nil
	}
	return s.Labels
}

// NamesServers reports whether the policy has match.servers or mcp.labels, which
// do nothing unless the host names the server of each call.
func (p *Policy) NamesServers() bool {
	if len(p.doc.MCP.serverLabels()) > 0 {
		return true
	}
	return slices.ContainsFunc(p.doc.Rules, func(r *rule) bool { return r.Match.Servers != nil })
}

// ForResources returns the policy that a read of an MCP resource is held to. It
// allows all but a path on one of the denylists, whichever tools their rules name.
// It has p's digest, since it follows from p.
func (p *Policy) ForResources() *Policy {
	derived := *p
	derived.doc = document{DefaultVerdict: Allow}
	derived.defaultReason = "" // p's default has no say
	derived.traits = traits{refusesPaths: true}
	for _, r := range p.doc.Rules {
		if r.Endpoint != nil && r.Endpoint.PathDenylist != nil {
			derived.anyTool = append(derived.anyTool, r.forResources(len(derived.anyTool)))
		}
	}
	derived.doc.Rules = derived.anyTool
	return &derived
}

// forResources keeps only the rule's path denylist, and whom the rule is for.
func (r *rule) forResources(order int) *rule {
	e := r.Endpoint
	return &rule{
		Name:    r.Name,
		Effect:  Allow,
		Message: r.Message,
		Match: match{
			Servers:           r.Match.Servers,
			Identities:        r.Match.Identities,
			WorkspacePrefixes: r.Match.WorkspacePrefixes,
			resolvedPrefixes:  r.Match.resolvedPrefixes,
			TargetKinds:       []intent.TargetKind{intent.KindPath},
		},
		Endpoint: &endpointConstraint{
			Action:       Block,
			PathDenylist: e.PathDenylist,
			IgnoreCase:   e.IgnoreCase,
			Operations:   e.Operations,
			ReasonCode:   e.ReasonCode,
			Violation:    e.Violation,
			denyPaths:    e.denyPaths,
			exceptPaths:  e.exceptPaths,
			usesFolders:  e.usesFolders,
		},
		reasons: r.reasons,
		order:   order,
	}
}
