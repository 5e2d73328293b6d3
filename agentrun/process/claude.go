package process

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
)

// NewClaude runs the claude command line, one process for many turns. Each of its
// own tools that it asks permission for goes through the Guard; one that its
// settings already allow is only reported. Tools that a node may never use are
// removed with --disallowedTools. What its background subagents ask or bring
// about between turns gets a turn of its own.
func NewClaude(opts Options) agentrun.Provider {
	lines := claudeLines()
	lines["control_request"], lines["control_response"] = on(claudeControl), ignore
	lines["control_cancel_request"] = on(func(x *exchange, l claudeRequest) { x.withdraw(l.RequestID) })
	return newProvider(provider{
		Options: opts.stock("claude", claudeKeys, claudeSettings), lines: lines, resumes: true, stays: true, worksOn: true,
		flags: func(t *agentrun.Turn, sessionID string) (flags, resume []string) {
			flags = strings.Fields("-p --output-format stream-json --verbose --input-format stream-json --include-partial-messages --permission-prompt-tool stdio")
			// A mode from the user's settings could let its tools run unasked.
			flags = append(flags, "--permission-mode", "default")
			if tools := forbiddenTools(t); tools != nil {
				flags = append(flags, "--disallowedTools", strings.Join(tools, ","))
			}
			if sessionID != "" {
				resume = []string{"--resume=" + sessionID}
			}
			return append(flags, opts.modelFlag()...), resume
		},
		prompt: func(_ *agentrun.Turn, text string) []byte {
			return jsonLine(object{"type": "user", "message": object{"role": "user", "content": []object{{"type": "text", "text": text}}}})
		},
		interrupt: jsonLine(object{"type": "control_request", "request_id": "interrupt", "request": object{"subtype": "interrupt"}}),
	})
}

func forbiddenTools(t *agentrun.Turn) (tools []string) {
	can := t.Node.Capabilities
	if can.DelegateOnly || !can.RunCommands {
		tools = append(tools, "Bash", "PowerShell", "Monitor")
	}
	if can.DelegateOnly || !can.WriteDocs && (!can.WriteCode || t.GlobalMode == agentrun.Planning) {
		tools = append(tools, "Write", "Edit", "MultiEdit", "NotebookEdit")
	}
	return tools
}

func claudeLines() map[string]handler {
	return map[string]handler{
		"system": on(func(x *exchange, l initLine) {
			if l.Subtype == "init" {
				x.init(l)
			}
		}),
		"stream_event": on(claudeDelta), "assistant": on(claudeBlocks), "user": on(claudeBlocks), "result": on((*exchange).result),
	}
}

// An initLine opens the output of claude and of gemini.
type initLine struct {
	Subtype   string `json:"subtype"`
	SessionID string `json:"session_id"`
	Model     string `json:"model"`
}

func (x *exchange) init(l initLine) {
	x.model = cmp.Or(l.Model, x.model)
	x.turn.SetSessionID(l.SessionID)
}

type claudeStream struct {
	Parent string `json:"parent_tool_use_id"` // set on the lines of a sub-agent
	Event  struct {
		Delta struct {
			Type     string `json:"type"`
			Text     string `json:"text"`
			Thinking string `json:"thinking"`
		} `json:"delta"`
	} `json:"event"`
}

func claudeDelta(x *exchange, l claudeStream) {
	switch delta := l.Event.Delta; {
	case l.Parent != "":
	case delta.Type == "text_delta":
		x.streamed = true
		x.sayAfterTools(delta.Text)
	case delta.Type == "thinking_delta":
		x.turn.Think(delta.Thinking)
	}
}

// sayAfterTools starts a new line where tools ran between two pieces of text.
func (x *exchange) sayAfterTools(delta string) {
	if x.afterTool && x.text.Len() > 0 && !strings.HasSuffix(x.text.String(), "\n") {
		delta = "\n" + delta
	}
	x.afterTool = false
	x.say(delta)
}

