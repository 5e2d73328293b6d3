package scenario

import (
	"fmt"
	"maps"
	"slices"
)

// A plan is a spec whose structure is sound, indexed for evaluation. It is immutable.
type plan struct {
	spec       Spec
	hash       Digest
	stages     map[string]*stagePlan
	conditions map[string]*Condition
	warnings   []string
}

type stagePlan struct {
	*Stage
	following    *Stage       // nil after the last
	asked        []*Condition // distinct, in order of first appearance
	leaves       [][]string   // for each gate, its distinct conditions, sorted
	packetHashes []Digest
}

// ids notices an id that is used twice in a spec.
type ids map[[2]string]bool

func (seen ids) claim(path, member, id string) error {
	if seen[[2]string{member, id}] {
		return refuse(errStructure, path+"/"+member, "%.100q is used twice in the spec", id)
	}
	seen[[2]string{member, id}] = true
	return nil
}

// newPlan checks that the parts of a well-formed spec fit together.
func newPlan(spec Spec) (*plan, error) {
	if len(spec.Stages) == 0 {
		return nil, refuse(errStructure, "/stages", "a scenario needs at least one stage")
	}
	p := &plan{spec: spec, stages: map[string]*stagePlan{}, conditions: map[string]*Condition{}}
	seen := ids{}
	for i := range spec.Conditions {
		if err := p.addCondition(i, seen); err != nil {
			return nil, err
		}
	}
	for i := range spec.Stages {
		if err := p.addStage(i, seen); err != nil {
			return nil, err
		}
	}
	for i, stage := range spec.Stages {
		if err := p.checkRoute(fmt.Sprintf("/stages/%d/advance_to", i), stage); err != nil {
			return nil, err
		}
	}
	var err error
	p.hash, err = hash(spec)
	return p, err
}

func (p *plan) first() *stagePlan { return p.stages[p.spec.Stages[0].StageID] }

func (p *plan) addCondition(i int, seen ids) error {
	c, path := &p.spec.Conditions[i], fmt.Sprintf("/conditions/%d", i)
	if blank(c.Query.ProviderID) || blank(c.Query.CheckID) {
		return refuse(errStructure, path+"/query", "provider_id and check_id must not be blank")
	}
	p.conditions[c.ConditionID] = c
	return seen.claim(path, "condition_id", c.ConditionID)
}

func (p *plan) addStage(i int, seen ids) error {
	s, path := &stagePlan{Stage: &p.spec.Stages[i]}, fmt.Sprintf("/stages/%d", i)
	if err := seen.claim(path, "stage_id", s.StageID); err != nil {
		return err
	}
	p.stages[s.StageID] = s
	if i+1 < len(p.spec.Stages) {
		s.following = &p.spec.Stages[i+1]
	}
	for j, packet := range s.EntryPackets {
		path := fmt.Sprintf("%s/entry_packets/%d", path, j)
		if err := seen.claim(path, "packet_id", packet.PacketID); err != nil {
			return err
		}
		digest, err := packet.Payload.digest()
		if err != nil {
			return because(errStructure, path+"/payload", err)
		}
		s.packetHashes = append(s.packetHashes, digest)
	}
	asked := map[string]bool{}
	for j, gate := range s.Gates {
		path := fmt.Sprintf("%s/gates/%d", path, j)
		if err := seen.claim(path, "gate_id", gate.GateID); err != nil {
			return err
		}
		if err := p.addGate(s, path+"/requirement", gate, asked); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) addGate(s *stagePlan, path string, gate Gate, asked map[string]bool) error {
	leaves, depth := map[string]bool{}, 0
	for at, node := range gate.Requirement.nodes(path) {
		depth = max(depth, at.depth)
		if node.forms() != 1 {
			return refuse(ErrInvalid, at.path, "must have exactly one of Condition, And, Or, Not and RequireGroup")
		}
		if need, children, _ := node.quorum(); node.Condition == nil && need > len(children) {
			p.warn(at.path, "can never be True: it needs %d of %d", need, len(children))
		}
		if node.Condition == nil {
			continue
		}
		id := *node.Condition
		if p.conditions[id] == nil {
			return refuse(errStructure, at.path+"/Condition", "no condition has the id %.100q", id)
		}
		if !asked[id] {
			s.asked = append(s.asked, p.conditions[id])
		}
		asked[id], leaves[id] = true, true
	}
	if depth > maxTreeDepth {
		p.warn(path, "is deeper than %d, so the gate is always Unknown", maxTreeDepth)
	}
	s.leaves = append(s.leaves, slices.Sorted(maps.Keys(leaves)))
	return nil
}

func (p *plan) checkRoute(path string, stage Stage) error {
	route := stage.AdvanceTo
	if route.Kind == RouteFixed {
		return p.checkTarget(path+"/stage_id", route.StageID)
	}
	if route.Kind != RouteBranch {
		return nil
	}
	passed, lapsed := stage.assuming(WhenTrue), stage.assuming(WhenTrue)
	if stage.Timeout != nil && stage.OnTimeout == TimeoutBranch {
		lapsed = stage.assuming(WhenUnknown)
	}
	for i, branch := range route.Branches {
		path := fmt.Sprintf("%s/branches/%d", path, i)
		if err := p.checkTarget(path+"/next_stage_id", branch.NextStageID); err != nil {
			return err
		}
		if !passed(branch) && !lapsed(branch) {
			p.warn(path, "can never match: a run holds until all of the stage's gates are True, and other gates count as unknown")
		}
	}
	if route.Default != nil {
		return p.checkTarget(path+"/default", *route.Default)
	}
	return nil
}

func (p *plan) checkTarget(path, stageID string) error {
	if p.stages[stageID] == nil {
		return refuse(errStructure, path, "no stage has the id %.100q", stageID)
	}
	return nil
}

func (p *plan) warn(path, format string, args ...any) {
	p.warnings = append(p.warnings, path+": "+fmt.Sprintf(format, args...))
}
