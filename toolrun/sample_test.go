package toolrun_test

import (
	"context"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

// testdata/v1/outcomes.json holds what the first release kept in a store, by key.
// It is never written again.
func TestSampleOfKeptOutcomes(t *testing.T) {
	text, err := os.ReadFile("testdata/v1/outcomes.json")
	runtest.Check(t, err)
	var entries map[string]string
	runtest.Check(t, json.Unmarshal(text, &entries))
	kept := store.NewMemory(store.Options{})
	for key, value := range entries {
		runtest.Check(t, kept.Update(t.Context(), []string{key}, func(tx *store.Tx) error {
			tx.Put(key, []byte(value), time.Hour)
			return nil
		}))
	}
	r := serving(t, toolrun.Options{Store: kept}, func(context.Context, *toolrun.Call) (string, error) { return "ran again", nil })
	for _, c := range []struct {
		key, input, want string
		status           toolrun.Status
	}{
		{"paid", "250", "ok paid 250 €", "ok"}, {"failed", "0", "no_funds checking", "error"}, {"refused", "9", "permission_denied", "denied"},
		{"paid", "another input", "invalid_input", "error"},
	} {
		req := runtest.Request("t", c.input)
		req.Agent, req.IdempotencyKey = "clerk", c.key
		if resp := r.Execute(t.Context(), req); runtest.Summary(resp, "account") != c.want || resp.Status != c.status {
			t.Errorf("%s: %s, %s", c.key, resp.Status, runtest.Summary(resp, "account"))
		}
	}
}
