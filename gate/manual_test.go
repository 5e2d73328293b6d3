package gate_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/repocheck"
)

func blocksOf(t *testing.T, page, language string) (texts [][]byte) {
	t.Helper()
	text, err := os.ReadFile("../docs/" + page)
	for _, block := range repocheck.Blocks(string(text)) {
		if block.Language == language {
			texts = append(texts, []byte(block.Text))
		}
	}
	if texts == nil {
		t.Fatalf("%s has no %s (%v)", page, language, err)
	}
	return texts
}

func TestTheManualsPoliciesLoad(t *testing.T) {
	for _, text := range slices.Concat(blocksOf(t, "policy.md", "yaml"), blocksOf(t, "shell.md", "yaml"), blocksOf(t, "mcp.md", "yaml")) {
		_, lints, err := gate.ParseOptions{}.Lint(text)
		if err != nil {
			t.Error(err)
		}
		for _, lint := range lints {
			if lint.Rule != "" {
				t.Error(lint.Summary)
			}
		}
	}
}

func TestTheManualsKillSwitchStopsOneCaller(t *testing.T) {
	k, err := gate.ParseKillSwitch(blocksOf(t, "deployment.md", "json")[0])
	if err != nil {
		t.Fatal(err)
	}
	for identity, want := range map[string]gate.KillSwitchStatus{"billing-agent": gate.KillSwitchActive, "ann": gate.KillSwitchInactive} {
		if got := k.Check(call(t, "pay", `"context":{"identity":"`+identity+`"}`), time.Now()).Status; got != want {
			t.Errorf("for %s the switch is %s", identity, got)
		}
	}
}
