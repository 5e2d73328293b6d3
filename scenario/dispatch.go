package scenario

import (
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A TargetKind says what receives a packet.
type TargetKind string

// The kinds of target.
const (
	TargetAgent    TargetKind = "agent"
	TargetSession  TargetKind = "session"
	TargetExternal TargetKind = "external"
	TargetChannel  TargetKind = "channel"
)

var _ = document.Enum(TargetAgent, TargetSession, TargetExternal, TargetChannel)

// A Target is an addressee of a run's packets. The engine sends nothing: the
// caller gets the packets and delivers them.
type Target struct {
	Kind      TargetKind `json:"kind"`                      // which of the others count
	AgentID   string     `json:"agent_id" kind:"agent"`     // an agent
	SessionID string     `json:"session_id" kind:"session"` // a session
	System    string     `json:"system" kind:"external"`    // another system
	Target    string     `json:"target" kind:"external"`    // an address in that system
	Channel   string     `json:"channel" kind:"channel"`    // a channel
}

// MarshalJSON writes the fields of the target's kind.
func (t Target) MarshalJSON() ([]byte, error) { return document.MarshalUnion(t) }

// A Packet is content that a decision disclosed.
type Packet struct {
	Envelope   Envelope  `json:"envelope"`    // what it is
	Payload    Payload   `json:"payload"`     // the content
	Receipts   []Receipt `json:"receipts"`    // one for each target
	DecisionID string    `json:"decision_id"` // the decision that issued it
}

// An Envelope describes a packet.
type Envelope struct {
	ScenarioID    string     `json:"scenario_id"`    // the run's scenario
	RunID         string     `json:"run_id"`         // the run
	StageID       string     `json:"stage_id"`       // the stage entered
	PacketID      string     `json:"packet_id"`      // from the spec
	SchemaID      string     `json:"schema_id"`      // from the spec
	ContentType   string     `json:"content_type"`   // from the spec
	ContentHash   Digest     `json:"content_hash"`   // of the payload
	Visibility    Visibility `json:"visibility"`     // from the spec
	Expiry        *Timestamp `json:"expiry"`         // from the spec
	CorrelationID *string    `json:"correlation_id"` // the decision's
	IssuedAt      Timestamp  `json:"issued_at"`      // the decision's time
}

// Visibility is what a dispatch policy judges a packet by.
type Visibility struct {
	Labels     []string `json:"labels"`      // the packet's visibility labels
	PolicyTags []string `json:"policy_tags"` // the packet's policy tags
}

// A Receipt records that a target was permitted a packet.
type Receipt struct {
	DispatchID   string    `json:"dispatch_id"`   // "mcp-" and the packet's id
	Target       Target    `json:"target"`        // who
	ReceiptHash  Digest    `json:"receipt_hash"`  // of the envelope
	DispatchedAt Timestamp `json:"dispatched_at"` // the decision's time
	Dispatcher   string    `json:"dispatcher"`    // "mcp"
}

// A DispatchPolicy says whether a target may get a packet. A refusal or an
// error fails the run, and nothing is disclosed.
type DispatchPolicy func(Target, Envelope) (permitted bool, err error)

// check returns the reason for which the run fails, if it does.
func (policy DispatchPolicy) check(target Target, envelope Envelope) (reason error) {
	if policy == nil {
		return nil
	}
	defer func() {
		if recover() != nil {
			reason = errors.New("policy decision error: the policy panicked")
		}
	}()
	permitted, err := policy(target, envelope)
	switch {
	case err != nil:
		return fmt.Errorf("policy decision error: %w", err)
	case !permitted:
		return errors.New("policy denied disclosure")
	}
	return nil
}

// issue makes the entry packets of a stage, all or none. They share no memory
// with the plan, since callers get them.
func (p *plan) issue(s *stagePlan, t Trigger, targets []Target, policy DispatchPolicy) ([]Packet, error) {
	var packets []Packet
	for i, spec := range s.EntryPackets {
		packet := Packet{Payload: spec.Payload.clone(), Envelope: Envelope{
			ScenarioID: p.spec.ScenarioID, RunID: t.RunID, StageID: s.StageID,
			PacketID: spec.PacketID, SchemaID: spec.SchemaID, ContentType: spec.ContentType, ContentHash: s.packetHashes[i],
			Visibility: Visibility{slices.Clone(spec.VisibilityLabels), slices.Clone(spec.PolicyTags)},
			Expiry:     cloned(spec.Expiry), CorrelationID: t.CorrelationID, IssuedAt: t.Time,
		}}
		digest, err := hash(packet.Envelope)
		if err != nil {
			return nil, err
		}
		for _, target := range targets {
			if err := policy.check(target, packet.Envelope); err != nil {
				return nil, err
			}
			packet.Receipts = append(packet.Receipts, Receipt{"mcp-" + spec.PacketID, target, digest, t.Time, "mcp"})
		}
		packets = append(packets, packet)
	}
	return packets, nil
}

func (p Payload) clone() Payload {
	p.Value, p.Bytes, p.ContentRef.Encryption = slices.Clone(p.Value), slices.Clone(p.Bytes), cloned(p.ContentRef.Encryption)
	return p
}

func cloned[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}
