package gate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/canon"
)

// A ScenarioRef names one exact scenario of package scenario.
type ScenarioRef struct {
	// TenantID is the scenario's tenant.
	TenantID uint64 `yaml:"tenant_id" json:",string"`
	// NamespaceID is its namespace.
	NamespaceID uint64 `yaml:"namespace_id" json:",string"`
	// ScenarioID is its id.
	ScenarioID string `yaml:"scenario_id"`
	// SpecHash pins its definition, so that an easier one under the same id unlocks nothing.
	SpecHash canon.Digest `yaml:"spec_hash"`
}

func (s *ScenarioRef) compile() (on bool, err error) {
	positive := func(key string, id uint64) error {
		if id == 0 {
			return at(key, errors.New("a number of 1 or more is required"))
		}
		return nil
	}
	s.SpecHash, err = canon.ParseDigest(string(s.SpecHash))
	return true, cmp.Or(
		positive("tenant_id", s.TenantID), positive("namespace_id", s.NamespaceID),
		requiredText("scenario_id", &s.ScenarioID), at("spec_hash", err),
	)
}

func (s *ScenarioRef) judge(c *call, result *ruling) {
	if s == nil || slices.Contains(c.facts.Completed, *s) {
		return
	}
	if !slices.Contains(c.incomplete, *s) {
		c.incomplete = append(c.incomplete, *s)
	}
	result.add(Block, Finding{
		Check: CheckScenario, Reason: ReasonScenarioNotComplete, Violation: "scenario_not_complete",
		Detail: fmt.Sprintf("the run that the call's run_id names has not completed the scenario %q", s.ScenarioID),
	})
}
