// Package relcodec writes a relationship envelope in RFC 8785 form without
// reflection, for the records that carry one on every call.
package relcodec

import (
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/relationship"
)

// Write writes the member "relationship", unless e is nil.
func Write(w *rfc8785.Writer, e *relationship.Envelope) {
	if e == nil {
		return
	}
	w.Object("relationship")
	if len(e.AgentChain) > 0 {
		w.Array("agent_chain")
		for _, link := range e.AgentChain {
			w.Object("")
			w.String("identity", link.Identity)
			w.String("role", string(link.Role))
			w.EndObject()
		}
		w.EndArray()
	}
	if len(e.AgentLineage) > 0 {
		rfc8785.OptValue(w, "agent_lineage", &e.AgentLineage)
	}
	if len(e.Edges) > 0 {
		w.Array("edges")
		for i := range e.Edges {
			w.Object("")
			encodeRef(w, "from", &e.Edges[i].From)
			w.String("kind", string(e.Edges[i].Kind))
			encodeRef(w, "to", &e.Edges[i].To)
			w.EndObject()
		}
		w.EndArray()
	}
	if len(e.EntityRefs) > 0 {
		w.Array("entity_refs")
		for i := range e.EntityRefs {
			encodeRef(w, "", &e.EntityRefs[i])
		}
		w.EndArray()
	}
	w.OptString("parent_record_id", e.ParentRecordID)
	if e.ParentRef != nil {
		encodeRef(w, "parent_ref", e.ParentRef)
	}
	if p := e.PolicyRef; p != nil {
		w.Object("policy_ref")
		rfc8785.OptStrings(w, "matched_rule_ids", p.MatchedRuleIDs)
		w.OptString("policy_digest", p.PolicyDigest)
		w.OptString("policy_id", p.PolicyID)
		w.OptString("policy_version", p.PolicyVersion)
		w.EndObject()
	}
	rfc8785.OptStrings(w, "related_entity_ids", e.RelatedEntityIDs)
	rfc8785.OptStrings(w, "related_record_ids", e.RelatedRecordIDs)
	w.EndObject()
}

func encodeRef(w *rfc8785.Writer, name string, ref *relationship.Ref) {
	w.Ref(name, ref.ID, string(ref.Kind))
}
