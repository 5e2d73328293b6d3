package agentrun

// A Body is the part of an event that depends on its type. Tell them apart with a
// type switch; later versions may add more.
type Body interface{ eventType() EventType }

// Bodies returns a zero body of each type of event.
func Bodies() map[EventType]Body {
	bodies := map[EventType]Body{}
	for _, body := range []Body{
		RunPatched{}, ModeChanged{}, RunStalled{},
		NodePatched{}, NodeProgress{}, NodeHeartbeat{}, NodeLog{}, NodeDeleted{}, TurnProgress{},
		EdgeCreated{}, EdgeDeleted{}, HandoffSent{},
		UserMessage{}, TextDelta{}, TextFinal{}, ThinkingDelta{}, ThinkingFinal{},
		ToolProposed{}, ToolStarted{}, ToolCompleted{}, ApprovalRequested{}, ApprovalResolved{},
		ArtifactCreated{}, UsageReported{},
	} {
		bodies[body.eventType()] = body
	}
	return bodies
}

func (RunPatched) eventType() EventType        { return "run.patch" }
func (ModeChanged) eventType() EventType       { return "run.mode" }
func (RunStalled) eventType() EventType        { return "run.stalled" }
func (NodePatched) eventType() EventType       { return "node.patch" }
func (NodeProgress) eventType() EventType      { return "node.progress" }
func (NodeHeartbeat) eventType() EventType     { return "node.heartbeat" }
func (NodeLog) eventType() EventType           { return "node.log" }
func (NodeDeleted) eventType() EventType       { return "node.deleted" }
func (TurnProgress) eventType() EventType      { return "turn.status" }
func (EdgeCreated) eventType() EventType       { return "edge.created" }
func (EdgeDeleted) eventType() EventType       { return "edge.deleted" }
func (HandoffSent) eventType() EventType       { return "handoff.sent" }
func (UserMessage) eventType() EventType       { return "message.user" }
func (TextDelta) eventType() EventType         { return "message.assistant.delta" }
func (TextFinal) eventType() EventType         { return "message.assistant.final" }
func (ThinkingDelta) eventType() EventType     { return "message.assistant.thinking.delta" }
func (ThinkingFinal) eventType() EventType     { return "message.assistant.thinking.final" }
func (ToolProposed) eventType() EventType      { return "tool.proposed" }
func (ToolStarted) eventType() EventType       { return "tool.started" }
func (ToolCompleted) eventType() EventType     { return "tool.completed" }
func (ApprovalRequested) eventType() EventType { return "approval.requested" }
func (ApprovalResolved) eventType() EventType  { return "approval.resolved" }
func (ArtifactCreated) eventType() EventType   { return "artifact.created" }
func (UsageReported) eventType() EventType     { return "telemetry.usage" }

// RunPatched (run.patch) changes the run. A log's first event has the whole run.
type RunPatched struct {
	// Patch holds the fields that change.
	Patch RunPatch `json:"patch"`
}

// ModeChanged (run.mode) sets the run's modes.
type ModeChanged struct {
	// Mode is the new mode.
	Mode Mode `json:"mode,omitempty"`
	// GlobalMode is the new global mode.
	GlobalMode GlobalMode `json:"globalMode,omitempty"`
}

// RunStalled (run.stalled) says that a node repeats itself, and pauses the run.
type RunStalled struct {
	// Evidence shows the repetition.
	Evidence StallEvidence `json:"evidence"`
}

// NodePatched (node.patch) changes a node. A patch with the whole node creates it.
type NodePatched struct {
	// Patch holds the fields that change.
	Patch NodePatch `json:"patch"`
	// Reset also clears the node's history.
	Reset bool `json:"reset,omitzero"`
}

// NodeProgress (node.progress) says what a node is doing.
type NodeProgress struct {
	// Status is its new status.
	Status NodeStatus `json:"status"`
	// Summary says it in a line.
	Summary string `json:"summary,omitempty"`
}

// NodeHeartbeat (node.heartbeat) says that a turn is alive.
type NodeHeartbeat struct{}

// NodeLog (node.log) is a line from a provider that is no part of its reply.
type NodeLog struct {
	// Source is the stream that it came on.
	Source LogSource `json:"source"`
	// Line is the text.
	Line string `json:"line"`
}

// NodeDeleted (node.deleted) removes a node with its queues and approvals.
type NodeDeleted struct{}

// TurnProgress (turn.status) says where a node's turn stands.
type TurnProgress struct {
	// Status is the stage.
	Status TurnStatus `json:"status"`
	// Detail gives the cause of a failure or an interruption. It is "background" at
	// the start of a turn that no prompt began.
	Detail string `json:"detail,omitempty"`
	// Reply keeps the turn's text, at tool.pending, until its calls are done.
	Reply string `json:"reply,omitempty"`
}

