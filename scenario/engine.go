package scenario

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/toolgate/toolgate/scenario/internal/shape"
	"github.com/toolgate/toolgate/store"
)

const defaultQueryTimeout = 30 * time.Second

// Options configure an [Engine]. Leave them unchanged after [New].
type Options struct {
	// Store keeps scenarios, runs and schemas. The default is in memory. The
	// caller closes it.
	Store store.Store
	// Providers answer the conditions of every scope.
	Providers []Provider
	// Catalog, if set, is asked for a provider that Providers lacks.
	Catalog Catalog
	// DefaultTenants may use namespace 1, which is closed to all others. Every
	// other namespace is open.
	DefaultTenants []uint64
	// Evidence binds each provider that EvidenceFor does not name.
	Evidence EvidencePolicy
	// EvidenceFor replaces Evidence, by provider id.
	EvidenceFor map[string]EvidencePolicy
	// QueryTimeout bounds the wait for one stage's evidence, whether or not the
	// providers heed their context. What is missing then is Unknown. The default is 30 s.
	QueryTimeout time.Duration
	// Dispatch decides who may get a packet. The default permits all.
	Dispatch DispatchPolicy
	// Validation says which comparators a spec may use.
	Validation ValidationOptions
	// Registry configures the schema registry.
	Registry RegistryOptions
	// DevPermissive records in runpacks that trust was relaxed for development.
	// It relaxes nothing itself.
	DevPermissive bool
}

// An Engine defines scenarios and drives their runs. It is safe for concurrent
// use, and engines that share a store agree on every run.
type Engine struct {
	opts      Options
	providers map[string]Provider
	plans     sync.Map // scenario id → *plan; a spec never changes
	shapes    shape.Cache
	turns     turns
}

// New returns an engine, or an [ErrInvalid] for a faulty contract or policy.
func New(opts Options) (*Engine, error) {
	if opts.Store == nil {
		opts.Store = store.NewMemory(store.Options{})
	}
	if opts.Registry.Store == nil {
		opts.Registry.Store = opts.Store
	}
	opts.QueryTimeout = cmp.Or(max(opts.QueryTimeout, 0), defaultQueryTimeout)
	e := &Engine{opts: opts, providers: map[string]Provider{}}
	for i, provider := range opts.Providers {
		if provider == nil {
			return nil, refuse(ErrInvalid, "", "provider %d is nil", i)
		}
		contract := provider.Contract()
		if err := contract.Validate(); err != nil {
			return nil, refuse(ErrInvalid, "", "the contract of provider %q: %v", contract.ProviderID, err)
		}
		if e.providers[contract.ProviderID] != nil {
			return nil, refuse(ErrInvalid, "", "two providers are named %q", contract.ProviderID)
		}
		e.providers[contract.ProviderID] = provider
	}
	for _, policy := range append(slices.Collect(maps.Values(opts.EvidenceFor)), opts.Evidence) {
		if err := policy.validate(); err != nil {
			return nil, refuse(ErrInvalid, "", "an evidence policy: %v", err)
		}
	}
	return e, nil
}

// Contracts returns the contracts of [Options.Providers], by id.
func (e *Engine) Contracts() []Contract {
	var contracts []Contract
	for _, id := range slices.Sorted(maps.Keys(e.providers)) {
		contracts = append(contracts, e.providers[id].Contract())
	}
	return contracts
}

// Admit returns an [ErrDenied] if the namespace is closed to the tenant. Every
// method that takes a scope applies it.
func (e *Engine) Admit(scope Scope) error {
	if scope.NamespaceID == 1 && !slices.Contains(e.opts.DefaultTenants, scope.TenantID) {
		return refuse(ErrDenied, "", "namespace 1 is open only to the default tenants")
	}
	return nil
}

// accept checks a request and its scope.
func (e *Engine) accept(scope Scope, request any) error {
	if err := wellFormed(request); err != nil {
		return err
	}
	return e.Admit(scope)
}

func (e *Engine) provider(ctx context.Context, scope Scope, id string) (Provider, error) {
	switch provider := e.providers[id]; {
	case provider != nil:
		return provider, nil
	case e.opts.Catalog == nil:
		return nil, refuse(ErrNotFound, "", "no provider is named %.100q", id)
	case scope.TenantID == 0:
		return nil, refuse(ErrNotFound, "", "no provider is named %.100q; a typed one needs default_tenant_id", id)
	}
	return e.opts.Catalog.Active(ctx, scope, id)
}

func (e *Engine) policy(providerID string) EvidencePolicy {
	if policy, ok := e.opts.EvidenceFor[providerID]; ok {
		return policy
	}
	return e.opts.Evidence
}

func (e *Engine) floor(providerID string) Lane { return e.policy(providerID).MinLane }
