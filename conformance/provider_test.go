package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
)

// A flawedProvider is the time provider with its answers edited.
type flawedProvider struct {
	provider.Time
	edit func(ctx context.Context, e *scenario.Evidence, err error) error
}

func (f flawedProvider) Query(ctx context.Context, q scenario.Query, at scenario.QueryContext) (scenario.Evidence, error) {
	e, err := f.Time.Query(ctx, q, at)
	err = f.edit(ctx, &e, err)
	return e, err
}

func TestEvidenceProviderFindsFlaws(t *testing.T) {
	queries := []scenario.Query{
		{ProviderID: "time", CheckID: "now"},
		{ProviderID: "time", CheckID: "after", Params: json.RawMessage(`{"timestamp":1}`)},
		{ProviderID: "time", CheckID: "before", Params: json.RawMessage(`{"timestamp":1}`)},
	}
	EvidenceProvider(t, provider.Time{}, queries...)

	var calls atomic.Int64
	for want, edit := range map[string]func(context.Context, *scenario.Evidence, error) error{
		"answered without an error": func(context.Context, *scenario.Evidence, error) error { return nil },
		"expected boolean": func(_ context.Context, e *scenario.Evidence, err error) error {
			e.Value = scenario.JSONValue([]byte(`1`))
			return err
		},
		"gave two answers": func(_ context.Context, e *scenario.Evidence, err error) error {
			e.Value = scenario.JSONValue(fmt.Append(nil, calls.Add(1)))
			return err
		},
		"anchor type": func(_ context.Context, e *scenario.Evidence, err error) error {
			e.Anchor = &scenario.Anchor{Type: "other"}
			return err
		},
		"cancelled context: the provider panicked": func(ctx context.Context, _ *scenario.Evidence, err error) error {
			if ctx.Err() != nil {
				panic("cancelled")
			}
			return err
		},
		"among concurrent queries": func(context.Context, *scenario.Evidence, error) error { return errors.New("busy") },
	} {
		var faults []error
		for _, check := range providerChecks() {
			faults = append(faults, check.run(providerProbe{t.Context(), flawedProvider{edit: edit}, queries, time.Minute}))
		}
		if err := errors.Join(faults...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want a fault with %q, got %v", want, err)
		}
	}
	if err := (providerProbe{t.Context(), provider.Time{}, queries[:1], time.Minute}).contract(); err == nil {
		t.Error("checks without a query went unnoticed")
	}
}
