package intent

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Format is a way in which agent frameworks write a tool call.
type Format string

// The formats. Each is one bare JSON object, not a JSON-RPC message.
const (
	// FormatMCP is Gait's own: name, args, and optional targets, context and server.
	FormatMCP Format = "mcp"
	// FormatOpenAI has function.name and function.arguments.
	FormatOpenAI Format = "openai"
	// FormatAnthropic has name and input.
	FormatAnthropic Format = "anthropic"
	// FormatLangChain has tool and tool_input.
	FormatLangChain Format = "langchain"
	// FormatClaudeCode has tool_name and tool_input. Its tools become tool.read,
	// tool.write, tool.exec and tool.delegate, with targets.
	FormatClaudeCode Format = "claude_code"
)

// A ToolCall is a framework's call, turned into an intent.
type ToolCall struct {
	// Request is the intent. Unless the call says otherwise, its identity is
	// mcp-proxy, its workspace "." and its risk class high.
	Request Request
	// Server is the server that the call names, for a host that chooses to
	// vouch for it. It is nil for a format that cannot name one.
	Server *Server
	// RunID is the call's label for its run. It is not in the intent.
	RunID string
	// StatedRisk is the risk class that the call itself gave, or "".
	StatedRisk RiskClass

	stated mcpContext
}

// ParseCall reads a tool call. A blank format is FormatMCP.
func ParseCall(format Format, data []byte) (ToolCall, error) {
	var call mcpCall
	var err error
	switch format = cmp.Or(tidy.Lower(format), FormatMCP); format {
	case FormatMCP:
		err = canon.Unmarshal(data, &call)
		call.Server = cmp.Or(call.Server, new(Server))
	case FormatOpenAI:
		var in struct {
			Function struct {
				Name      string          `json:"name"`
				Arguments json.RawMessage `json:"arguments"`
			} `json:"function"`
		}
		if err = canon.Unmarshal(data, &in); err == nil {
			call.Name = in.Function.Name
			call.Args, err = flexibleArgs("function/arguments", in.Function.Arguments)
		}
	case FormatAnthropic:
		var in struct {
			Name  string          `json:"name"`
			Input json.RawMessage `json:"input"`
		}
		err = canon.Unmarshal(data, &in)
		call.Name, call.Args = in.Name, in.Input
	case FormatLangChain:
		var in struct {
			Tool  string          `json:"tool"`
			Input json.RawMessage `json:"tool_input"`
		}
		if err = canon.Unmarshal(data, &in); err == nil {
			call.Name = in.Tool
			call.Args, err = flexibleArgs("tool_input", in.Input)
		}
	case FormatClaudeCode, "claude-code", "claudecode":
		call, err = parseClaudeCode(data)
	default:
		err = wire.OneOf(format, FormatMCP, FormatOpenAI, FormatAnthropic, FormatLangChain, FormatClaudeCode)
	}
	if err != nil {
		return ToolCall{}, err
	}
	return call.toIntent()
}

// flexibleArgs reads an object, or a string that holds one.
func flexibleArgs(field string, raw json.RawMessage) (json.RawMessage, error) {
	if text, isString := jsonptr.Text(raw); isString {
		raw = json.RawMessage(strings.TrimSpace(string(text)))
	}
	if len(raw) == 0 || string(raw) == "null" {
		return nil, nil
	}
	if raw[0] != '{' {
		return nil, in(field, errors.New("want a JSON object, or a string that holds one"))
	}
	_, err := canon.Transform(raw)
	return raw, in(field, err)
}

func parseClaudeCode(data []byte) (call mcpCall, err error) {
	var hook struct {
		ToolName  string          `json:"tool_name"`
		Name      string          `json:"name"`
		ToolInput json.RawMessage `json:"tool_input"`
		Input     json.RawMessage `json:"input"`
		SessionID string          `json:"session_id"`
		Event     string          `json:"hook_event_name"`
	}
	if err := canon.Unmarshal(data, &hook); err != nil {
		return call, err
	}
	if len(hook.ToolInput) == 0 || string(hook.ToolInput) == "null" {
		hook.ToolInput = hook.Input
	}
	if call.Args, err = flexibleArgs("tool_input", hook.ToolInput); err != nil {
		return call, err
	}
	call.Name, call.Context.SessionID = claudeCodeName(cmp.Or(tidy.Lower(hook.ToolName), tidy.Lower(hook.Name))), hook.SessionID
	if event := tidy.Trim(hook.Event); event != "" {
		call.Context.AuthContext, err = canon.Marshal(map[string]string{"adapter": string(FormatClaudeCode), "hook_event_name": event})
	}

	strs := map[string]string{}
	jsonptr.Members(call.Args, func(key, value []byte) {
		text, _ := jsonptr.Text(value)
		strs[string(key)] = tidy.Trim(string(text))
	})
	target := func(kind TargetKind, operation string, keys ...string) {
		for _, key := range keys {
			if strs[key] != "" {
				call.Targets = append(call.Targets, mcpTarget{Kind: kind, Value: strs[key], Operation: operation})
				return
			}
		}
	}
	switch paths := []string{"path", "file_path", "filepath", "file"}; call.Name {
	case "tool.read":
		target(KindPath, "read", paths...)
		target(KindURL, "read", "url", "uri")
	case "tool.write":
		target(KindPath, "write", paths...)
		target(KindPath, "write", "notebook_path")
	case "tool.exec":
		target(KindOther, "execute", "command", "cmd", "script")
	case "tool.delegate":
		target(KindOther, "delegate", "task", "prompt", "description")
	}
	return call, err
}

func claudeCodeName(name string) string {
	switch strings.NewReplacer(" ", "", "_", "", "-", "").Replace(name) {
	case "read", "grep", "glob", "webfetch", "websearch":
		return "tool.read"
	case "write", "edit", "notebookedit":
		return "tool.write"
	case "bash":
		return "tool.exec"
	case "task":
		return "tool.delegate"
	}
	if name == "" || strings.Contains(name, ".") {
		return name
	}
	return "tool." + strings.NewReplacer(" ", "_", "-", "_").Replace(name)
}