type claudeMessage struct {
	Type    string `json:"type"`
	Parent  string `json:"parent_tool_use_id"`
	Message struct {
		Content []struct {
			Type      string          `json:"type"`
			Text      string          `json:"text"`
			Thinking  string          `json:"thinking"`
			ID        string          `json:"id"`
			Name      string          `json:"name"`
			Input     json.RawMessage `json:"input"`
			ToolUseID string          `json:"tool_use_id"`
			Content   text            `json:"content"`
			IsError   bool            `json:"is_error"`
		} `json:"content"`
	} `json:"message"`
}

func claudeBlocks(x *exchange, l claudeMessage) {
	own := l.Type == "assistant" && l.Parent == ""
	for _, block := range l.Message.Content {
		switch {
		case block.Type == "tool_use":
			// Its start is not reported yet, since a question about it may follow.
			x.turn.ReportCall(agentrun.ProviderCall{ID: block.ID, Name: block.Name, Args: block.Input})
			if own {
				x.notePlanCall(block.ID, block.Name, block.Input)
			}
		case block.Type == "tool_result":
			result := agentrun.ToolResult{OK: !block.IsError, Output: string(block.Content)}
			x.turn.ReportResult(block.ToolUseID, result)
			x.notePlanResult(block.ToolUseID, result)
			delete(x.awaited, block.ToolUseID)
			if l.Parent == "" {
				x.afterTool, x.streamed = true, false
			}
		case block.Type == "thinking" && own:
			x.turn.Thought(block.Thinking)
		case block.Type == "text" && own && !x.streamed:
			x.sayAfterTools(block.Text)
		}
	}
}

// A resultLine closes a turn of claude, of gemini or of a custom program.
type resultLine struct {
	Subtype   string  `json:"subtype"`
	IsError   bool    `json:"is_error"`
	Status    string  `json:"status"`
	Result    *text   `json:"result"`
	Error     text    `json:"error"`
	Errors    text    `json:"errors"`
	SessionID string  `json:"session_id"`
	Usage     counted `json:"usage"`
	Stats     counted `json:"stats"`
}

// counted is usage as the stock programs write it.
type counted struct {
	Input        int64 `json:"input_tokens"`
	CacheWritten int64 `json:"cache_creation_input_tokens"`
	CacheRead    int64 `json:"cache_read_input_tokens"`
	Output       int64 `json:"output_tokens"`
	Total        int64 `json:"total_tokens"`
}

func (c counted) usage() agentrun.Usage {
	return agentrun.Usage{PromptTokens: c.Input + c.CacheWritten + c.CacheRead, CompletionTokens: c.Output, TotalTokens: c.Total}
}

func (x *exchange) result(l resultLine) {
	x.turn.SetSessionID(l.SessionID)
	x.usage("", cmp.Or(l.Usage, l.Stats).usage())
	var reply string
	if l.Result != nil {
		reply = string(*l.Result)
	}
	if l.IsError || l.Status == "error" {
		x.end(errors.New("the provider reported a failure: " + cmp.Or(string(l.Errors), string(l.Error), reply, l.Subtype, "no cause given")))
		return
	}
	if reply != "" {
		x.final = &reply
	}
	x.end(nil)
}

type claudeRequest struct {
	RequestID string `json:"request_id"`
	Request   struct {
		Subtype   string          `json:"subtype"`
		ToolName  string          `json:"tool_name"`
		Input     json.RawMessage `json:"input"`
		ToolUseID string          `json:"tool_use_id"`
	} `json:"request"`
}

func claudeControl(x *exchange, l claudeRequest) {
	respond := func(subtype, key string, value any) object {
		return object{"type": "control_response", "response": object{"subtype": subtype, "request_id": l.RequestID, key: value}}
	}
	if l.Request.Subtype != "can_use_tool" { // unanswered, it would wait for ever
		x.proc.send(jsonLine(respond("error", "error", "the host does not support this request")))
		return
	}
	call := agentrun.ProviderCall{ID: cmp.Or(l.Request.ToolUseID, l.RequestID), Name: l.Request.ToolName, Args: l.Request.Input}
	if x.done || x.turn.Background {
		x.awaited[call.ID] = true
	}
	x.ask(l.RequestID, call, func(args json.RawMessage, refused error) any {
		if refused != nil {
			return respond("success", "response", object{"behavior": "deny", "message": refused.Error()})
		}
		return respond("success", "response", object{"behavior": "allow", "updatedInput": args})
	})
}
