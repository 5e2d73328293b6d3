package process

import (
	"encoding/json"
	"time"

	"github.com/toolgate/toolgate/agentrun"
)

// Claude Code runs subagents in the background, so its process speaks between
// turns: a subagent asks for permission, and the main agent answers the notice
// that a subagent is done. A watch hears this, and asks for a turn to relay it in.

const (
	// quietTime is how long a turn waits for the result of a subagent's call.
	quietTime = 3 * time.Second
	// maxHeldBytes is how much a process may write before a turn must read it.
	maxHeldBytes = 1 << 20
)

// A lineHead is what tells whose a line is.
type lineHead struct {
	Type   string `json:"type"`
	Parent string `json:"parent_tool_use_id"`
	Origin struct {
		Kind string `json:"kind"`
	} `json:"origin"`
}

func headOf(l line) lineHead {
	var head lineHead
	if l.source == agentrun.Stdout {
		_ = json.Unmarshal(l.text, &head) // a line that is not JSON has no type
	}
	return head
}

// fromMainAgent reports whether the line is part of a reply.
func (h lineHead) fromMainAgent() bool {
	return h.Parent == "" && (h.Type == "assistant" || h.Type == "stream_event" || h.Type == "result")
}

// unprompted reports whether the line is a result that answers no prompt of ours.
func (h lineHead) unprompted() bool {
	return h.Type == "result" && h.Origin.Kind != "" && h.Origin.Kind != "human"
}

func (h lineHead) needsTurn() bool { return h.Type == "control_request" || h.fromMainAgent() }

// hold keeps a line for a later turn.
func (p *proc) hold(l line) {
	p.took(l)
	l.long = false
	p.held = append(p.held, l)
}

// watch holds what the process writes until that needs a turn, and then calls wake.
// The process is the watch's until stop has returned.
func (p *proc) watch(wake func()) (stop func()) {
	stopping := make(chan struct{})
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if p.awaitWork(stopping) {
			wake()
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}

func (p *proc) awaitWork(stopping <-chan struct{}) bool {
	size := 0
	for next := 0; ; next++ {
		if next == len(p.held) {
			select {
			case l, open := <-p.output:
				if !open {
					return false
				}
				p.hold(l)
			case <-stopping:
				return false
			}
		}
		l := p.held[next]
		size += len(l.text) + 1
		if size > maxHeldBytes || headOf(l).needsTurn() {
			return true
		}
	}
}

// catchUp reads what was written before this turn's prompt. No result among it
// answers the prompt, so those stay held.
func (x *exchange) catchUp() {
	for range len(x.proc.output) {
		x.proc.hold(<-x.proc.output)
	}
	held := x.proc.held
	x.proc.held = nil
	for _, l := range held {
		if headOf(l).Type == "result" {
			x.putOff(l)
		} else {
			x.read(l)
		}
	}
	x.heard = false
}

// putOff keeps a result for a turn of its own, and drops the text that led up to it.
func (x *exchange) putOff(result line) {
	x.proc.hold(result)
	x.text.Reset()
	x.streamed = false
}

// relay is a background turn. It ends with the main agent's result or, if only
// subagents spoke, once they need nothing more. It reports false if ctx ended.
func (x *exchange) relay() bool {
	held := x.proc.held
	x.proc.held = nil
	for _, l := range held {
		x.readBackground(l)
	}
	return x.settle()
}

// settle goes on reading while a question is open or a reply is under way, and for
// a moment while an allowed call has no result. It reports false if ctx ended.
func (x *exchange) settle() bool {
	for x.failure == nil {
		var quiet <-chan time.Time
		busy := x.openQuestions.Load() > 0 || x.replying && !x.done
		if !busy && len(x.awaited) == 0 {
			break
		}
		if !busy {
			quiet = time.After(quietTime)
		}
		select {
		case l, open := <-x.proc.output:
			if !open {
				x.leftInBackground()
				return true
			}
			x.readBackground(l)
		case <-x.answered:
		case <-quiet:
			return true
		case <-x.ctx.Done():
			return false
		}
	}
	return true
}

func (x *exchange) leftInBackground() {
	if x.replying && !x.done {
		x.exited()
	}
}

// readBackground holds a further reply for the next turn, once this one has its own.
func (x *exchange) readBackground(l line) {
	mainAgent := headOf(l).fromMainAgent()
	if mainAgent && x.done {
		x.proc.hold(l)
		return
	}
	x.replying = x.replying || mainAgent
	x.read(l)
}
