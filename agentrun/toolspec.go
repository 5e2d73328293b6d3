package agentrun

import "encoding/json"

// A ToolSpec describes a host tool to a model that has tool calls of its own.
type ToolSpec struct {
	// Name is the tool's.
	Name string
	// Description says what it does.
	Description string
	// Parameters is the JSON Schema of its arguments.
	Parameters json.RawMessage
}

// Tools returns the host tools that the node's rights leave it a use for. The list
// is only advice: each call is judged when it is made.
func (t *Turn) Tools() []ToolSpec {
	can := t.Node.Capabilities
	writes := !can.DelegateOnly && (can.WriteCode || can.WriteDocs)
	var specs []ToolSpec
	offer := func(useful bool, name, description, parameters string) {
		if useful {
			specs = append(specs, ToolSpec{name, description, json.RawMessage(parameters)})
		}
	}
	offer(true, toolSendHandoff, "Hand a task or a report to a node that an edge leads to. Its answer comes in a later turn.", handoffSchema)
	offer(can.EdgeManagement == ManageAll, toolSpawnNode, "Add an agent to the team. It makes no edge: call create_edge next.", spawnSchema)
	offer(can.EdgeManagement != ManageNone, toolCreateEdge, "Let one node hand work to another.", edgeSchema)
	offer(true, toolReadFile, "Read a text file.", pathSchema)
	offer(true, toolListFiles, "List a folder. The run's own folder is \".\".", pathSchema)
	offer(writes, toolWriteFile, "Create a file, or replace all of its content.", writeSchema)
	offer(writes, toolDeleteFile, "Delete a file.", pathSchema)
	offer(can.RunCommands && !can.DelegateOnly, toolCommand, "Run a shell command, and get its output.", commandSchema)
	offer(true, toolTodoWrite, "Replace your own plan, which the person sees.", todoSchema)
	offer(isOrchestrator(t.Node.RoleTemplate), toolFinish, "Say that the goal is met, or that you wait for others. You rest until new input comes.", finishSchema)
	return specs
}

const (
	handoffSchema = `{"type":"object","required":["to","message"],"properties":{
		"to":{"type":"string","description":"The node's id or alias"},
		"message":{"type":"string"},
		"structured":{"type":"object","description":"Any data that goes with the message"},
		"artifacts":{"type":"array","items":{"type":"object","required":["type","ref"],"properties":{"type":{"type":"string"},"ref":{"type":"string"}}}},
		"status":{"type":"object","required":["ok"],"properties":{"ok":{"type":"boolean"},"reason":{"type":"string"}}},
		"response":{"type":"object","properties":{"expectation":{"type":"string","enum":["none","optional","required"]},"replyTo":{"type":"string"}}}}}`
	spawnSchema = `{"type":"object","required":["label","roleTemplate"],"properties":{
		"label":{"type":"string"},
		"roleTemplate":{"type":"string","description":"Such as planner, implementer, reviewer or investigator"},
		"alias":{"type":"string","description":"A short name for other calls"},
		"customSystemPrompt":{"type":"string"},
		"capabilities":{"type":"object","properties":{"writeCode":{"type":"boolean"},"writeDocs":{"type":"boolean"},"runCommands":{"type":"boolean"}}},
		"instructions":{"type":"string","description":"Its first task"}}}`
	edgeSchema = `{"type":"object","required":["from","to"],"properties":{
		"from":{"type":"string","description":"A node's id or alias"},
		"to":{"type":"string","description":"A node's id or alias"},
		"bidirectional":{"type":"boolean","description":"True unless given"},
		"label":{"type":"string"}}}`
	pathSchema = `{"type":"object","required":["path"],"properties":{
		"path":{"type":"string","description":"From the run's folder"}}}`
	writeSchema = `{"type":"object","required":["path","content"],"properties":{
		"path":{"type":"string","description":"From the run's folder"},
		"content":{"type":"string"}}}`
	commandSchema = `{"type":"object","required":["cmd"],"properties":{
		"cmd":{"type":"string"},
		"cwd":{"type":"string","description":"A folder in the run's folder"}}}`
	todoSchema = `{"type":"object","required":["todos"],"properties":{
		"todos":{"type":"array","items":{"type":"object","required":["content","status"],"properties":{
			"content":{"type":"string"},
			"status":{"type":"string","enum":["pending","in_progress","completed"]},
			"activeForm":{"type":"string"}}}}}}`
	finishSchema = `{"type":"object","properties":{
		"summary":{"type":"string","description":"What was achieved, or what you wait for"}}}`
)
