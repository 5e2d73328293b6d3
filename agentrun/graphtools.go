package agentrun

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
)

func nodeTargets(operation string, nodes ...ID) (targets []intent.Target) {
	for _, node := range nodes {
		targets = append(targets, intent.Target{Kind: intent.KindOther, Value: "node:" + string(node), Operation: operation, EndpointClass: intent.ClassOther})
	}
	return targets
}

// managing starts the action of a tool that changes the graph.
func (c caller) managing(targets []intent.Target) action {
	a := action{targets: targets}
	if c.node.Permissions.AgentManagementRequiresApproval {
		a.ask = askFor("agent_management_requires_approval", "the node must ask before it changes the graph")
	}
	return a
}

func checkStructured(field string, raw json.RawMessage) (json.RawMessage, error) {
	if raw == nil || string(raw) == "null" {
		return nil, nil
	}
	if !isObject(raw) {
		return nil, invalid(field, "must be a JSON object")
	}
	return raw, nil
}

type spawnArgs struct {
	NodeSpec
	Role         string          `json:"role"`
	Instructions string          `json:"instructions"`
	Input        json.RawMessage `json:"input"`
}

func (c caller) spawnNode(args spawnArgs) (action, error) {
	r := c.r
	if c.node.Capabilities.EdgeManagement != ManageAll {
		return action{}, refuse("capability_missing", "spawning a node needs edgeManagement all")
	}
	if limit := r.e.opts.MaxNodes; len(r.state.Nodes) >= limit {
		return action{}, refuse("node_budget_exceeded", "the run has used up its budget of %d nodes", limit)
	}
	spec := args.NodeSpec
	spec.ID, spec.RoleTemplate, spec.Provider = newID(), cmp.Or(spec.RoleTemplate, args.Role), cmp.Or(spec.Provider, c.node.Provider)
	config := spec.over(defaultConfig(spec.RoleTemplate).within(c.node))
	input, err := checkStructured("input", args.Input)
	if err := cmp.Or(r.checkNewNode(config), err); err != nil {
		return action{}, err
	}
	if allowed := config.within(c.node); allowed.Capabilities != config.Capabilities || allowed.Permissions != config.Permissions {
		return action{}, refuse("child_outranks_parent", "the new node would be allowed more, or asked about less, than the node that spawns it")
	}
	a := c.managing(nodeTargets("spawn", c.node.ID))
	a.change = func() string {
		r.addNode(config, append(slices.Clone(c.node.SpawnedBy), c.node.ID))
		if args.Instructions != "" || input != nil {
			r.deliver(c.node.ID, config.ID, Payload{Message: args.Instructions, Structured: input}, "")
		}
		return jsonText(struct {
			NodeID       ID           `json:"nodeId"`
			Label        string       `json:"label"`
			Alias        string       `json:"alias,omitempty"`
			RoleTemplate string       `json:"roleTemplate"`
			Provider     ProviderName `json:"provider"`
		}{config.ID, config.Label, config.Alias, config.RoleTemplate, config.Provider})
	}
	return a, nil
}

func (c caller) createEdge(spec EdgeSpec) (action, error) {
	from, fromErr := c.r.named("from", string(spec.From))
	to, toErr := c.r.named("to", string(spec.To))
	if err := cmp.Or(fromErr, toErr); err != nil {
		return action{}, err
	}
	reach := c.node.Capabilities.EdgeManagement
	if own := from == c.node.ID || to == c.node.ID; reach != ManageAll && (reach != ManageSelf || !own) {
		return action{}, refuse("capability_missing", "an edge needs edgeManagement all, or self with the caller at one end")
	}
	spec.ID, spec.From, spec.To = "", from, to
	edge, err := c.r.newEdge(spec)
	a := c.managing(nodeTargets("connect", from, to))
	a.change = func() string {
		c.r.emit("", EdgeCreated{edge})
		return jsonText(struct {
			EdgeID        ID       `json:"edgeId"`
			From          ID       `json:"from"`
			To            ID       `json:"to"`
			Bidirectional bool     `json:"bidirectional"`
			Type          EdgeType `json:"type"`
			Label         string   `json:"label"`
		}{edge.ID, from, to, edge.Bidirectional, edge.Type, edge.Label})
	}
	return a, err
}

type handoffArgs struct {
	Payload
	To         string `json:"to"`
	ToNodeID   string `json:"toNodeId"`
	Summary    string `json:"summary"`
	ContextRef string `json:"contextRef"`
}

func (c caller) sendHandoff(args handoffArgs) (action, error) {
	to, err := c.r.named("to", cmp.Or(args.To, args.ToNodeID))
	if err != nil {
		return action{}, err
	}
	a := action{targets: nodeTargets("handoff", to)}
	payload := args.Payload
	if payload.Message = cmp.Or(payload.Message, args.Summary); strings.TrimSpace(payload.Message) == "" {
		return a, invalid("message", "is required")
	}
	if payload.Structured, err = checkStructured("structured", payload.Structured); err != nil {
		return a, err
	}
	if response := payload.Response; response != nil {
		response.Expectation = cmp.Or(response.Expectation, ExpectOptional)
		if err := oneOf("response.expectation", response.Expectation, ExpectNone, ExpectOptional, ExpectRequired); err != nil {
			return a, err
		}
	}
	if !c.r.linked(c.node.ID, to) {
		return a, refuse("edge_missing", "no edge leads to that node")
	}
	a.change = func() string {
		return jsonText(struct {
			EnvelopeID ID `json:"envelopeId"`
			From       ID `json:"from"`
			To         ID `json:"to"`
		}{c.r.deliver(c.node.ID, to, payload, args.ContextRef), c.node.ID, to})
	}
	return a, nil
}

type todoArgs struct {
	Todos []Todo `json:"todos"`
}

func (c caller) writeTodos(args todoArgs) (action, error) {
	if args.Todos == nil {
		return action{}, invalid("todos", "is required")
	}
	return action{targets: nodeTargets("plan", c.node.ID), change: func() string {
		c.r.emit(c.node.ID, NodePatched{Patch: NodePatch{Todos: args.Todos}})
		return "the plan is updated"
	}}, checkTodos(args.Todos)
}

type finishArgs struct {
	Summary string `json:"summary"`
}

// finish changes nothing itself. The fold notes that it was called.
func (c caller) finish(finishArgs) (action, error) {
	return action{
		targets: nodeTargets("finish", c.node.ID),
		change:  func() string { return "you rest after this turn, until new input comes" },
	}, nil
}
