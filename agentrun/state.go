package agentrun

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	historyLength = 8        // messages that a provider is reminded of when it has forgotten
	maxQuoted     = 64 << 10 // bytes of an old message or a tool's output in a prompt
)

// A State is the fold of a run's events, and the content of its state.json.
type State struct {
	Run
	// Approvals wait for an answer, the oldest first.
	Approvals []Approval `json:"approvals,omitempty"`
	// Cursor is the place in the log up to which this is the fold.
	Cursor Cursor `json:"cursor"`
	// LastEventID names the event before that place.
	LastEventID ID `json:"lastEventId"`

	work map[ID]backlog
}

// storedState is a State as JSON. The scheduler's part of it is stored, but is no
// part of the API.
type storedState struct {
	*stateFields
	Work map[ID]backlog `json:"work"`
}

type stateFields State // without the methods

// MarshalJSON also writes the nodes' queues and open turns, so that [State.Apply]
// can go on from a state that was read back.
func (s State) MarshalJSON() ([]byte, error) { return encode(storedState{(*stateFields)(&s), s.work}) }

// UnmarshalJSON reads what MarshalJSON wrote.
func (s *State) UnmarshalJSON(text []byte) error {
	stored := storedState{stateFields: (*stateFields)(s)}
	err := json.Unmarshal(text, &stored)
	s.work = stored.Work
	return err
}

// A backlog is what a node has yet to do.
type backlog struct {
	// Messages wait for its next turn.
	Messages []Message `json:"messages,omitempty"`
	// Envelopes wait for its next turn.
	Envelopes []Envelope `json:"envelopes,omitempty"`
	// Reports go into its next prompt.
	Reports []ToolReport `json:"reports,omitempty"`
	// History is the end of its conversation.
	History []Message `json:"history,omitempty"`
	// Turn is its turn, if one has begun and not ended.
	Turn *openTurn `json:"turn,omitzero"`
	// Completed says that its last turn completed.
	Completed bool `json:"completed,omitzero"`
	// Interrupted says that a pause or a restart cut its last turn short.
	Interrupted bool `json:"interrupted,omitzero"`
	// Counted is the last running total that its provider gave.
	Counted sessionUsage `json:"counted,omitzero"`
}

// A sessionUsage is the tokens of one of a provider's sessions so far.
type sessionUsage struct {
	SessionID string `json:"sessionId"`
	Total     Usage  `json:"total"`
}

// A ToolReport tells a node what came of a call to a host tool.
type ToolReport struct {
	// Name is the tool's.
	Name string `json:"name"`
	// Result has the start of its output.
	Result ToolResult `json:"result"`
	// Error is the cause, if it failed.
	Error string `json:"error,omitempty"`
}

// An openTurn is as much of a turn as it takes to go on after an approval.
type openTurn struct {
	// Reply is the turn's text, without its tool calls.
	Reply string `json:"reply,omitempty"`
	// Calls have not completed, and are in order.
	Calls []openCall `json:"calls,omitempty"`
	// Failure is the reason of the last handoff that reported a failure.
	Failure string `json:"failure,omitempty"`
	// Finished says that the node has called finish.
	Finished bool `json:"finished,omitzero"`
}

// An openCall is a call that has been proposed and has not completed.
type openCall struct {
	// Tool is the call as it was proposed.
	Tool ToolCall `json:"tool"`
	// Host is set if the host runs it, and not the provider.
	Host bool `json:"host,omitzero"`
	// Asked says that a person has been asked about it.
	Asked bool `json:"asked,omitzero"`
	// Answers are what people have said so far.
	Answers []Resolution `json:"answers,omitempty"`
	// Started says that it has begun to run, so that it must never run again.
	Started bool `json:"started,omitzero"`
}

func (c openCall) denied() bool {
	return slices.ContainsFunc(c.Answers, func(a Resolution) bool { return a.Status == Denied })
}

func (t *openTurn) call(id ID) *openCall {
	if t == nil {
		return nil
	}
	if i := slices.IndexFunc(t.Calls, func(c openCall) bool { return c.Tool.ID == id }); i >= 0 {
		return &t.Calls[i]
	}
	return nil
}

