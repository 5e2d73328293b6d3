package agentrun

import (
	"cmp"
	"maps"
)

// A RunPatch is part of a [Run]. Its maps are merged entry by entry.
type RunPatch struct {
	// ID is set in a log's first event.
	ID ID `json:"id,omitempty"`
	// ContractVersion is set in a log's first event.
	ContractVersion string `json:"contractVersion,omitempty"`
	// CreatedAt is set in a log's first event.
	CreatedAt Time `json:"createdAt,omitzero"`
	// Cwd is set in a log's first event, and when the run is moved.
	Cwd string `json:"cwd,omitempty"`
	// Status is the new status.
	Status RunStatus `json:"status,omitempty"`
	// StatusReason goes with Status.
	StatusReason string `json:"statusReason,omitempty"`
	// Mode is the new mode.
	Mode Mode `json:"mode,omitempty"`
	// GlobalMode is the new global mode.
	GlobalMode GlobalMode `json:"globalMode,omitempty"`
	// UpdatedAt is the event's time.
	UpdatedAt Time `json:"updatedAt,omitzero"`
	// Nodes are new or replaced.
	Nodes map[ID]Node `json:"nodes,omitzero"`
	// NodeConfigs are new or replaced.
	NodeConfigs map[ID]NodeConfig `json:"nodeConfigs,omitzero"`
	// Edges are new or replaced.
	Edges map[ID]Edge `json:"edges,omitzero"`
	// Artifacts are new or replaced.
	Artifacts map[ID]Artifact `json:"artifacts,omitzero"`
	// Usage is the new total.
	Usage *Usage `json:"usage,omitzero"`
	// Layout is the new layout.
	Layout *Layout `json:"layout,omitzero"`
}

func (p *RunPatch) applyTo(r *Run) {
	r.ID, r.ContractVersion, r.Cwd = cmp.Or(p.ID, r.ID), cmp.Or(p.ContractVersion, r.ContractVersion), cmp.Or(p.Cwd, r.Cwd)
	r.Mode, r.GlobalMode, r.CreatedAt = cmp.Or(p.Mode, r.Mode), cmp.Or(p.GlobalMode, r.GlobalMode), cmp.Or(p.CreatedAt, r.CreatedAt)
	if p.Status != "" {
		r.Status, r.StatusReason = p.Status, p.StatusReason
	}
	maps.Copy(r.Nodes, p.Nodes)
	maps.Copy(r.NodeConfigs, p.NodeConfigs)
	maps.Copy(r.Edges, p.Edges)
	maps.Copy(r.Artifacts, p.Artifacts)
	set(&r.Usage, p.Usage)
	set(&r.Layout, p.Layout)
}

// A NodePatch is part of a [Node]. Each field that it has replaces the node's whole.
type NodePatch struct {
	// ID is set in the patch that creates the node.
	ID ID `json:"id,omitempty"`
	// RunID is set in that patch.
	RunID ID `json:"runId,omitempty"`
	// SpawnedBy is set in that patch.
	SpawnedBy []ID `json:"spawnedBy,omitzero"`
	// Label is the new label.
	Label string `json:"label,omitempty"`
	// Alias is the new alias, or empty for none.
	Alias *string `json:"alias,omitzero"`
	// RoleTemplate is the new role.
	RoleTemplate string `json:"roleTemplate,omitempty"`
	// CustomSystemPrompt is the new prompt, or empty for none.
	CustomSystemPrompt *string `json:"customSystemPrompt,omitzero"`
	// Provider is the new provider.
	Provider ProviderName `json:"provider,omitempty"`
	// Status is the new status.
	Status NodeStatus `json:"status,omitempty"`
	// Summary is the new summary.
	Summary string `json:"summary,omitempty"`
	// LastActivityAt is the new time.
	LastActivityAt Time `json:"lastActivityAt,omitzero"`
	// Capabilities are the new capabilities.
	Capabilities *Capabilities `json:"capabilities,omitzero"`
	// Permissions are the new permissions.
	Permissions *Permissions `json:"permissions,omitzero"`
	// Session is the new session.
	Session *NodeSession `json:"session,omitzero"`
	// Usage is the new total.
	Usage *Usage `json:"usage,omitzero"`
	// Connection is the new state of the provider.
	Connection *Connection `json:"connection,omitzero"`
	// InboxCount is the new count. 0 empties the node's queues.
	InboxCount *int `json:"inboxCount,omitzero"`
	// Todos is the new plan.
	Todos []Todo `json:"todos,omitzero"`
}

func (p *NodePatch) applyTo(n *Node) {
	n.ID, n.RunID, n.Label = cmp.Or(p.ID, n.ID), cmp.Or(p.RunID, n.RunID), cmp.Or(p.Label, n.Label)
	n.RoleTemplate, n.Provider = cmp.Or(p.RoleTemplate, n.RoleTemplate), cmp.Or(p.Provider, n.Provider)
	n.Status, n.Summary = cmp.Or(p.Status, n.Status), cmp.Or(p.Summary, n.Summary)
	n.LastActivityAt = cmp.Or(p.LastActivityAt, n.LastActivityAt)
	set(&n.Alias, p.Alias)
	set(&n.Capabilities, p.Capabilities)
	set(&n.Permissions, p.Permissions)
	set(&n.Session, p.Session)
	set(&n.Usage, p.Usage)
	set(&n.Connection, p.Connection)
	set(&n.InboxCount, p.InboxCount)
	if prompt := p.CustomSystemPrompt; prompt != nil {
		if n.CustomSystemPrompt = prompt; *prompt == "" {
			n.CustomSystemPrompt = nil
		}
	}
	if p.Todos != nil {
		n.Todos = p.Todos
	}
	if p.SpawnedBy != nil {
		n.SpawnedBy = p.SpawnedBy
	}
}

// set stores a value that was given.
func set[T any](field, given *T) {
	if given != nil {
		*field = *given
	}
}
