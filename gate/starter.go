package gate

import (
	"bytes"
	"embed"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

//go:embed starters/*.yaml
var starters embed.FS

// A Starter is a commented policy to begin with.
type Starter string

// The starters. The three baselines differ in what they do with a call that no
// rule names: allow it, ask, or block it.
const (
	StarterLowRisk    Starter = "baseline-lowrisk"
	StarterMediumRisk Starter = "baseline-mediumrisk"
	StarterHighRisk   Starter = "baseline-highrisk"
	// StarterClaudeCode is for the hook of that coding agent.
	StarterClaudeCode Starter = "claude-code"
	// StarterCodingAgents is for the hooks of Claude Code, Codex, Gemini CLI, Cursor and Copilot CLI.
	StarterCodingAgents Starter = "coding-agents"
)

// ParseStarter reads a starter's name, in any letter case. For a baseline, "low"
// and "baseline_low_risk" will do too, and so on.
func ParseStarter(name string) (Starter, error) {
	s := Starter(tidy.Lower(name))
	for _, level := range []Starter{"low", "medium", "high"} {
		if s == level || s == "baseline_"+level+"_risk" {
			s = "baseline-" + level + "risk"
		}
	}
	return s, wire.OneOf(s, StarterLowRisk, StarterMediumRisk, StarterHighRisk, StarterClaudeCode, StarterCodingAgents)
}

// Text returns the policy file, with workspace as the folder that may be written
// to if the starter has one. It is nil for an unknown starter.
func (s Starter) Text(workspace string) []byte {
	text, _ := starters.ReadFile("starters/" + string(s) + ".yaml")
	pattern := strconv.Quote(strings.TrimSuffix(tidy.Path(workspace), "/") + "/**")
	return bytes.ReplaceAll(text, []byte(`"/WORKSPACE/**"`), []byte(pattern))
}
