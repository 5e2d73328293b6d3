package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/scenario"
)

// EvidenceProvider checks an implementation of [scenario.Provider]: its contract,
// its answers against that contract, and how it takes bad queries, concurrent
// ones and a cancelled context. Give at least one query that it can answer for
// each of its checks.
func EvidenceProvider(t *testing.T, p scenario.Provider, queries ...scenario.Query) {
	t.Helper()
	for _, check := range providerChecks() {
		t.Run(check.name, func(t *testing.T) {
			if err := check.run(providerProbe{t.Context(), p, queries, 30 * time.Second}); err != nil {
				t.Error(err)
			}
		})
	}
}

type providerCheck struct {
	name string
	run  func(providerProbe) error
}

func providerChecks() []providerCheck {
	return []providerCheck{
		{"contract", providerProbe.contract},
		{"answers", providerProbe.answers},
		{"bad queries", providerProbe.badQueries},
		{"concurrency", providerProbe.concurrency},
		{"cancellation", providerProbe.cancellation},
	}
}

type providerProbe struct {
	ctx context.Context
	scenario.Provider
	queries  []scenario.Query
	patience time.Duration
}

var (
	errPanicked = errors.New("the provider panicked")
	errHung     = errors.New("the provider did not return")
)

func queryContext() scenario.QueryContext {
	return scenario.QueryContext{
		RunKey: scenario.RunKey{TenantID: 1, NamespaceID: 1, RunID: "run"}, ScenarioID: "conformance",
		StageID: "stage", TriggerID: "trigger", TriggerTime: scenario.UnixMillis(1_900_000_000_000),
	}
}

// ask survives a provider that panics or hangs.
func (p providerProbe) ask(ctx context.Context, q scenario.Query) (scenario.Evidence, error) {
	var evidence scenario.Evidence
	done := make(chan error, 1)
	go func() {
		err := errPanicked
		defer func() { _ = recover(); done <- err }()
		evidence, err = p.Query(ctx, q, queryContext())
	}()
	select {
	case err := <-done:
		return evidence, err
	case <-time.After(p.patience):
		return scenario.Evidence{}, errHung
	}
}

func (p providerProbe) contract() error {
	contract := p.Contract()
	if err := contract.Validate(); err != nil {
		return fmt.Errorf("the contract: %w", err)
	}
	var faults []error
	first, _ := contract.Hash()
	if second, _ := p.Contract().Hash(); first != second {
		faults = append(faults, errors.New("the contract changes between calls"))
	}
	for _, check := range contract.Checks {
		if !slices.ContainsFunc(p.queries, func(q scenario.Query) bool { return q.CheckID == check.CheckID }) {
			faults = append(faults, fmt.Errorf("no query is given for the check %q", check.CheckID))
		}
		for i, example := range check.Examples {
			if err := errors.Join(check.ValidateParams(example.Params), check.ValidateResult(example.Result)); err != nil {
				faults = append(faults, fmt.Errorf("%s: example %d breaks the contract: %w", check.CheckID, i, err))
			}
		}
	}
	return errors.Join(faults...)
}

// answers asks through an engine, which checks the params and the evidence's form.
func (p providerProbe) answers() error {
	engine, err := scenario.New(scenario.Options{
		Providers: []scenario.Provider{p.Provider}, DefaultTenants: []uint64{1}, QueryTimeout: p.patience,
		Evidence: scenario.EvidencePolicy{DiscloseValues: true},
	})
	if err != nil {
		return err
	}
	var faults []error
	for _, q := range p.queries {
		check, _ := p.Contract().Check(q.CheckID)
		first, err := engine.Query(p.ctx, q, queryContext())
		if err == nil {
			err = keepsContract(check, first)
		}
		if err == nil && check.Determinism != scenario.External {
			if second, _ := engine.Query(p.ctx, q, queryContext()); !sameValue(first, second) {
				err = fmt.Errorf("it is declared %s, and gave two answers", check.Determinism)
			}
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", q.CheckID, err))
		}
	}
	return errors.Join(faults...)
}

func keepsContract(check scenario.Check, e scenario.Evidence) error {
	switch {
	case e.Error != nil:
		return fmt.Errorf("the evidence has the error %s: %s", e.Error.Code, e.Error.Message)
	case e.Anchor != nil && !slices.Contains(check.AnchorTypes, e.Anchor.Type):
		return fmt.Errorf("the anchor type %q is not in the contract", e.Anchor.Type)
	case e.ContentType != nil && len(check.ContentTypes) > 0 && !slices.Contains(check.ContentTypes, *e.ContentType):
		return fmt.Errorf("the content type %q is not in the contract", *e.ContentType)
	case e.Value != nil && e.Value.Kind == scenario.ValueJSON:
		return check.ValidateResult(e.Value.Data)
	}
	return nil
}

func sameValue(a, b scenario.Evidence) bool {
	return a.Hash == nil && b.Hash == nil || a.Hash != nil && b.Hash != nil && *a.Hash == *b.Hash
}

// badQueries wants an error, since evidence with no value would make not_exists True.
func (p providerProbe) badQueries() error {
	contract := p.Contract()
	bad := []scenario.Query{{ProviderID: contract.ProviderID, CheckID: "no such check", Params: json.RawMessage(`{}`)}}
	for _, check := range contract.Checks {
		for _, params := range []json.RawMessage{nil, []byte(`[]`), []byte(`"text"`), []byte(`{}`)} {
			if check.ParamsRequired && check.ValidateParams(params) != nil {
				bad = append(bad, scenario.Query{ProviderID: contract.ProviderID, CheckID: check.CheckID, Params: params})
			}
		}
	}
	var faults []error
	for _, q := range bad {
		evidence, err := p.ask(p.ctx, q)
		if err == nil && evidence.Error == nil {
			err = errors.New("it was answered without an error")
		} else if !errors.Is(err, errPanicked) && !errors.Is(err, errHung) {
			continue
		}
		faults = append(faults, fmt.Errorf("%s with the params %q: %w", q.CheckID, q.Params, err))
	}
	return errors.Join(faults...)
}

func (p providerProbe) concurrency() error {
	const callers = 8
	faults := make([]error, callers)
	var wg sync.WaitGroup
	for i := range callers {
		wg.Go(func() {
			for _, q := range p.queries {
				if evidence, err := p.ask(p.ctx, q); err != nil {
					faults[i] = fmt.Errorf("%s, among concurrent queries: %w", q.CheckID, err)
				} else if evidence.Error != nil {
					faults[i] = fmt.Errorf("%s, among concurrent queries: %s", q.CheckID, evidence.Error.Message)
				}
			}
		})
	}
	wg.Wait()
	return errors.Join(faults...)
}

// cancellation lets a provider answer or fail, but it must return and go on working.
func (p providerProbe) cancellation() error {
	cancelled, cancel := context.WithCancel(p.ctx)
	cancel()
	for _, q := range p.queries {
		if _, err := p.ask(cancelled, q); errors.Is(err, errPanicked) || errors.Is(err, errHung) {
			return fmt.Errorf("%s, with a cancelled context: %w", q.CheckID, err)
		}
		if _, err := p.ask(p.ctx, q); err != nil {
			return fmt.Errorf("%s, after a cancelled query: %w", q.CheckID, err)
		}
	}
	return nil
}
