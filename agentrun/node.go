package agentrun

import "strings"

// A ProviderName says what kind of agent a node is.
type ProviderName string

// The providers of the contract.
const (
	Codex  ProviderName = "codex"
	Claude ProviderName = "claude"
	Gemini ProviderName = "gemini"
	Custom ProviderName = "custom"
)

// A NodeStatus is what a node is doing.
type NodeStatus string

// The statuses of a node. A blocked one waits for an approval, or has stalled.
const (
	NodeIdle    NodeStatus = "idle"
	NodeRunning NodeStatus = "running"
	NodeBlocked NodeStatus = "blocked"
	NodeFailed  NodeStatus = "failed"
)

// NoSession is a node's session id until its provider gives one.
const NoSession = "pending"

// A Node is one agent of a run.
type Node struct {
	// ID names the node. It is the identity of its tool calls.
	ID ID `json:"id"`
	// RunID is its run.
	RunID ID `json:"runId"`
	// Label is its name for people.
	Label string `json:"label"`
	// Alias is its short name for other agents.
	Alias string `json:"alias,omitempty"`
	// RoleTemplate names its role.
	RoleTemplate string `json:"roleTemplate"`
	// CustomSystemPrompt, if not empty, replaces the role's template.
	CustomSystemPrompt *string `json:"customSystemPrompt" jsonschema:"nullable"`
	// Provider runs its turns.
	Provider ProviderName `json:"provider"`
	// Status is what it is doing.
	Status NodeStatus `json:"status"`
	// Summary says that in a line.
	Summary string `json:"summary"`
	// LastActivityAt is the time of its last progress.
	LastActivityAt Time `json:"lastActivityAt"`
	// Capabilities say what it may do.
	Capabilities Capabilities `json:"capabilities"`
	// Permissions say when a person is asked.
	Permissions Permissions `json:"permissions"`
	// Session is its conversation with the provider.
	Session NodeSession `json:"session"`
	// Usage is its total.
	Usage Usage `json:"usage"`
	// Connection is the state of its provider.
	Connection Connection `json:"connection"`
	// InboxCount is the number of messages and envelopes that wait for it.
	InboxCount int `json:"inboxCount"`
	// Todos is its own plan.
	Todos []Todo `json:"todos,omitempty"`
	// SpawnedBy lists the nodes that it descends from, its parent last.
	SpawnedBy []ID `json:"spawnedBy,omitempty"`
}

func isOrchestrator(role string) bool {
	return strings.EqualFold(strings.TrimSpace(role), "orchestrator")
}

// EdgeManagement says how far a node may change the graph.
type EdgeManagement string

const (
	// ManageNone allows no change.
	ManageNone EdgeManagement = "none"
	// ManageSelf allows edges that have the node at one end.
	ManageSelf EdgeManagement = "self"
	// ManageAll allows any edge, and new nodes.
	ManageAll EdgeManagement = "all"
)

// Capabilities say what a node may do. No approval overrides them.
type Capabilities struct {
	// EdgeManagement says how far it may change the graph.
	EdgeManagement EdgeManagement `json:"edgeManagement"`
	// WriteCode allows writes outside docs.
	WriteCode bool `json:"writeCode"`
	// WriteDocs allows writes below docs.
	WriteDocs bool `json:"writeDocs"`
	// RunCommands allows shell commands.
	RunCommands bool `json:"runCommands"`
	// DelegateOnly refuses every write and command.
	DelegateOnly bool `json:"delegateOnly"`
}

// A PermissionsMode says whether a node's calls wait for a person.
type PermissionsMode string

const (
	// Skip runs what the rules allow.
	Skip PermissionsMode = "skip"
	// Gated asks about every call.
	Gated PermissionsMode = "gated"
)

// Permissions say when a person is asked about a node's calls.
type Permissions struct {
	// CLIPermissionsMode applies to every call.
	CLIPermissionsMode PermissionsMode `json:"cliPermissionsMode"`
	// AgentManagementRequiresApproval asks about spawn_node and create_edge.
	AgentManagementRequiresApproval bool `json:"agentManagementRequiresApproval"`
}

// A NodeSession is a node's conversation with its provider.
type NodeSession struct {
	// SessionID is the provider's own id for it, or "pending".
	SessionID string `json:"sessionId"`
	// ResetCommands make a custom provider forget it.
	ResetCommands []string `json:"resetCommands"`
}

// A ConnectionStatus is the state of a node's provider.
type ConnectionStatus string

// The states of a connection. A disconnected node takes no turn.
const (
	ConnectionActive       ConnectionStatus = "connected"
	ConnectionIdle         ConnectionStatus = "idle"
	ConnectionDisconnected ConnectionStatus = "disconnected"
)

// A Connection is the state of a node's provider.
type Connection struct {
	// Status is that state.
	Status ConnectionStatus `json:"status"`
	// Streaming is set during a turn.
	Streaming bool `json:"streaming"`
	// LastHeartbeatAt is when a turn was last seen alive.
	LastHeartbeatAt Time `json:"lastHeartbeatAt"`
	// LastOutputAt is when a turn last ended with text.
	LastOutputAt Time `json:"lastOutputAt"`
}

// A TodoStatus is where an item of a plan stands.
type TodoStatus string

// The statuses of an item.
const (
	TodoPending    TodoStatus = "pending"
	TodoInProgress TodoStatus = "in_progress"
	TodoCompleted  TodoStatus = "completed"
)

// A Todo is one item of a node's own plan.
type Todo struct {
	// Content says what to do.
	Content string `json:"content"`
	// Status is where it stands.
	Status TodoStatus `json:"status"`
	// ActiveForm says it as something under way.
	ActiveForm string `json:"activeForm"`
}

// A NodeConfig is the settings of a node.
type NodeConfig struct {
	// ID names the node.
	ID ID `json:"id,omitempty"`
	// Label is its name for people.
	Label string `json:"label"`
	// Alias is its short name for other agents.
	Alias string `json:"alias,omitempty"`
	// Provider runs its turns.
	Provider ProviderName `json:"provider"`
	// RoleTemplate names its role.
	RoleTemplate string `json:"roleTemplate"`
	// CustomSystemPrompt, if not empty, replaces the role's template.
	CustomSystemPrompt string `json:"customSystemPrompt,omitempty"`
	// Capabilities say what it may do.
	Capabilities Capabilities `json:"capabilities"`
	// Permissions say when a person is asked.
	Permissions Permissions `json:"permissions"`
	// Session says how its conversation is kept.
	Session SessionConfig `json:"session"`
}

// A SessionConfig says how a node's conversation is kept.
type SessionConfig struct {
	// Resume carries it from turn to turn.
	Resume bool `json:"resume"`
	// ResetCommands make a custom provider forget it.
	ResetCommands []string `json:"resetCommands"`
}
