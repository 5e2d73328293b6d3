package provider

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/toolgate/toolgate/scenario"
)

// Env is the provider "env". The zero value reads every variable of the
// process, and conditions can probe a value without seeing it: set Allow where
// the environment holds secrets.
type Env struct {
	// Allow, unless nil, lists the only variables that may be read.
	Allow []string
	// Deny lists variables that may not be read, whatever Allow says.
	Deny []string
	// Overrides, unless nil, replaces the whole environment.
	Overrides map[string]string
	// MaxKeyBytes and MaxValueBytes are 255 and 65,536 by default.
	MaxKeyBytes, MaxValueBytes int
}

// Contract describes the check get.
func (Env) Contract() scenario.Contract {
	const (
		result = `{"oneOf":[{"type":"string"},{"type":"null"}]}`
		names  = `{"type":"array","items":{"type":"string"}}`
	)
	return scenario.Contract{
		ProviderID: "env", Name: "Environment", Transport: scenario.TransportBuiltin,
		Description: "Answers from the server's environment variables.",
		ConfigSchema: object(`"allowlist":` + names + `,"denylist":` + names + `,"max_key_bytes":{"type":"integer"},` +
			`"max_value_bytes":{"type":"integer"},"overrides":{"type":"object","additionalProperties":{"type":"string"}}`),
		Checks: []scenario.Check{{
			CheckID: "get", Description: "A variable's text. One that is not set has no value.", Determinism: scenario.External,
			ParamsRequired: true, ParamsSchema: object(`"key":{"type":"string","description":"The variable's name."}`, "key"),
			ResultSchema: json.RawMessage(result), AllowedComparators: suited(result),
			AnchorTypes: []string{"env"}, ContentTypes: []string{"text/plain"},
			Examples: example("The region that the server runs in.", `{"key":"REGION"}`, `"eu-north"`),
		}},
	}
}

// Query reads one variable.
func (e Env) Query(_ context.Context, q scenario.Query, _ scenario.QueryContext) (none scenario.Evidence, err error) {
	if q.CheckID != "get" {
		return none, noCheck(q)
	}
	var params struct {
		Key string `json:"key"`
	}
	if err := readParams(q, &params); err != nil {
		return none, err
	}
	key := params.Key
	if limit := cmp.Or(e.MaxKeyBytes, 255); len(key) > limit {
		return none, fmt.Errorf("the variable's name is longer than %d bytes", limit)
	}
	named := func(name string) bool {
		return name == key || runtime.GOOS == "windows" && strings.EqualFold(name, key)
	}
	if slices.ContainsFunc(e.Deny, named) || e.Allow != nil && !slices.ContainsFunc(e.Allow, named) {
		return none, fmt.Errorf("the variable %q may not be read", key)
	}
	value, set := e.Overrides[key]
	if e.Overrides == nil {
		value, set = os.LookupEnv(key)
	}
	if limit := cmp.Or(e.MaxValueBytes, 65536); len(value) > limit {
		return none, fmt.Errorf("the variable %q is longer than %d bytes", key, limit)
	}
	evidence := scenario.Evidence{Lane: scenario.Verified, Anchor: &scenario.Anchor{Type: "env", Value: key}}
	if !set || !utf8.ValidString(value) {
		return evidence, nil
	}
	return found(evidence, value, "text/plain")
}
