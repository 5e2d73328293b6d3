package agentrun

import (
	"encoding/json"
	"time"

	"github.com/google/uuid"
)

// ContractVersion is the version of the format of runs and their events.
const ContractVersion = "1"

// An ID is a UUID in its usual text form.
type ID string

func newID() ID { return ID(uuid.NewString()) }

func (id ID) valid() bool { return len(id) == 36 && uuid.Validate(string(id)) == nil }

// A Time is written in UTC with milliseconds.
type Time struct{ time.Time }

func now() Time { return Time{time.Now().UTC().Truncate(time.Millisecond)} }

// MarshalJSON always writes three digits of fraction, so that times sort as text.
func (t Time) MarshalJSON() ([]byte, error) {
	return t.UTC().AppendFormat(nil, `"2006-01-02T15:04:05.000Z"`), nil
}

// A RunStatus is where a run stands.
type RunStatus string

// The statuses of a run. Nodes take turns only while it is running. The last
// three end its processes and seal it.
const (
	RunQueued    RunStatus = "queued"
	RunRunning   RunStatus = "running"
	RunPaused    RunStatus = "paused"
	RunStopped   RunStatus = "stopped"
	RunCompleted RunStatus = "completed"
	RunFailed    RunStatus = "failed"
)

func (s RunStatus) finished() bool { return s == RunStopped || s == RunCompleted || s == RunFailed }

// A Mode says whether orchestrators go on by themselves.
type Mode string

const (
	// Auto gives an orchestrator that has no input another turn.
	Auto Mode = "AUTO"
	// Interactive gives a node a turn only for its input.
	Interactive Mode = "INTERACTIVE"
)

// A GlobalMode says what the nodes of a run may change.
type GlobalMode string

const (
	// Planning allows writes below docs only, and asks before any command.
	Planning GlobalMode = "PLANNING"
	// Implementation allows what each node's capabilities do.
	Implementation GlobalMode = "IMPLEMENTATION"
)

// A Run is a graph of agents that work in one folder.
type Run struct {
	// ID names the run.
	ID ID `json:"id"`
	// ContractVersion is the version of the format.
	ContractVersion string `json:"contractVersion"`
	// Status is where the run stands.
	Status RunStatus `json:"status"`
	// StatusReason says why the run paused itself.
	StatusReason string `json:"statusReason,omitempty"`
	// Mode says whether orchestrators go on by themselves.
	Mode Mode `json:"mode"`
	// GlobalMode says what the nodes may change.
	GlobalMode GlobalMode `json:"globalMode"`
	// CreatedAt is when the run was made.
	CreatedAt Time `json:"createdAt"`
	// UpdatedAt is the time of the last event that changed it.
	UpdatedAt Time `json:"updatedAt"`
	// Nodes are the agents.
	Nodes map[ID]Node `json:"nodes"`
	// NodeConfigs are their settings.
	NodeConfigs map[ID]NodeConfig `json:"nodeConfigs"`
	// Edges say who may hand work to whom.
	Edges map[ID]Edge `json:"edges"`
	// Artifacts are the files that turns left.
	Artifacts map[ID]Artifact `json:"artifacts"`
	// Cwd is the folder that tools are confined to.
	Cwd string `json:"cwd,omitempty"`
	// Usage is the total of all nodes.
	Usage Usage `json:"usage"`
	// Layout is for display only.
	Layout Layout `json:"layout"`
}

// Usage counts a model's tokens.
type Usage struct {
	// PromptTokens went in, cached ones included.
	PromptTokens int64 `json:"promptTokens"`
	// CompletionTokens came out.
	CompletionTokens int64 `json:"completionTokens"`
	// TotalTokens is both.
	TotalTokens int64 `json:"totalTokens"`
}

func (u Usage) plus(v Usage) Usage {
	return Usage{u.PromptTokens + v.PromptTokens, u.CompletionTokens + v.CompletionTokens, u.TotalTokens + v.TotalTokens}
}

// A Layout is how a client draws a run.
type Layout struct {
	// Positions places the nodes.
	Positions map[ID]Point `json:"positions"`
	// Viewport is the part that is in view.
	Viewport Viewport `json:"viewport"`
	// UpdatedAt is when it was set.
	UpdatedAt Time `json:"updatedAt"`
}

// A Point is a place in a [Layout].
type Point struct {
	// X grows to the right.
	X float64 `json:"x"`
	// Y grows downwards.
	Y float64 `json:"y"`
}

// A Viewport is the visible part of a [Layout].
type Viewport struct {
	Point
	// Zoom is the scale.
	Zoom float64 `json:"zoom"`
}

// An EdgeType says what an edge is for. It has no effect on what may pass.
type EdgeType string

// The types of edge.
const (
	EdgeHandoff EdgeType = "handoff"
	EdgeReport  EdgeType = "report"
)