// suspended reports whether the turn is at a host call that it asked about. Such
// a turn needs no process, and outlives a restart.
func (t *openTurn) suspended() bool {
	return t != nil && len(t.Calls) > 0 && t.Calls[0].Host && t.Calls[0].Asked && !t.Calls[0].Started
}

// Apply folds one event into the state. Starting from the zero State, the events
// of a log give the state that the run had when the last of them was written.
func (s *State) Apply(e Event) {
	s.allocate()
	s.Cursor, s.LastEventID = e.Next(), e.ID
	if s.applyToRun(e) || s.applyToNode(e) {
		s.UpdatedAt = e.TS
	}
	s.applyToWork(e)
}

func (s *State) allocate() {
	allocate(&s.Nodes)
	allocate(&s.NodeConfigs)
	allocate(&s.Edges)
	allocate(&s.Artifacts)
	allocate(&s.work)
}

func allocate[V any](m *map[ID]V) {
	if *m == nil {
		*m = map[ID]V{}
	}
}

func (s *State) applyToRun(e Event) (changed bool) {
	switch b := e.Body.(type) {
	case RunPatched:
		b.Patch.applyTo(&s.Run)
	case ModeChanged:
		s.Mode, s.GlobalMode = cmp.Or(b.Mode, s.Mode), cmp.Or(b.GlobalMode, s.GlobalMode)
	case RunStalled:
		s.Status = RunPaused
	case EdgeCreated:
		s.Edges[b.Edge.ID] = b.Edge
	case EdgeDeleted:
		delete(s.Edges, b.EdgeID)
	case ArtifactCreated:
		s.Artifacts[b.Artifact.ID] = b.Artifact
	case NodeDeleted:
		delete(s.Nodes, e.NodeID)
		delete(s.NodeConfigs, e.NodeID)
		delete(s.work, e.NodeID)
		s.Approvals = slices.DeleteFunc(s.Approvals, func(a Approval) bool { return a.NodeID == e.NodeID })
	default:
		return false
	}
	return true
}

func (s *State) applyToNode(e Event) (changed bool) {
	n := s.Nodes[e.NodeID]
	switch b := e.Body.(type) {
	case NodePatched:
		b.Patch.applyTo(&n)
	case NodeProgress:
		n.Status, n.Summary, n.LastActivityAt = b.Status, cmp.Or(b.Summary, n.Summary), e.TS
	case NodeHeartbeat:
		n.Connection.LastHeartbeatAt = e.TS
	default:
		return false
	}
	if n.ID == "" {
		return false
	}
	s.Nodes[e.NodeID] = n
	return true
}

// edit changes the work of a node that exists.
func (s *State) edit(node ID, change func(*backlog)) {
	if _, exists := s.Nodes[node]; exists {
		w := s.work[node]
		change(&w)
		s.work[node] = w
	}
}

func (s *State) applyToWork(e Event) {
	switch b := e.Body.(type) {
	case UserMessage:
		s.edit(b.Message.NodeID, func(w *backlog) { w.queue(b.Message) })
	case HandoffSent:
		s.edit(b.Envelope.ToNodeID, func(w *backlog) { w.Envelopes = append(w.Envelopes, b.Envelope) })
		turn, status := s.work[b.Envelope.FromNodeID].Turn, b.Envelope.Payload.Status
		if turn != nil && status != nil && !status.OK {
			turn.Failure = status.Reason
		}
	case ApprovalRequested:
		s.Approvals = append(s.Approvals, Approval{b.ApprovalID, e.NodeID, b.Tool, b.Context})
		if c := s.work[e.NodeID].Turn.call(b.Tool.ID); c != nil {
			c.Asked = true
		}
	case ApprovalResolved:
		if i := s.approvalIndex(b.ApprovalID); i >= 0 {
			if c := s.work[s.Approvals[i].NodeID].Turn.call(s.Approvals[i].Tool.ID); c != nil {
				c.Answers = append(c.Answers, b.Resolution)
			}
			s.Approvals = slices.Delete(s.Approvals, i, i+1)
		}
	case UsageReported:
		if b.SessionTotal != (Usage{}) {
			counted := sessionUsage{s.Nodes[e.NodeID].Session.SessionID, b.SessionTotal}
			s.edit(e.NodeID, func(w *backlog) { w.Counted = counted })
		}
	case NodePatched, TurnProgress, TextFinal, ToolProposed, ToolStarted, ToolCompleted:
		s.edit(e.NodeID, func(w *backlog) { w.apply(e, s.Status) })
	}
}

