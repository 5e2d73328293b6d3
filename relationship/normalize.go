package relationship

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

var (
	parentKinds = []Kind{Trace, Run, Session, Intent, Policy, Agent, Evidence}
	entityKinds = []Kind{Agent, Tool, Resource, Policy, Run, Trace, Delegation, Evidence}
	edgeKinds   = []EdgeKind{Calls, DelegatesTo, DerivedFrom, EmitsEvidence, GovernedBy, Targets}
	roles       = []Role{Delegate, Delegator, Requester}
)

// Normalize returns a copy of e in the one form that producers must write:
// trimmed, with kinds and digests in lower case, sorted and without repeats.
// Incomplete items and unknown kinds are dropped, never an error. The result is
// nil when nothing is left.
func Normalize(e *Envelope) *Envelope {
	if e == nil {
		return nil
	}
	out := &Envelope{
		EntityRefs:       sorted(e.EntityRefs, Ref.asEntity, Ref.compare),
		PolicyRef:        e.PolicyRef.normalize(),
		AgentChain:       sorted(e.AgentChain, AgentLink.normalize, AgentLink.compare),
		Edges:            sorted(e.Edges, Edge.normalize, Edge.compare),
		ParentRecordID:   tidy.Trim(e.ParentRecordID),
		RelatedRecordIDs: tidy.Set(e.RelatedRecordIDs),
		RelatedEntityIDs: tidy.Set(e.RelatedEntityIDs),
		AgentLineage:     sorted(e.AgentLineage, Lineage.normalize, Lineage.compare),
	}
	if e.ParentRef != nil {
		if parent, ok := e.ParentRef.normalize(); ok && slices.Contains(parentKinds, parent.Kind) {
			out.ParentRef = &parent
		}
	}
	if out.RelatedEntityIDs == nil {
		ids := make([]string, len(out.EntityRefs))
		for i, ref := range out.EntityRefs {
			ids[i] = ref.ID
		}
		out.RelatedEntityIDs = tidy.Set(ids)
	}
	if out.ParentRef == nil && out.PolicyRef == nil && out.ParentRecordID == "" && len(out.AgentChain)+
		len(out.Edges)+len(out.RelatedRecordIDs)+len(out.RelatedEntityIDs)+len(out.AgentLineage) == 0 {
		return nil
	}
	return out
}

func sorted[T comparable](items []T, normalize func(T) (T, bool), compare func(a, b T) int) []T {
	var out []T
	for i, item := range items {
		if item, ok := normalize(item); ok {
			out = append(slices.Grow(out, len(items)-i), item)
		}
	}
	slices.SortFunc(out, compare)
	return slices.Compact(out)
}

func (r Ref) normalize() (Ref, bool) {
	r = Ref{tidy.Lower(r.Kind), tidy.Trim(r.ID)}
	return r, r.Kind != "" && r.ID != ""
}

func (r Ref) asEntity() (Ref, bool) {
	r, ok := r.normalize()
	return r, ok && slices.Contains(entityKinds, r.Kind)
}

func (r Ref) compare(o Ref) int {
	return cmp.Or(cmp.Compare(r.Kind, o.Kind), strings.Compare(r.ID, o.ID))
}

func (p *PolicyRef) normalize() *PolicyRef {
	if p == nil {
		return nil
	}
	out := &PolicyRef{tidy.Trim(p.PolicyID), tidy.Trim(p.PolicyVersion), tidy.Lower(p.PolicyDigest), tidy.Set(p.MatchedRuleIDs)}
	if out.PolicyID == "" && out.PolicyVersion == "" && out.PolicyDigest == "" && out.MatchedRuleIDs == nil {
		return nil
	}
	return out
}

func (a AgentLink) normalize() (AgentLink, bool) {
	a = AgentLink{tidy.Trim(a.Identity), tidy.Lower(a.Role)}
	return a, a.Identity != "" && slices.Contains(roles, a.Role)
}

func (a AgentLink) compare(o AgentLink) int {
	return cmp.Or(cmp.Compare(a.Role, o.Role), strings.Compare(a.Identity, o.Identity))
}

func (e Edge) normalize() (Edge, bool) {
	from, fromOK := e.From.normalize()
	to, toOK := e.To.normalize()
	e = Edge{tidy.Lower(e.Kind), from, to}
	return e, fromOK && toOK && slices.Contains(edgeKinds, e.Kind)
}

func (e Edge) compare(o Edge) int {
	return cmp.Or(cmp.Compare(e.Kind, o.Kind), e.From.compare(o.From), e.To.compare(o.To))
}

func (l Lineage) normalize() (Lineage, bool) {
	l = Lineage{tidy.Trim(l.AgentID), tidy.Trim(l.DelegatedBy), tidy.Trim(l.DelegationRecordID)}
	return l, l.AgentID != ""
}

func (l Lineage) compare(o Lineage) int {
	return cmp.Or(strings.Compare(l.AgentID, o.AgentID), strings.Compare(l.DelegatedBy, o.DelegatedBy),
		strings.Compare(l.DelegationRecordID, o.DelegationRecordID))
}