// An Edge permits handoffs from one node to another.
type Edge struct {
	// ID names the edge.
	ID ID `json:"id"`
	// From may send.
	From ID `json:"from"`
	// To may receive.
	To ID `json:"to"`
	// Bidirectional permits the way back too.
	Bidirectional bool `json:"bidirectional"`
	// Type says what the edge is for.
	Type EdgeType `json:"type"`
	// Label is free text.
	Label string `json:"label"`
}

// An ArtifactKind says what an artifact holds.
type ArtifactKind string

// The kinds of artifact. Turns leave the first two.
const (
	ArtifactDiff        ArtifactKind = "diff"
	ArtifactPrompt      ArtifactKind = "prompt"
	ArtifactLog         ArtifactKind = "log"
	ArtifactTranscript  ArtifactKind = "transcript"
	ArtifactContextPack ArtifactKind = "contextpack"
	ArtifactReport      ArtifactKind = "report"
)

// An Artifact is a file that a turn left.
type Artifact struct {
	// ID names the artifact.
	ID ID `json:"id"`
	// RunID is its run.
	RunID ID `json:"runId"`
	// NodeID is the node whose turn left it.
	NodeID ID `json:"nodeId"`
	// Kind says what it holds.
	Kind ArtifactKind `json:"kind"`
	// Name is its file name, such as diff.patch.
	Name string `json:"name"`
	// Path is where it was written.
	Path string `json:"path"`
	// CreatedAt is when.
	CreatedAt Time `json:"createdAt"`
	// Metadata describes a diff.
	Metadata ArtifactMetadata `json:"metadata,omitzero"`
}

// ArtifactMetadata describes a diff.
type ArtifactMetadata struct {
	// FilesChanged are paths from the run's folder.
	FilesChanged []string `json:"filesChanged,omitempty"`
	// Summary says it in a line.
	Summary string `json:"summary,omitempty"`
}

// An Envelope carries work from one node to another.
type Envelope struct {
	// Kind is "handoff".
	Kind string `json:"kind"`
	// ID names the envelope.
	ID ID `json:"id"`
	// FromNodeID sent it.
	FromNodeID ID `json:"fromNodeId"`
	// ToNodeID receives it.
	ToNodeID ID `json:"toNodeId"`
	// CreatedAt is when it was sent.
	CreatedAt Time `json:"createdAt"`
	// Payload is what it carries.
	Payload Payload `json:"payload"`
	// ContextRef points to further context.
	ContextRef string `json:"contextRef,omitempty"`
}

// A Payload is the content of an [Envelope].
type Payload struct {
	// Message is the text.
	Message string `json:"message"`
	// Structured is a JSON object of the sender's own.
	Structured json.RawMessage `json:"structured,omitempty"`
	// Artifacts point to files.
	Artifacts []ArtifactRef `json:"artifacts,omitempty"`
	// Status says how the sender's work went.
	Status *WorkStatus `json:"status,omitzero"`
	// Response says whether the sender expects an answer.
	Response *Response `json:"response,omitzero"`
}

// An ArtifactRef points to a file from a [Payload].
type ArtifactRef struct {
	// Type is the kind of file.
	Type string `json:"type"`
	// Ref says where it is.
	Ref string `json:"ref"`
}

// A WorkStatus says how a piece of work went.
type WorkStatus struct {
	// OK is false for a failure.
	OK bool `json:"ok"`
	// Reason says why. A failure's reason is a stall signal.
	Reason string `json:"reason,omitempty"`
}

// An Expectation is advice on whether to answer a handoff.
type Expectation string

// The expectations.
const (
	ExpectNone     Expectation = "none"
	ExpectOptional Expectation = "optional"
	ExpectRequired Expectation = "required"
)

// A Response says what answer a handoff expects.
type Response struct {
	// Expectation says whether to answer.
	Expectation Expectation `json:"expectation"`
	// ReplyTo says to whom.
	ReplyTo string `json:"replyTo,omitempty"`
}

// A Role says who wrote a message.
type Role string

// The roles.
const (
	RoleUser      Role = "user"
	RoleAssistant Role = "assistant"
	RoleSystem    Role = "system"
)

// A Message is text for a node, or from one.
type Message struct {
	// ID names the message.
	ID ID `json:"id"`
	// RunID is its run.
	RunID ID `json:"runId"`
	// NodeID is the node whose conversation it is part of.
	NodeID ID `json:"nodeId,omitempty"`
	// Role says who wrote it.
	Role Role `json:"role"`
	// Content is the text.
	Content string `json:"content"`
	// Interrupt puts it at the front of the queue. It stops no turn.
	Interrupt bool `json:"interrupt,omitzero"`
	// CreatedAt is when it was written.
	CreatedAt Time `json:"createdAt"`
}