func (s *State) approvalIndex(id ID) int {
	return slices.IndexFunc(s.Approvals, func(a Approval) bool { return a.ApprovalID == id })
}

func (s *State) waitsForApproval(node ID) bool {
	return slices.ContainsFunc(s.Approvals, func(a Approval) bool { return a.NodeID == node })
}

func (w *backlog) queue(m Message) {
	at := len(w.Messages)
	if m.Interrupt {
		at = 0
	}
	w.Messages, w.Interrupted = slices.Insert(w.Messages, at, m), false
}

func (w *backlog) apply(e Event, run RunStatus) {
	switch b := e.Body.(type) {
	case NodePatched:
		if b.Reset {
			*w = backlog{}
		} else if count := b.Patch.InboxCount; count != nil && *count == 0 {
			w.takeInput(e.RunID)
		}
	case TurnProgress:
		w.advance(b, run)
	case TextFinal:
		w.remember(Message{ID: e.ID, RunID: e.RunID, Role: RoleAssistant, Content: b.Content, CreatedAt: e.TS})
	case ToolProposed:
		if w.Turn != nil {
			w.Turn.Calls = append(w.Turn.Calls, openCall{Tool: b.Tool, Host: b.Host})
		}
	case ToolStarted:
		if c := w.Turn.call(b.Tool.ID); c != nil {
			c.Started = true
		}
	case ToolCompleted:
		w.complete(b)
	}
}

func (w *backlog) advance(p TurnProgress, run RunStatus) {
	switch p.Status {
	case TurnStarted:
		w.Turn = &openTurn{}
		w.Completed = false
		w.Interrupted = false
		if p.Detail != backgroundTurn {
			w.Reports = nil
		}
	case TurnWaitingForModel:
		if w.Turn != nil && len(w.Turn.Calls) == 0 { // the model has been given the results
			w.Reports = nil
		}
	case TurnToolPending:
		if w.Turn != nil {
			w.Turn.Reply = cmp.Or(p.Reply, w.Turn.Reply)
		}
	case TurnCompleted, TurnFailed, TurnInterrupted:
		w.Turn, w.Completed = nil, p.Status == TurnCompleted
		w.Interrupted = p.Status == TurnInterrupted && (run == RunPaused || run == RunQueued)
	}
}

func (w *backlog) complete(done ToolCompleted) {
	c := w.Turn.call(done.ToolID)
	if c == nil {
		return
	}
	if c.Host {
		report := ToolReport{Name: c.Tool.Name, Result: ToolResult{done.Result.OK, clip(done.Result.Output, maxQuoted)}}
		if done.Error != nil {
			report.Error = done.Error.Message
		}
		w.Reports = append(w.Reports, report)
	}
	// A policy that lists the tools it allows must not keep a node from resting.
	if c.Host && c.Tool.Name == toolFinish && done.Decision != nil && !c.denied() {
		w.Turn.Finished = true
	}
	w.Turn.Calls = slices.DeleteFunc(w.Turn.Calls, func(c openCall) bool { return c.Tool.ID == done.ToolID })
}

// takeInput moves the queues into the history.
func (w *backlog) takeInput(run ID) {
	for _, m := range w.Messages {
		w.remember(m)
	}
	for _, e := range w.Envelopes {
		text := "Handoff from " + string(e.FromNodeID) + ": " + e.Payload.Message
		w.remember(Message{ID: e.ID, RunID: run, Role: RoleSystem, Content: text, CreatedAt: e.CreatedAt})
	}
	w.Messages, w.Envelopes = nil, nil
}

func (w *backlog) remember(m Message) {
	m.Content = clip(m.Content, maxQuoted)
	w.History = append(w.History[max(len(w.History)+1-historyLength, 0):], m)
}

// clip cuts text to at most limit bytes, and says so.
func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "\n[cut short]"
}

// summarize returns the first line of text, in at most 300 characters.
func summarize(text string) string {
	const limit = 300
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	if line = strings.TrimSpace(line); utf8.RuneCountInString(line) > limit {
		return string([]rune(line)[:limit-3]) + "..."
	}
	return line
}
