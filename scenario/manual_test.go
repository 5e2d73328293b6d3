package scenario_test

import (
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
)

func TestManual(t *testing.T) {
	blocks := map[string]string{}
	for _, block := range repocheck.Blocks(string(must(os.ReadFile("../docs/scenarios.md")))) {
		blocks[block.Language] += block.Text
	}
	want(t, "the spec", blocks["json"], string(must(os.ReadFile("testdata/release.json"))))
	if _, err := gate.ParsePolicy([]byte(strings.Replace(blocks["yaml"], "SPEC_HASH", string(canon.Sum(nil)), 1))); err != nil {
		t.Error(err)
	}
	reports := must(provider.NewJSON(provider.JSONOptions{Root: "testdata/reports"}))
	conformance.EvidenceProvider(t, reports,
		scenario.Query{ProviderID: "json", CheckID: "path", Params: []byte(`{"file":"tests.json"}`)})
}
