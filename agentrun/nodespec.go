package agentrun

import (
	"cmp"
	"slices"
	"strings"
)

// A NodeSpec gives settings for a node. What it leaves out has its default in a
// new node, and stays as it is in an old one.
type NodeSpec struct {
	// ID is made unless given. It never changes.
	ID ID `json:"id,omitempty"`
	// Label is needed for a new node.
	Label string `json:"label,omitempty"`
	// Provider is needed for a new node.
	Provider ProviderName `json:"provider,omitempty"`
	// RoleTemplate is needed for a new node. Built in are orchestrator, planner,
	// implementer, reviewer and investigator.
	RoleTemplate string `json:"roleTemplate,omitempty"`
	// Alias must differ from every other name in the run, in any letter case.
	Alias *string `json:"alias,omitzero"`
	// CustomSystemPrompt, if not empty, replaces the role's template.
	CustomSystemPrompt *string `json:"customSystemPrompt,omitzero"`
	// Capabilities say what the node may do.
	Capabilities CapabilitiesSpec `json:"capabilities,omitzero"`
	// Permissions say when a person is asked.
	Permissions PermissionsSpec `json:"permissions,omitzero"`
	// Session says how its conversation is kept.
	Session SessionSpec `json:"session,omitzero"`
}

// A CapabilitiesSpec is part of [Capabilities].
type CapabilitiesSpec struct {
	// EdgeManagement is by default ManageAll for an orchestrator, and else ManageNone.
	EdgeManagement EdgeManagement `json:"edgeManagement,omitempty"`
	// WriteCode is true by default.
	WriteCode *bool `json:"writeCode,omitzero"`
	// WriteDocs is true by default.
	WriteDocs *bool `json:"writeDocs,omitzero"`
	// RunCommands is true by default.
	RunCommands *bool `json:"runCommands,omitzero"`
	// DelegateOnly is false by default.
	DelegateOnly *bool `json:"delegateOnly,omitzero"`
}

// A PermissionsSpec is part of [Permissions].
type PermissionsSpec struct {
	// CLIPermissionsMode is Skip by default.
	CLIPermissionsMode PermissionsMode `json:"cliPermissionsMode,omitempty"`
	// AgentManagementRequiresApproval is true by default, except for an orchestrator.
	AgentManagementRequiresApproval *bool `json:"agentManagementRequiresApproval,omitzero"`
}

// A SessionSpec is part of a [SessionConfig].
type SessionSpec struct {
	// Resume is true by default.
	Resume *bool `json:"resume,omitzero"`
	// ResetCommands are /new and /clear by default.
	ResetCommands []string `json:"resetCommands,omitzero"`
}

func defaultConfig(role string) NodeConfig {
	c := NodeConfig{
		Capabilities: Capabilities{EdgeManagement: ManageNone, WriteCode: true, WriteDocs: true, RunCommands: true},
		Permissions:  Permissions{CLIPermissionsMode: Skip, AgentManagementRequiresApproval: true},
		Session:      SessionConfig{Resume: true, ResetCommands: []string{"/new", "/clear"}},
	}
	if isOrchestrator(role) {
		c.Capabilities.EdgeManagement, c.Permissions.AgentManagementRequiresApproval = ManageAll, false
	}
	return c
}

