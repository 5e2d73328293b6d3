package agentrun

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// AddNode adds an agent to a run. It does nothing until it has input.
func (e *Engine) AddNode(run ID, spec NodeSpec) (node Node, err error) {
	err = e.update(run, func(r *liveRun) error {
		config := spec.over(defaultConfig(spec.RoleTemplate))
		config.ID = cmp.Or(config.ID, newID())
		if err := r.checkNewNode(config); err != nil {
			return err
		}
		r.addNode(config, nil)
		node = detached(r.state.Nodes[config.ID])
		return nil
	})
	return node, err
}

func (r *liveRun) checkNewNode(c NodeConfig) error {
	if _, taken := r.state.Nodes[c.ID]; taken {
		return invalid("id", "%q is in use", c.ID)
	}
	if limit := r.e.opts.MaxNodes; len(r.state.Nodes) >= limit {
		return overLimit("node", "the run has used up its budget of %d nodes", limit)
	}
	return r.checkConfig(c)
}

func (r *liveRun) addNode(c NodeConfig, ancestors []ID) {
	at, patch := now(), c.patch(NoSession)
	patch.ID, patch.RunID, patch.SpawnedBy = c.ID, r.id, ancestors
	patch.Status, patch.Summary, patch.LastActivityAt = NodeIdle, "idle", at
	patch.Usage, patch.InboxCount = &Usage{}, new(0)
	patch.Connection = &Connection{Status: ConnectionIdle, LastHeartbeatAt: at, LastOutputAt: at}
	r.emit(c.ID, NodePatched{Patch: patch})
	r.patchRun(RunPatch{NodeConfigs: map[ID]NodeConfig{c.ID: c}})
}

// patch mirrors the settings into the node, so that the two never disagree.
func (c NodeConfig) patch(sessionID string) NodePatch {
	return NodePatch{
		Label: c.Label, Alias: &c.Alias, RoleTemplate: c.RoleTemplate, CustomSystemPrompt: &c.CustomSystemPrompt, Provider: c.Provider,
		Capabilities: &c.Capabilities, Permissions: &c.Permissions, Session: &NodeSession{sessionID, c.Session.ResetCommands},
	}
}

func (r *liveRun) patchRun(patch RunPatch) {
	patch.UpdatedAt = now()
	r.emit("", RunPatched{patch})
}

// A NodeChange is a change to a node. What it leaves out stays as it is.
type NodeChange struct {
	NodeSpec
	// Status can be set between turns, to anything but NodeRunning.
	Status NodeStatus `json:"status,omitempty"`
	// Summary is the new summary.
	Summary string `json:"summary,omitempty"`
	// Todos is the new plan.
	Todos []Todo `json:"todos,omitzero"`
}

// UpdateNode changes a node. New rights hold from its next tool call on. A new
// provider ends its turn and its session.
func (e *Engine) UpdateNode(run, node ID, change NodeChange) (updated Node, err error) {
	err = e.updateNode(run, node, func(r *liveRun, n Node) error {
		old := r.state.NodeConfigs[node]
		config := change.over(old)
		if err := cmp.Or(r.checkChange(n, change), r.checkConfig(config)); err != nil {
			return err
		}
		if config.Provider != n.Provider {
			r.interrupt(node, "the node's provider was changed")
			r.closeSession(node)
			n.Session.SessionID = NoSession
		} else if t := r.worker(node).turn; t != nil && t.unchecked && (config.Capabilities != n.Capabilities || config.Permissions != n.Permissions) {
			r.interrupt(node, "the node's rights were changed")
		}
		patch := config.patch(n.Session.SessionID)
		patch.Status, patch.Summary, patch.Todos = change.Status, summarize(change.Summary), change.Todos
		r.emit(node, NodePatched{Patch: patch})
		if !reflect.DeepEqual(config, old) {
			r.patchRun(RunPatch{NodeConfigs: map[ID]NodeConfig{node: config}})
		}
		updated = detached(r.state.Nodes[node])
		return nil
	})
	return updated, err
}

func (r *liveRun) checkChange(n Node, change NodeChange) error {
	switch status := cmp.Or(change.Status, n.Status); {
	case cmp.Or(change.ID, n.ID) != n.ID:
		return invalid("id", "cannot be changed")
	case status == n.Status:
	case r.state.work[n.ID].Turn != nil:
		return invalid("status", "cannot be set during a turn; interrupt or stop the node")
	default:
		if err := oneOf("status", status, NodeIdle, NodeBlocked, NodeFailed); err != nil {
			return err
		}
	}
	return checkTodos(change.Todos)
}

