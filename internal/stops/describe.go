package stops

import (
	"cmp"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
)

// Describe says in one line what a stop blocks, and whether it is in force.
func Describe(stop gate.Stop, now time.Time) string {
	status := "in force"
	switch {
	case !stop.Enabled:
		status = "disabled"
	case !stop.InForce(now):
		status = "expired"
	case !stop.ExpiresAt.IsZero():
		status = "in force until " + stop.ExpiresAt.UTC().Format(time.RFC3339)
	}
	parts := Selectors(stop)
	if stop.StopsAll() {
		parts = []string{"every call"}
	}
	parts = withPart(parts, "actor", stop.Actor)
	parts = withPart(parts, "reason", stop.Reason)
	return cmp.Or(stop.EntryID, "(no id)") + " (" + status + "): " + strings.Join(parts, " ")
}

// Selectors returns NAME=VALUE for each selector that a stop has.
func Selectors(stop gate.Stop) []string {
	parts := withPart(nil, "agent_id", stop.AgentID)
	parts = withPart(parts, "identity", stop.Identity)
	parts = withPart(parts, "tool_name", stop.ToolName)
	parts = withPart(parts, "environment", stop.Environment)
	parts = withPart(parts, "target_kind", string(stop.TargetKind))
	parts = withPart(parts, "target_value", stop.TargetValue)
	parts = withPart(parts, "path_prefixes", strings.Join(stop.PathPrefixes, ","))
	return withPart(parts, "workspace_prefixes", strings.Join(stop.WorkspacePrefixes, ","))
}

func withPart(parts []string, name, value string) []string {
	if value == "" {
		return parts
	}
	return append(parts, name+"="+value)
}