// over returns c with the spec's settings.
func (s NodeSpec) over(c NodeConfig) NodeConfig {
	c.ID, c.Provider = cmp.Or(c.ID, s.ID), cmp.Or(s.Provider, c.Provider)
	c.Label, c.RoleTemplate = strings.TrimSpace(cmp.Or(s.Label, c.Label)), strings.TrimSpace(cmp.Or(s.RoleTemplate, c.RoleTemplate))
	set(&c.Alias, s.Alias)
	c.Alias = strings.TrimSpace(c.Alias)
	set(&c.CustomSystemPrompt, s.CustomSystemPrompt)

	c.Capabilities.EdgeManagement = cmp.Or(s.Capabilities.EdgeManagement, c.Capabilities.EdgeManagement)
	set(&c.Capabilities.WriteCode, s.Capabilities.WriteCode)
	set(&c.Capabilities.WriteDocs, s.Capabilities.WriteDocs)
	set(&c.Capabilities.RunCommands, s.Capabilities.RunCommands)
	set(&c.Capabilities.DelegateOnly, s.Capabilities.DelegateOnly)

	c.Permissions.CLIPermissionsMode = cmp.Or(s.Permissions.CLIPermissionsMode, c.Permissions.CLIPermissionsMode)
	set(&c.Permissions.AgentManagementRequiresApproval, s.Permissions.AgentManagementRequiresApproval)
	set(&c.Session.Resume, s.Session.Resume)
	if s.Session.ResetCommands != nil {
		c.Session.ResetCommands = s.Session.ResetCommands
	}
	return c
}

// within returns c with no more rights than parent has.
func (c NodeConfig) within(parent Node) NodeConfig {
	reach := []EdgeManagement{ManageNone, ManageSelf, ManageAll}
	can, limit := &c.Capabilities, parent.Capabilities
	if slices.Index(reach, can.EdgeManagement) > slices.Index(reach, limit.EdgeManagement) {
		can.EdgeManagement = limit.EdgeManagement
	}
	can.WriteCode, can.WriteDocs = can.WriteCode && limit.WriteCode, can.WriteDocs && limit.WriteDocs
	can.RunCommands, can.DelegateOnly = can.RunCommands && limit.RunCommands, can.DelegateOnly || limit.DelegateOnly
	if parent.Permissions.CLIPermissionsMode == Gated {
		c.Permissions.CLIPermissionsMode = Gated
	}
	if parent.Permissions.AgentManagementRequiresApproval {
		c.Permissions.AgentManagementRequiresApproval = true
	}
	return c
}

// checkConfig checks the settings of a node, new or old, against the rest of the run.
func (r *liveRun) checkConfig(c NodeConfig) error {
	err := cmp.Or(
		checkID("id", c.ID), checkName("label", c.Label), checkName("roleTemplate", c.RoleTemplate),
		checkName("provider", string(c.Provider)), oneOf("provider", c.Provider, Codex, Claude, Gemini, Custom),
		oneOf("capabilities.edgeManagement", c.Capabilities.EdgeManagement, ManageNone, ManageSelf, ManageAll),
		oneOf("permissions.cliPermissionsMode", c.Permissions.CLIPermissionsMode, Skip, Gated),
		checkText("customSystemPrompt", c.CustomSystemPrompt),
	)
	if err == nil && c.Alias != "" {
		err = checkName("alias", c.Alias)
	}
	if err != nil {
		return err
	}
	if slices.ContainsFunc(c.Session.ResetCommands, func(line string) bool { return strings.ContainsAny(line, "\r\n") }) {
		return invalid("session.resetCommands", "each must be one line")
	}
	for _, other := range r.state.Nodes {
		switch {
		case other.ID == c.ID:
		case strings.EqualFold(string(c.ID), string(other.ID)) || strings.EqualFold(string(c.ID), other.Alias):
			return invalid("id", "%q is in use", c.ID)
		case c.Alias != "" && (strings.EqualFold(c.Alias, other.Alias) || strings.EqualFold(c.Alias, string(other.ID))):
			return invalid("alias", "%q is in use", c.Alias)
		}
	}
	return nil
}

// checkName wants one short line, since names stand in lists in prompts.
func checkName(field, name string) error {
	const limit = 256
	switch {
	case name == "":
		return invalid(field, "is required")
	case len(name) > limit:
		return overLimit(field, "it is over %d bytes", limit)
	case strings.ContainsAny(name, "\r\n"):
		return invalid(field, "must be one line")
	}
	return nil
}

func checkTodos(todos []Todo) error {
	for _, todo := range todos {
		if err := cmp.Or(checkName("todos.status", string(todo.Status)), oneOf("todos.status", todo.Status, TodoPending, TodoInProgress, TodoCompleted)); err != nil {
			return err
		}
	}
	return nil
}
