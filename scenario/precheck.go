package scenario

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A PrecheckRequest asks what a stage would decide if the evidence were as stated.
type PrecheckRequest struct {
	Scope
	ScenarioID *string   `json:"scenario_id"` // a defined scenario, or
	Spec       *Spec     `json:"spec"`        // a draft
	StageID    *string   `json:"stage_id"`    // the first if nil
	DataShape  SchemaKey `json:"data_shape"`  // the registered schema of the payload
	// Payload is an object of values by condition id, or the value of the only condition.
	Payload json.RawMessage `json:"payload"`
}

// A PrecheckResult is a decision that was not recorded.
type PrecheckResult struct {
	Decision        Outcome          `json:"decision"`         // hold, advance or complete
	GateEvaluations []GateEvaluation `json:"gate_evaluations"` // the stage's gates
}

// Precheck asks no provider and stores nothing. Its evidence is [Asserted], so
// every condition is Unknown unless [EvidencePolicy.MinLane] admits that lane.
func (e *Engine) Precheck(ctx context.Context, req PrecheckRequest) (PrecheckResult, error) {
	p, err := e.acceptPrecheck(ctx, req)
	if err != nil {
		return PrecheckResult{}, err
	}
	var values map[string]json.RawMessage
	if json.Unmarshal(req.Payload, &values) != nil || values == nil {
		if len(p.spec.Conditions) != 1 {
			return PrecheckResult{}, refuse(ErrInvalid, "/payload", "must be an object, unless the spec has exactly one condition")
		}
		values = map[string]json.RawMessage{p.spec.Conditions[0].ConditionID: req.Payload}
	}
	stage := p.first()
	if req.StageID != nil {
		if stage = p.stages[*req.StageID]; stage == nil {
			return PrecheckResult{}, refuse(errStructure, "/stage_id", "no stage has the id %.100q", *req.StageID)
		}
	}
	evidence := make([]Evidence, len(stage.asked))
	for i, c := range stage.asked {
		stated := Evidence{Lane: Asserted}
		if value, given := values[c.ConditionID]; given {
			stated.Value = JSONValue(value)
		}
		evidence[i] = sealed(stated)
	}
	gates := p.judgeGates(stage, "", evidence, e.floor)
	outcome, err := stage.conclude(gates)
	return PrecheckResult{outcome, evaluations(gates)}, err
}

// acceptPrecheck returns the spec, once it and the payload both fit the shape.
func (e *Engine) acceptPrecheck(ctx context.Context, req PrecheckRequest) (*plan, error) {
	if err := wellFormed(req); err != nil {
		return nil, err
	}
	record, err := e.Schema(ctx, req.Scope, req.DataShape)
	if err != nil {
		return nil, err
	}
	if err := e.shapes.Validate(record.Schema, req.Payload); err != nil {
		return nil, invalidAt("/payload", err)
	}
	p, err := e.precheckPlan(ctx, req)
	switch {
	case err != nil:
		return nil, err
	case p.spec.DefaultTenantID != nil && *p.spec.DefaultTenantID != req.TenantID:
		return nil, refuse(ErrDenied, "/tenant_id", "the scenario belongs to another tenant")
	case e.opts.Validation.Permissive:
		return p, nil
	}
	return p, e.checkShape(p.spec.Conditions, record.Schema)
}

func (e *Engine) precheckPlan(ctx context.Context, req PrecheckRequest) (*plan, error) {
	switch {
	case req.Spec == nil && req.ScenarioID == nil:
		return nil, refuse(ErrInvalid, "", "give a scenario_id or a spec")
	case req.Spec == nil:
		p, err := e.plan(ctx, *req.ScenarioID)
		if err == nil && p.spec.NamespaceID != req.NamespaceID {
			return nil, noScenario(*req.ScenarioID)
		}
		return p, err
	case req.Spec.NamespaceID != req.NamespaceID:
		return nil, refuse(ErrInvalid, "/spec/namespace_id", "is not the request's")
	case req.ScenarioID != nil && *req.ScenarioID != req.Spec.ScenarioID:
		return nil, refuse(ErrInvalid, "/spec/scenario_id", "is not the request's")
	}
	p, err := e.compile(ctx, *req.Spec, req.Scope, false)
	if fault, ok := errors.AsType[*Error](err); ok {
		fault.Path = "/spec" + fault.Path
	}
	return p, err
}

// checkShape holds every condition against its part of every variant of a shape.
func (e *Engine) checkShape(conditions []Condition, schema json.RawMessage) error {
	root, err := document.Tree(schema)
	if err != nil {
		return err
	}
	variants, err := shape.Variants(root)
	if err != nil {
		return invalidAt("/data_shape", err)
	}
	for _, variant := range variants {
		for _, c := range conditions {
			part, err := conditionSchema(variant, c.ConditionID, len(conditions))
			if err == nil {
				err = e.checkPart(c, part, root)
			}
			if err != nil {
				return because(ErrInvalid, "/data_shape", fmt.Errorf("condition %.100q: %w", c.ConditionID, err))
			}
		}
	}
	return nil
}

func (e *Engine) checkPart(c Condition, part, root any) error {
	if err := e.opts.Validation.suits(c.Comparator, part); err != nil {
		return err
	}
	schema, err := document.MarshalTree(shape.Detach(part, root))
	if err != nil {
		return err
	}
	if err := e.checkExpected(c, schema); err != nil {
		return fmt.Errorf("expected: %w", err)
	}
	return nil
}

func conditionSchema(variant any, id string, conditions int) (any, error) {
	object, _ := variant.(map[string]any)
	types := shape.Types(object)
	if !slices.Contains(types, "object") && (types != nil || object["properties"] == nil) {
		if conditions != 1 {
			return nil, errors.New("a shape that is not an object suits only a spec with one condition")
		}
		return variant, nil
	}
	if part, ok := document.Lookup(object, []string{"properties", id}); ok {
		return part, nil
	}
	if part, ok := object["additionalProperties"].(map[string]any); ok {
		return part, nil
	}
	return nil, errors.New("the shape has no property of that name")
}
