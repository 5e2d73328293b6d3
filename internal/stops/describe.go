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
	var parts []string
	add := func(name, value string) {
		if value != "" {
			parts = append(parts, name+"="+value)
		}
	}
	add("agent_id", stop.AgentID)
	add("identity", stop.Identity)
	add("tool_name", stop.ToolName)
	add("environment", stop.Environment)
	add("target_kind", string(stop.TargetKind))
	add("target_value", stop.TargetValue)
	add("path_prefixes", strings.Join(stop.PathPrefixes, ","))
	add("workspace_prefixes", strings.Join(stop.WorkspacePrefixes, ","))
	if stop.StopsAll() {
		parts = []string{"every call"}
	}
	add("actor", stop.Actor)
	add("reason", stop.Reason)
	return cmp.Or(stop.EntryID, "(no id)") + " (" + status + "): " + strings.Join(parts, " ")
}
