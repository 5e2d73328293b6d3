// Package statekey names what the Guard keeps in a store. The names hold the
// version of the values' format.
package statekey

import "github.com/toolgate/toolgate/canon"

// The prefixes of the keys, and what follows them.
const (
	// Counter is followed by WINDOW|SCOPE|START|KEY. Its value is a decimal count.
	Counter = "guard/v1/counter/"
	// Spent is followed by an approval token's id. Its value is empty.
	Spent = "guard/v1/spent/"
	// Inbox is followed by a hash of a call. Its value is a parked request, as JSON.
	Inbox = "guard/v1/inbox/"
	// MCPTicket is followed by a hash of an MCP call that will arrive again. Its value is a JSON array.
	MCPTicket = "mcp/v1/ticket/"
	// MCPSecret is the whole key of the secret that signs MCP request states.
	MCPSecret = "mcp/v1/secret"
	// History is followed by session/ID or identity/NAME. Its value is a JSON array
	// of the tools that have succeeded. The first release knows only this of a session.
	History = "guard/v1/history/"
	// Session is followed as History is. Its value is a JSON object with all that
	// is known of the session's calls.
	Session = "guard/v2/session/"
	// Memory is followed as History is. Its value is a JSON object with the session's
	// labels, its epoch, and how many calls of each tool it remembers.
	Memory = "guard/v2/memory/"
	// Item is followed by EPOCH/"TOOL"/NUMBER. Its value is one remembered call, as JSON.
	Item = "guard/v2/item/"
	// Permit is followed by a detached permit's id. Its value is a JSON object.
	Permit = "guard/v2/permit/"
	// Budget is followed by shared/ or session/HASH/, and a hash of a budget's name,
	// account and window. Its value is a JSON object with the sum.
	Budget = "guard/v2/budget/"
	// Announced is followed by the id of a parked request that a webhook tells of. Its value is empty.
	Announced = "service/v1/announced/"
	// KillSwitch is the whole key of a kill switch's state, as JSON.
	KillSwitch = "guard/v1/kill-switch"
)

// Part makes text of any length fit into a key.
func Part(text string) string {
	if len(text) > 1024 {
		return "sha256:" + string(canon.Sum([]byte(text)))
	}
	return text
}
