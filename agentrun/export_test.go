package agentrun

// OnFold calls see with the live state after each event. Set it before any run is made.
func (e *Engine) OnFold(see func(*State)) { e.folded = see }

// Backlog counts what a node has queued, and what it remembers.
func (s State) Backlog(node ID) (messages, envelopes, history int) {
	w := s.work[node]
	return len(w.Messages), len(w.Envelopes), len(w.History)
}

// SplitReply is splitReply.
var SplitReply = splitReply

// MisreadCalls is misreadCalls.
var MisreadCalls = misreadCalls
