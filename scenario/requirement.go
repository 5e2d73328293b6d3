package scenario

import (
	"iter"
	"strconv"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// Truth is a value of Kleene's three-valued logic.
type Truth string

// The truth values. Only True opens a gate.
const (
	True    Truth = "True"
	False   Truth = "False"
	Unknown Truth = "Unknown"
)

var _ = document.Enum(True, False, Unknown)

func truth(b bool) Truth {
	if b {
		return True
	}
	return False
}

func (t Truth) not() Truth {
	if t == Unknown {
		return Unknown
	}
	return truth(t == False)
}

// A Requirement is a tree of conditions. Exactly one field is not nil: build it
// with [Holds], [All], [Any], [Not] and [AtLeast]. Every leaf is evaluated, and a
// tree deeper than 32 is Unknown.
type Requirement struct {
	Condition *string       `json:"Condition,omitzero"`    // a condition's id
	And       []Requirement `json:"And,omitzero"`          // True if empty
	Or        []Requirement `json:"Or,omitzero"`           // False if empty
	Not       *Requirement  `json:"Not,omitzero"`          // Unknown stays Unknown
	Group     *Group        `json:"RequireGroup,omitzero"` // a quorum
}

// A Group needs some number of its members to be True.
type Group struct {
	Min  uint8         `json:"min"`  // how many
	Reqs []Requirement `json:"reqs"` // of these
}

// Holds requires a condition to be True.
func Holds(conditionID string) Requirement { return Requirement{Condition: &conditionID} }

// All requires each of reqs.
func All(reqs ...Requirement) Requirement { return Requirement{And: append([]Requirement{}, reqs...)} }

// Any requires one of reqs.
func Any(reqs ...Requirement) Requirement { return Requirement{Or: append([]Requirement{}, reqs...)} }

// Not requires req to be False.
func Not(req Requirement) Requirement { return Requirement{Not: &req} }

// AtLeast requires n of reqs.
func AtLeast(n uint8, reqs ...Requirement) Requirement { return Requirement{Group: &Group{n, reqs}} }

// maxTreeDepth is the depth of the deepest node that is evaluated; the root has 0.
const maxTreeDepth = 32

func (r Requirement) forms() (n int) {
	for _, set := range []bool{r.Condition != nil, r.And != nil, r.Or != nil, r.Not != nil, r.Group != nil} {
		if set {
			n++
		}
	}
	return n
}

// quorum reads every inner node as "so many of these children", found under key.
func (r Requirement) quorum() (need int, children []Requirement, key string) {
	switch {
	case r.And != nil:
		return len(r.And), r.And, "/And"
	case r.Or != nil:
		return 1, r.Or, "/Or"
	case r.Not != nil:
		return 1, []Requirement{*r.Not}, "/Not"
	case r.Group != nil:
		return int(r.Group.Min), r.Group.Reqs, "/RequireGroup/reqs"
	}
	return 1, nil, ""
}

// A place is where a node stands in its tree.
type place struct {
	path  string
	depth int
}

// nodes yields the tree depth first, left to right.
func (r Requirement) nodes(path string) iter.Seq2[place, Requirement] {
	return func(yield func(place, Requirement) bool) { r.walk(place{path, 0}, yield) }
}

func (r Requirement) walk(at place, yield func(place, Requirement) bool) bool {
	if !yield(at, r) {
		return false
	}
	_, children, key := r.quorum()
	for i, child := range children {
		below := place{at.path + key, at.depth + 1}
		if r.Not == nil {
			below.path += "/" + strconv.Itoa(i)
		}
		if !child.walk(below, yield) {
			return false
		}
	}
	return true
}

// A GateEvaluation is a gate's status, and how it came about.
type GateEvaluation struct {
	GateID string            `json:"gate_id"` // the gate
	Status Truth             `json:"status"`  // of its requirement
	Trace  []ConditionStatus `json:"trace"`   // every leaf in order, before any Not
}

// A ConditionStatus is one leaf of a trace.
type ConditionStatus struct {
	ConditionID string `json:"condition_id"` // the condition
	Status      Truth  `json:"status"`       // what its comparator gave
}

// evaluate judges the gate from its conditions' statuses; one that is missing is
// Unknown. Nothing short-circuits. A tree deeper than 32 is Unknown.
func (g Gate) evaluate(statuses map[string]Truth) GateEvaluation {
	e := GateEvaluation{GateID: g.GateID}
	e.Status, _ = e.judge(g.Requirement, statuses, 0)
	return e
}

func (e *GateEvaluation) judge(r Requirement, statuses map[string]Truth, depth int) (status Truth, ok bool) {
	if depth > maxTreeDepth || r.forms() != 1 {
		return Unknown, false
	}
	if r.Condition != nil {
		if status = statuses[*r.Condition]; status != True && status != False {
			status = Unknown
		}
		e.Trace = append(e.Trace, ConditionStatus{*r.Condition, status})
		return status, true
	}
	need, children, _ := r.quorum()
	met, open := 0, 0
	for _, child := range children {
		switch status, ok = e.judge(child, statuses, depth+1); {
		case !ok:
			return Unknown, false
		case r.Not != nil:
			return status.not(), true
		case status == True:
			met++
		case status == Unknown:
			open++
		}
	}
	if met < need && met+open >= need {
		return Unknown, true
	}
	return truth(met >= need), true
}
