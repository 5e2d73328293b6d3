package scenario

import (
	"encoding/json"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A Spec describes a scenario. Once defined it never changes.
type Spec struct {
	ScenarioID      string      `json:"scenario_id"`                       // unique in the store
	NamespaceID     uint64      `json:"namespace_id" wire:"positive"`      // where its runs are
	SpecVersion     string      `json:"spec_version"`                      // free text
	Stages          []Stage     `json:"stages"`                            // a run starts in the first
	Conditions      []Condition `json:"conditions"`                        // the leaves of the gates
	Policies        []PolicyRef `json:"policies"`                          // hashed, and otherwise without effect
	Schemas         []SchemaRef `json:"schemas"`                           // hashed, and otherwise without effect
	DefaultTenantID *uint64     `json:"default_tenant_id" wire:"positive"` // its owner; nil shares it with the namespace
}

// ParseSpec reads a spec from JSON and checks its structure. Providers'
// contracts are checked by [Engine.Define].
func ParseSpec(data []byte) (Spec, error) {
	var spec Spec
	if err := document.Decode(data, &spec); err != nil {
		return Spec{}, invalidAt("", err)
	}
	if _, err := newPlan(spec); err != nil {
		return Spec{}, err
	}
	return spec, nil
}

// MarshalJSON writes what [ParseSpec] and servers read, in which no list is null.
func (s Spec) MarshalJSON() ([]byte, error) {
	type plain Spec
	return document.Marshal(plain(s))
}

// Hash returns the spec_hash: the digest of the spec's canonical JSON.
func (s Spec) Hash() (Digest, error) {
	if err := wellFormed(s); err != nil {
		return "", err
	}
	return hash(s)
}

// A PolicyRef names a policy for the reader of a spec.
type PolicyRef struct {
	PolicyID    string  `json:"policy_id"`   // its name
	Description *string `json:"description"` // free text
}

// A SchemaRef names a schema for the reader of a spec.
type SchemaRef struct {
	SchemaID string  `json:"schema_id"` // its name
	Version  *string `json:"version"`   // free text
	URI      *string `json:"uri"`       // never fetched
}

// A Stage is a step of a scenario.
type Stage struct {
	StageID      string        `json:"stage_id"`      // unique in the spec
	EntryPackets []PacketSpec  `json:"entry_packets"` // issued each time that the stage is entered
	Gates        []Gate        `json:"gates"`         // all must be True to leave
	AdvanceTo    Route         `json:"advance_to"`    // where the run goes then
	Timeout      *Timeout      `json:"timeout"`       // noticed only by a tick
	OnTimeout    TimeoutPolicy `json:"on_timeout"`    // required even with no timeout
}

// A RouteKind says how the next stage is chosen.
type RouteKind string

// The kinds of route.
const (
	RouteLinear   RouteKind = "linear"   // the following stage; the last one completes
	RouteFixed    RouteKind = "fixed"    // a named stage
	RouteBranch   RouteKind = "branch"   // by the gates' outcomes
	RouteTerminal RouteKind = "terminal" // the run completes
)

// A Route leads out of a stage.
type Route struct {
	Kind     RouteKind `json:"kind"`                   // which of the others count
	StageID  string    `json:"stage_id" kind:"fixed"`  // the target
	Branches []Branch  `json:"branches" kind:"branch"` // the first that matches wins
	Default  *string   `json:"default" kind:"branch"`  // the target when none matches
}

// MarshalJSON writes the fields of the route's kind.
func (r Route) MarshalJSON() ([]byte, error) { return document.MarshalUnion(r) }

// A BranchOutcome is a [Truth] as branches spell it.
type BranchOutcome string

// The outcomes that a branch can match.
const (
	WhenTrue    BranchOutcome = "true"
	WhenFalse   BranchOutcome = "false"
	WhenUnknown BranchOutcome = "unknown"
)

// A Branch is one rule of a route. A run holds until every gate is True, so only
// a timeout, or a gate outside the stage, matches anything but [WhenTrue].
type Branch struct {
	GateID      string        `json:"gate_id"`       // a gate outside the stage is unknown
	Outcome     BranchOutcome `json:"outcome"`       // what the gate must be
	NextStageID string        `json:"next_stage_id"` // the target
}

// A Timeout bounds the time that a run spends in a stage.
type Timeout struct {
	TimeoutMS  uint64   `json:"timeout_ms"`  // milliseconds, or logical ticks
	PolicyTags []string `json:"policy_tags"` // hashed, and otherwise without effect
}

// A TimeoutPolicy says what an expired stage does. No gate is evaluated.
type TimeoutPolicy string

// The timeout policies.
const (
	TimeoutFail    TimeoutPolicy = "fail"              // the run fails
	TimeoutAdvance TimeoutPolicy = "advance_with_flag" // route as if every gate were True
	TimeoutBranch  TimeoutPolicy = "alternate_branch"  // route as if every gate were Unknown
)

var (
	_ = document.Enum(RouteLinear, RouteFixed, RouteBranch, RouteTerminal)
	_ = document.Enum(WhenTrue, WhenFalse, WhenUnknown)
	_ = document.Enum(TimeoutFail, TimeoutAdvance, TimeoutBranch)
)

// A Gate is a named requirement.
type Gate struct {
	GateID      string      `json:"gate_id"`        // unique in the spec
	Requirement Requirement `json:"requirement"`    // what must be True
	Trust       *Trust      `json:"trust,omitzero"` // may tighten the engine's lane
}

// A Condition compares one piece of evidence with an expected value.
type Condition struct {
	ConditionID string          `json:"condition_id"`             // unique in the spec
	Query       Query           `json:"query"`                    // what to ask
	Comparator  Comparator      `json:"comparator"`               // how to compare
	Expected    json.RawMessage `json:"expected" wire:"optional"` // null means none
	PolicyTags  []string        `json:"policy_tags"`              // hashed, and otherwise without effect
	Trust       *Trust          `json:"trust,omitzero"`           // may tighten the engine's lane
}

// Trust demands a lane of evidence.
type Trust struct {
	MinLane Lane `json:"min_lane"` // the weakest that counts
}

// A PacketSpec is content that a stage discloses when a run enters it.
type PacketSpec struct {
	PacketID         string     `json:"packet_id"`         // unique in the spec
	SchemaID         string     `json:"schema_id"`         // names the payload's form
	ContentType      string     `json:"content_type"`      // a media type
	VisibilityLabels []string   `json:"visibility_labels"` // for the dispatch policy
	PolicyTags       []string   `json:"policy_tags"`       // for the dispatch policy
	Expiry           *Timestamp `json:"expiry"`            // copied to the envelope, not enforced
	Payload          Payload    `json:"payload"`           // the content
}