// DeleteNode removes a node with its edges, queues and approvals. Its artifacts stay.
func (e *Engine) DeleteNode(run, node ID) error {
	return e.updateNode(run, node, func(r *liveRun, _ Node) error {
		r.interrupt(node, "the node was deleted")
		r.closeSession(node)
		for _, edge := range r.edges() {
			if edge.From == node || edge.To == node {
				r.emit("", EdgeDeleted{edge.ID})
			}
		}
		r.emit(node, NodeDeleted{})
		r.patchRun(RunPatch{})
		return nil
	})
}

// An EdgeSpec describes a new edge.
type EdgeSpec struct {
	// ID is made unless given.
	ID ID `json:"id,omitempty"`
	// From may send.
	From ID `json:"from"`
	// To may receive.
	To ID `json:"to"`
	// Bidirectional is true unless given.
	Bidirectional *bool `json:"bidirectional,omitzero"`
	// Type is by default EdgeReport towards an orchestrator, and else EdgeHandoff.
	Type EdgeType `json:"type,omitempty"`
	// Label is by default "report" or "task", after the type.
	Label string `json:"label,omitempty"`
}

// AddEdge lets one node hand work to another.
func (e *Engine) AddEdge(run ID, spec EdgeSpec) (edge Edge, err error) {
	err = e.update(run, func(r *liveRun) (err error) {
		if edge, err = r.newEdge(spec); err == nil {
			r.emit("", EdgeCreated{edge})
		}
		return err
	})
	return edge, err
}

func (r *liveRun) newEdge(spec EdgeSpec) (Edge, error) {
	edge := Edge{ID: cmp.Or(spec.ID, newID()), From: spec.From, To: spec.To, Bidirectional: true, Type: EdgeHandoff, Label: "task"}
	if err := cmp.Or(checkID("id", edge.ID), checkID("from", edge.From), checkID("to", edge.To), oneOf("type", spec.Type, EdgeHandoff, EdgeReport)); err != nil {
		return Edge{}, err
	}
	if _, taken := r.state.Edges[edge.ID]; taken {
		return Edge{}, invalid("id", "%q is in use", edge.ID)
	}
	for _, end := range []ID{edge.From, edge.To} {
		if _, exists := r.state.Nodes[end]; !exists {
			return Edge{}, notFound("node", end)
		}
	}
	if edge.From != edge.To && isOrchestrator(r.state.Nodes[edge.To].RoleTemplate) {
		edge.Type = EdgeReport
	}
	if edge.Type = cmp.Or(spec.Type, edge.Type); edge.Type == EdgeReport {
		edge.Label = "report"
	}
	edge.Label = cmp.Or(spec.Label, edge.Label)
	set(&edge.Bidirectional, spec.Bidirectional)
	return edge, checkName("label", edge.Label)
}

// DeleteEdge removes an edge. Envelopes that have crossed it stay.
func (e *Engine) DeleteEdge(run, edge ID) error {
	return e.update(run, func(r *liveRun) error {
		if _, exists := r.state.Edges[edge]; !exists {
			return notFound("edge", edge)
		}
		r.emit("", EdgeDeleted{edge})
		return nil
	})
}

// edges lists the edges by their ends, then label.
func (r *liveRun) edges() []Edge {
	return slices.SortedFunc(maps.Values(r.state.Edges), func(a, b Edge) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To), cmp.Compare(a.Label, b.Label), cmp.Compare(a.ID, b.ID))
	})
}

func (r *liveRun) linked(from, to ID) bool {
	for _, e := range r.state.Edges {
		if e.From == from && e.To == to || e.Bidirectional && e.From == to && e.To == from {
			return true
		}
	}
	return false
}

// named finds a node by its exact id, or else by its alias in any letter case.
func (r *liveRun) named(field, name string) (ID, error) {
	name = strings.TrimSpace(name)
	if name == "" {
		return "", invalid(field, "is required")
	}
	if _, exists := r.state.Nodes[ID(name)]; exists {
		return ID(name), nil
	}
	for id, n := range r.state.Nodes {
		if strings.EqualFold(n.Alias, name) {
			return id, nil
		}
	}
	return "", invalid(field, "no node has the id or alias %.64q", name)
}
