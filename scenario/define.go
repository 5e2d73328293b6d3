package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

// A Definition identifies a defined scenario.
type Definition struct {
	ScenarioID  string  `json:"scenario_id"`       // its name
	NamespaceID uint64  `json:"namespace_id"`      // its namespace
	TenantID    *uint64 `json:"default_tenant_id"` // its owner; nil if the namespace shares it
	SpecHash    Digest  `json:"spec_hash"`         // what a policy's require_scenario names
	// Warnings name the branches that can never match and the gates that can
	// never open. Listings leave them out.
	Warnings []string `json:"-"`
}

type storedSpec struct {
	Spec Spec   `json:"spec"`
	Hash Digest `json:"spec_hash"`
}

func specKey(id string) string { return records.Prefix("spec") + records.Part(id) }

func listingPrefix(namespace uint64) string { return records.Prefix("listing", namespace) }

func (p *plan) definition() Definition {
	return Definition{p.spec.ScenarioID, p.spec.NamespaceID, cloned(p.spec.DefaultTenantID), p.hash, slices.Clone(p.warnings)}
}

// Validate makes the checks of [Engine.Define], but for whether the id is free,
// and stores nothing.
func (e *Engine) Validate(ctx context.Context, spec Spec) (Definition, error) {
	scope, err := e.acceptSpec(spec)
	if err != nil {
		return Definition{}, err
	}
	p, err := e.compile(ctx, spec, scope, !e.opts.Validation.Permissive)
	if err != nil {
		return Definition{}, err
	}
	return p.definition(), nil
}

// Define checks a spec and stores it for good. An id that is taken is an
// [ErrConflict], even for the same spec. Any other fault comes with its path.
func (e *Engine) Define(ctx context.Context, spec Spec) (Definition, error) {
	scope, err := e.acceptSpec(spec)
	if err != nil {
		return Definition{}, err
	}
	key := specKey(spec.ScenarioID)
	taken := refuse(ErrConflict, "/scenario_id", "the scenario %.100q is already defined", spec.ScenarioID)
	if _, found, err := e.opts.Store.Get(ctx, key); err != nil {
		return Definition{}, err
	} else if found {
		return Definition{}, taken
	}
	p, err := e.compile(ctx, spec, scope, !e.opts.Validation.Permissive)
	if err != nil {
		return Definition{}, err
	}
	listing := listingPrefix(spec.NamespaceID) + records.Part(spec.ScenarioID)
	err = e.opts.Store.Update(ctx, []string{key, listing}, func(tx *store.Tx) error {
		if _, found := tx.Get(key); found {
			return taken
		}
		return errors.Join(records.Put(tx, key, storedSpec{spec, p.hash}), records.Put(tx, listing, p.definition()))
	})
	if err != nil {
		return Definition{}, err
	}
	return p.definition(), nil
}

// acceptSpec returns a spec's scope, whose tenant is 0 if it has no owner.
func (e *Engine) acceptSpec(spec Spec) (Scope, error) {
	scope := Scope{NamespaceID: spec.NamespaceID}
	if spec.DefaultTenantID != nil {
		scope.TenantID = *spec.DefaultTenantID
	} else if len(e.opts.DefaultTenants) > 0 {
		return scope, wellFormed(spec)
	}
	return scope, e.accept(scope, spec)
}

func (e *Engine) compile(ctx context.Context, spec Spec, scope Scope, strict bool) (*plan, error) {
	// What is stored must decode again, within the limits, in a runpack's reader.
	data, err := document.Marshal(spec)
	if err == nil {
		err = document.Decode(data, new(Spec))
	}
	if err != nil {
		return nil, invalidAt("", err)
	}
	if err := e.checkConditions(ctx, spec, scope, strict); err != nil {
		return nil, err
	}
	return newPlan(spec)
}

// Scenario returns a scenario's definition, or an [ErrNotFound].
func (e *Engine) Scenario(ctx context.Context, id string) (Definition, error) {
	p, err := e.plan(ctx, id)
	if err != nil {
		return Definition{}, err
	}
	return p.definition(), nil
}

func noScenario(id string) error { return refuse(ErrNotFound, "", "no scenario has the id %.100q", id) }

func (e *Engine) plan(ctx context.Context, id string) (*plan, error) {
	if p, ok := e.plans.Load(id); ok {
		return p.(*plan), nil
	}
	stored, found, err := records.Get[storedSpec](ctx, e.opts.Store, specKey(id))
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, noScenario(id)
	}
	p, err := newPlan(stored.Spec)
	if err != nil || p.hash != stored.Hash || p.spec.ScenarioID != id {
		return nil, fmt.Errorf("the stored scenario %.100q does not have the hash that it was defined with", id)
	}
	e.plans.Store(id, p)
	return p, nil
}

// Scenarios lists the scenarios of a namespace that the tenant owns or shares.
func (e *Engine) Scenarios(ctx context.Context, req ListRequest) (page Page[Definition], err error) {
	if err := e.accept(req.Scope, req); err != nil {
		return page, err
	}
	q := store.Query{Prefix: listingPrefix(req.NamespaceID)}
	if q.Limit, err = records.PageSize(req.Limit); err != nil {
		return page, invalidAt("/limit", err)
	}
	if req.Cursor != nil {
		q.After = q.Prefix + records.Part(*req.Cursor)
	}
	items, more, err := records.Page(ctx, e.opts.Store, q, func(d Definition) bool {
		return d.TenantID == nil || *d.TenantID == req.TenantID
	})
	if page.Items = items; more {
		page.NextToken = new(items[len(items)-1].ScenarioID)
	}
	return page, err
}
