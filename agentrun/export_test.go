package agentrun

// OnFold calls see with the live state after each event. Set it before any run is made.
func (e *Engine) OnFold(see func(*State)) { e.folded = see }

// SplitReply is splitReply.
var SplitReply = splitReply
