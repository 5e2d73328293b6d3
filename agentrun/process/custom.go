package process

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Protocol is how a custom program is spoken to.
type Protocol string

const (
	// JSONL keeps one process for many turns. It reads a line of JSON for each
	// prompt, writes event lines, and may ask about its own tools. It is the default.
	JSONL Protocol = "jsonl"
	// StreamJSON starts a process for each turn. It reads the prompt as text, and
	// writes event lines, or those of claude or gemini.
	StreamJSON Protocol = "stream-json"
	// Raw starts a process for each turn. It reads the prompt, and writes the reply.
	Raw Protocol = "raw"
)

// NewCustom runs any program that speaks one of the protocols.
func NewCustom(protocol Protocol, opts Options) (agentrun.Provider, error) {
	protocol = cmp.Or(tidy.Lower(protocol), JSONL)
	if err := wire.OneOf(protocol, JSONL, StreamJSON, Raw); err != nil {
		return nil, fmt.Errorf("process: protocol: %w", err)
	}
	if opts.Path == "" {
		return nil, errors.New("process: a custom provider needs a program")
	}
	p := provider{Options: opts, endsAtExit: true, flags: func(*agentrun.Turn, string) (_, _ []string) { return nil, nil }}
	switch protocol {
	case JSONL:
		p.stays, p.prompt, p.lines = true, promptLine, eventLines()
		p.lines["message.assistant.final"] = on(func(x *exchange, l eventLine) {
			x.final, x.proc.trailing = &l.Content, true
			x.end(nil)
		})
		p.lines["approval.requested"] = on(customQuestion)
	case StreamJSON:
		p.prompt, p.lines = plainPrompt, eventLines()
		maps.Copy(p.lines, claudeLines())
		maps.Copy(p.lines, geminiLines())
	case Raw:
		p.prompt = func(_ *agentrun.Turn, text string) []byte { return []byte(text + "\n") }
	}
	return newProvider(p), nil
}

func promptLine(t *agentrun.Turn, text string) []byte {
	kind := "delta"
	if text == t.FullPrompt {
		kind = "full"
	}
	return jsonLine(object{"kind": "prompt", "prompt": text, "promptKind": kind, "turnId": t.ID})
}

// An eventLine is an event without its header.
type eventLine struct {
	Delta      string `json:"delta"`
	Content    string `json:"content"`
	ApprovalID string `json:"approvalId"`
	Tool       struct {
		ID   string          `json:"id"`
		Name string          `json:"name"`
		Args json.RawMessage `json:"args"`
	} `json:"tool"`
	ToolID string `json:"toolId"`
	Result struct {
		OK     bool `json:"ok"`
		Output text `json:"output"`
	} `json:"result"`
	Error text   `json:"error"`
	Model string `json:"model"`
	Usage struct {
		agentrun.Usage
		InputTokens  int64 `json:"inputTokens"`
		OutputTokens int64 `json:"outputTokens"`
	} `json:"usage"`
}

func eventLines() map[string]handler {
	return map[string]handler{
		"message.assistant.delta": on(func(x *exchange, l eventLine) {
			// Some programs send all the text so far each time.
			if tail, snapshot := strings.CutPrefix(l.Delta, x.text.String()); snapshot && tail != "" {
				l.Delta = tail
			}
			x.say(l.Delta)
		}),
		"message.assistant.final":          on(func(x *exchange, l eventLine) { x.final = &l.Content }),
		"message.assistant.thinking.delta": on(func(x *exchange, l eventLine) { x.turn.Think(l.Delta) }),
		"message.assistant.thinking.final": on(func(x *exchange, l eventLine) { x.turn.Thought(l.Content) }),
		"tool.proposed":                    on(func(x *exchange, l eventLine) { x.turn.ReportCall(agentrun.ProviderCall(l.Tool)) }),
		"tool.started": on(func(x *exchange, l eventLine) {
			x.turn.ReportCall(agentrun.ProviderCall(l.Tool))
			x.turn.ReportStart(l.Tool.ID)
		}),
		"tool.completed": on(func(x *exchange, l eventLine) {
			x.turn.ReportResult(l.ToolID, agentrun.ToolResult{OK: l.Result.OK, Output: string(cmp.Or(l.Result.Output, l.Error))})
		}),
		// A program cannot approve its own call; it can only stop waiting.
		"approval.resolved": on(func(x *exchange, l eventLine) { x.withdraw(l.ApprovalID) }),
		"telemetry.usage": on(func(x *exchange, l eventLine) {
			u := l.Usage.Usage
			u.PromptTokens, u.CompletionTokens = cmp.Or(u.PromptTokens, l.Usage.InputTokens), cmp.Or(u.CompletionTokens, l.Usage.OutputTokens)
			x.usage(l.Model, u)
		}),
		"result":      on((*exchange).result),
		"message_end": on((*exchange).result),
	}
}

func customQuestion(x *exchange, l eventLine) {
	call := agentrun.ProviderCall(l.Tool)
	call.ID = cmp.Or(call.ID, l.ApprovalID)
	x.ask(l.ApprovalID, call, func(args json.RawMessage, refused error) any {
		answer := agentrun.Resolution{Status: agentrun.Approved}
		if refused != nil {
			answer = agentrun.Resolution{Status: agentrun.Denied, Reason: refused.Error()}
		} else if call.Args != nil && !bytes.Equal(args, call.Args) {
			answer = agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: args}
		}
		return object{"type": "approval.resolved", "approvalId": l.ApprovalID, "resolution": answer}
	})
}