// EdgeCreated (edge.created) adds an edge.
type EdgeCreated struct {
	// Edge is the new edge.
	Edge Edge `json:"edge"`
}

// EdgeDeleted (edge.deleted) removes an edge.
type EdgeDeleted struct {
	// EdgeID names it.
	EdgeID ID `json:"edgeId"`
}

// HandoffSent (handoff.sent) puts an envelope in its receiver's inbox.
type HandoffSent struct {
	// Envelope is the handoff.
	Envelope Envelope `json:"envelope"`
}

// UserMessage (message.user) queues a message for a node.
type UserMessage struct {
	// Message is the message.
	Message Message `json:"message"`
}

// TextDelta (message.assistant.delta) is a piece of a reply as it is written.
type TextDelta struct {
	// Delta is the new text.
	Delta string `json:"delta"`
}

// TextFinal (message.assistant.final) is a turn's whole reply. It replaces the deltas.
type TextFinal struct {
	// Content is the text, without its tool calls.
	Content string `json:"content"`
	// Status says whether it is complete.
	Status ReplyStatus `json:"status,omitempty"`
}

// ThinkingDelta (message.assistant.thinking.delta) is a piece of a model's reasoning.
type ThinkingDelta struct {
	// Delta is the new text.
	Delta string `json:"delta"`
}

// ThinkingFinal (message.assistant.thinking.final) is a whole stretch of reasoning. It replaces the deltas.
type ThinkingFinal struct {
	// Content is the text.
	Content string `json:"content"`
}

// ToolProposed (tool.proposed) is a call that an agent wants to make.
type ToolProposed struct {
	// Tool is the call.
	Tool ToolCall `json:"tool"`
	// Host is set if the host is to run it, and not the provider.
	Host bool `json:"host,omitzero"`
}

// ToolStarted (tool.started) is a call that begins to run.
type ToolStarted struct {
	// Tool has the arguments that are really used.
	Tool ToolCall `json:"tool"`
}

// ToolCompleted (tool.completed) ends a call, whether or not it ran.
type ToolCompleted struct {
	// ToolID names the call.
	ToolID ID `json:"toolId"`
	// Result is what came of it.
	Result ToolResult `json:"result"`
	// Error says why it failed.
	Error *ToolFailure `json:"error,omitzero"`
	// Decision is the Guard's. A call that a provider only reported has none.
	Decision *ToolDecision `json:"decision,omitzero"`
}

// ApprovalRequested (approval.requested) asks a person about a call.
type ApprovalRequested struct {
	// ApprovalID is what the answer is addressed to.
	ApprovalID ID `json:"approvalId"`
	// Tool is the call.
	Tool ToolCall `json:"tool"`
	// Context says in a line why it is asked about.
	Context string `json:"context,omitempty"`
}

// ApprovalResolved (approval.resolved) answers a request.
type ApprovalResolved struct {
	// ApprovalID names the request.
	ApprovalID ID `json:"approvalId"`
	// Resolution is the answer.
	Resolution Resolution `json:"resolution"`
}

// ArtifactCreated (artifact.created) records a file that a turn left.
type ArtifactCreated struct {
	// Artifact describes the file.
	Artifact Artifact `json:"artifact"`
}

// UsageReported (telemetry.usage) counts tokens. Patches with the new totals follow it.
type UsageReported struct {
	// Provider reported them.
	Provider ProviderName `json:"provider"`
	// Model used them.
	Model string `json:"model"`
	// Usage is the increment.
	Usage Usage `json:"usage"`
	// SessionTotal is the running total that the increment was worked out from, if
	// the provider gave one.
	SessionTotal Usage `json:"sessionTotal,omitzero"`
}

// A LogSource is one of a provider's two streams.
type LogSource string

// The streams.
const (
	Stdout LogSource = "stdout"
	Stderr LogSource = "stderr"
)

// A TurnStatus is a stage of a turn.
type TurnStatus string

// The stages of a turn. The last three end it.
const (
	TurnStarted          TurnStatus = "turn.started"
	TurnWaitingForModel  TurnStatus = "waiting_for_model"
	TurnToolPending      TurnStatus = "tool.pending"
	TurnAwaitingApproval TurnStatus = "awaiting_approval"
	TurnCompleted        TurnStatus = "turn.completed"
	TurnInterrupted      TurnStatus = "turn.interrupted"
	TurnFailed           TurnStatus = "turn.failed"
)

// A ReplyStatus says whether a reply is complete.
type ReplyStatus string

// The statuses of a reply.
const (
	ReplyFinal       ReplyStatus = "final"
	ReplyInterrupted ReplyStatus = "interrupted"
)
