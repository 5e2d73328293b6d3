package agentrun

// RunPatched changes the run. A log's first event has the whole run.
type RunPatched struct {
	// Patch holds the fields that change.
	Patch RunPatch `json:"patch"`
}

// Type is "run.patch".
func (RunPatched) Type() EventType { return "run.patch" }

// ModeChanged sets the run's modes.
type ModeChanged struct {
	// Mode is the new mode.
	Mode Mode `json:"mode,omitempty"`
	// GlobalMode is the new global mode.
	GlobalMode GlobalMode `json:"globalMode,omitempty"`
}

// Type is "run.mode".
func (ModeChanged) Type() EventType { return "run.mode" }

// RunStalled says that a node repeats itself, and pauses the run.
type RunStalled struct {
	// Evidence shows the repetition.
	Evidence StallEvidence `json:"evidence"`
}

// Type is "run.stalled".
func (RunStalled) Type() EventType { return "run.stalled" }

// NodePatched changes a node. A patch with the whole node creates it.
type NodePatched struct {
	// Patch holds the fields that change.
	Patch NodePatch `json:"patch"`
	// Reset also clears the node's history.
	Reset bool `json:"reset,omitzero"`
}

// Type is "node.patch".
func (NodePatched) Type() EventType { return "node.patch" }

// NodeProgress says what a node is doing.
type NodeProgress struct {
	// Status is its new status.
	Status NodeStatus `json:"status"`
	// Summary says it in a line.
	Summary string `json:"summary,omitempty"`
}

// Type is "node.progress".
func (NodeProgress) Type() EventType { return "node.progress" }

// NodeHeartbeat says that a turn is alive.
type NodeHeartbeat struct{}

// Type is "node.heartbeat".
func (NodeHeartbeat) Type() EventType { return "node.heartbeat" }

// NodeLog is a line from a provider that is no part of its reply.
type NodeLog struct {
	// Source is the stream that it came on.
	Source LogSource `json:"source"`
	// Line is the text.
	Line string `json:"line"`
}

// Type is "node.log".
func (NodeLog) Type() EventType { return "node.log" }

// NodeDeleted removes a node with its queues and approvals.
type NodeDeleted struct{}

// Type is "node.deleted".
func (NodeDeleted) Type() EventType { return "node.deleted" }

// TurnProgress says where a node's turn stands.
type TurnProgress struct {
	// Status is the stage.
	Status TurnStatus `json:"status"`
	// Detail gives the cause of a failure or an interruption.
	Detail string `json:"detail,omitempty"`
	// Reply keeps the turn's text, at tool.pending, until its calls are done.
	Reply string `json:"reply,omitempty"`
}

// Type is "turn.status".
func (TurnProgress) Type() EventType { return "turn.status" }

// EdgeCreated adds an edge.
type EdgeCreated struct {
	// Edge is the new edge.
	Edge Edge `json:"edge"`
}

// Type is "edge.created".
func (EdgeCreated) Type() EventType { return "edge.created" }

// EdgeDeleted removes an edge.
type EdgeDeleted struct {
	// EdgeID names it.
	EdgeID ID `json:"edgeId"`
}

// Type is "edge.deleted".
func (EdgeDeleted) Type() EventType { return "edge.deleted" }

// HandoffSent puts an envelope in its receiver's inbox.
type HandoffSent struct {
	// Envelope is the handoff.
	Envelope Envelope `json:"envelope"`
}

// Type is "handoff.sent".
func (HandoffSent) Type() EventType { return "handoff.sent" }

// UserMessage queues a message for a node.
type UserMessage struct {
	// Message is the message.
	Message Message `json:"message"`
}

// Type is "message.user".
func (UserMessage) Type() EventType { return "message.user" }

// TextDelta is a piece of a reply as it is written.
type TextDelta struct {
	// Delta is the new text.
	Delta string `json:"delta"`
}

// Type is "message.assistant.delta".
func (TextDelta) Type() EventType { return "message.assistant.delta" }

// TextFinal is a turn's whole reply. It replaces the deltas.
type TextFinal struct {
	// Content is the text, without its tool calls.
	Content string `json:"content"`
	// Status says whether it is complete.
	Status ReplyStatus `json:"status,omitempty"`
}

// Type is "message.assistant.final".
func (TextFinal) Type() EventType { return "message.assistant.final" }

// ThinkingDelta is a piece of a model's reasoning.
type ThinkingDelta struct {
	// Delta is the new text.
	Delta string `json:"delta"`
}

// Type is "message.assistant.thinking.delta".
func (ThinkingDelta) Type() EventType { return "message.assistant.thinking.delta" }

// ThinkingFinal is a whole stretch of reasoning. It replaces the deltas.
type ThinkingFinal struct {
	// Content is the text.
	Content string `json:"content"`
}

// Type is "message.assistant.thinking.final".
func (ThinkingFinal) Type() EventType { return "message.assistant.thinking.final" }

// ToolProposed is a call that an agent wants to make.
type ToolProposed struct {
	// Tool is the call.
	Tool ToolCall `json:"tool"`
	// Host is set if the host is to run it, and not the provider.
	Host bool `json:"host,omitzero"`
}

// Type is "tool.proposed".
func (ToolProposed) Type() EventType { return "tool.proposed" }

// ToolStarted is a call that begins to run.
type ToolStarted struct {
	// Tool has the arguments that are really used.
	Tool ToolCall `json:"tool"`
}

// Type is "tool.started".
func (ToolStarted) Type() EventType { return "tool.started" }

// ToolCompleted ends a call, whether or not it ran.
type ToolCompleted struct {
	// ToolID names the call.
	ToolID ID `json:"toolId"`
	// Result is what came of it.
	Result ToolResult `json:"result"`
	// Error says why it failed.
	Error *ToolError `json:"error,omitzero"`
	// Decision is the Guard's. A call that a provider only reported has none.
	Decision *ToolDecision `json:"decision,omitzero"`
}

// Type is "tool.completed".
func (ToolCompleted) Type() EventType { return "tool.completed" }

// ApprovalRequested asks a person about a call.
type ApprovalRequested struct {
	// ApprovalID is what the answer is addressed to.
	ApprovalID ID `json:"approvalId"`
	// Tool is the call.
	Tool ToolCall `json:"tool"`
	// Context says in a line why it is asked about.
	Context string `json:"context,omitempty"`
}

// Type is "approval.requested".
func (ApprovalRequested) Type() EventType { return "approval.requested" }

// ApprovalResolved answers a request.
type ApprovalResolved struct {
	// ApprovalID names the request.
	ApprovalID ID `json:"approvalId"`
	// Resolution is the answer.
	Resolution Resolution `json:"resolution"`
}

// Type is "approval.resolved".
func (ApprovalResolved) Type() EventType { return "approval.resolved" }

// ArtifactCreated records a file that a turn left.
type ArtifactCreated struct {
	// Artifact describes the file.
	Artifact Artifact `json:"artifact"`
}

// Type is "artifact.created".
func (ArtifactCreated) Type() EventType { return "artifact.created" }

// UsageReported counts tokens. Patches with the new totals follow it.
type UsageReported struct {
	// Provider reported them.
	Provider ProviderName `json:"provider"`
	// Model used them.
	Model string `json:"model"`
	// Usage is the increment.
	Usage Usage `json:"usage"`
}

// Type is "telemetry.usage".
func (UsageReported) Type() EventType { return "telemetry.usage" }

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
