package hookwire

import (
	"cmp"
	"encoding/json"
	"strings"
)

// A Status is what an event shows of how a tool ended.
type Status int

// The statuses.
const (
	// Unclear means that the event shows neither success nor failure.
	Unclear Status = iota
	Succeeded
	Failed
)

// An Ending is what an event after the tool says.
type Ending struct {
	Status Status
	// Result is what the model is about to see. It is nil if there is only an Error.
	Result json.RawMessage
	// Error is the text of a failure that the agent reports apart from a result.
	Error string
}

func readEnding(e *Event, m *members) Ending {
	if strings.HasSuffix(e.Name, "Failure") {
		return Ending{Status: Failed, Error: errorText(m.value("error", "error_message"))}
	}
	switch e.Agent {
	case Codex:
		return codexEnding(e.Tool, m.value("tool_response"))
	case Gemini:
		return geminiEnding(e, membersOf(m.value("tool_response")))
	case Copilot:
		return copilotEnding(e, membersOf(m.value("toolResult", "tool_result")))
	}

	// Claude Code and Cursor have another event for a failure.
	result := m.value("tool_response", "tool_output")
	status := statusIn(e, result, Succeeded)
	inBackground := string(membersOf(e.Args).value("run_in_background")) == "true"
	if status == Succeeded && inBackground {
		status = Unclear
	}
	return Ending{Status: status, Result: result}
}

// statusIn reads the marks of success and failure in a result that is an object,
// or a string that holds one. With no mark the status is otherwise.
func statusIn(e *Event, result []byte, otherwise Status) Status {
	text, isText := textOf(result)
	if isText {
		result = []byte(text)
	}
	m := membersOf(result)
	if string(m.value("isError", "is_error")) == "true" {
		return Failed
	}
	if !e.RunsShellLine() {
		return otherwise // any other member may be the tool's data
	}
	code := string(m.value("exit_code", "exitCode"))
	switch {
	case string(m.value("interrupted")) == "true" || code != "" && code != "0":
		return Failed
	case m.has("backgroundTaskId"):
		return Unclear
	case code == "0" && !isText: // a command can print such text itself
		return Succeeded
	}
	return otherwise
}

// codexEnding trusts only what shows success, since a failure gets the same event.
func codexEnding(tool string, result json.RawMessage) Ending {
	otherwise := Unclear
	text, _ := textOf(result)
	isMCPResult := strings.HasPrefix(tool, "mcp__") && membersOf(result).has("content", "structuredContent")
	if isMCPResult || tool == "apply_patch" && strings.HasPrefix(text, "Success.") {
		otherwise = Succeeded
	}
	return Ending{Status: statusIn(&Event{Tool: tool}, result, otherwise), Result: result}
}

func geminiEnding(e *Event, response *members) Ending {
	ending := Ending{Status: Succeeded, Result: response.value("llmContent")}
	switch {
	case response.has("error"):
		ending.Status = Failed
		ending.Error = errorText(response.value("error"))
	case ending.Result == nil:
		ending.Status = Unclear
	case e.RunsShellLine():
		ending.Status = statusInShellText(e, ending.Result)
	}
	return ending
}

func copilotEnding(e *Event, result *members) Ending {
	ending := Ending{Status: Failed, Result: result.value("textResultForLlm", "text_result_for_llm")}
	switch result.text("resultType", "result_type") {
	case "":
		ending.Status = Unclear
	case "success":
		ending.Status = Succeeded
		if e.RunsShellLine() {
			ending.Status = statusInShellText(e, ending.Result)
		}
	}
	return ending
}

// statusInShellText is for agents whose shell tool succeeds whatever its command
// does, and tells of the exit in a line of the text.
func statusInShellText(e *Event, result []byte) Status {
	text, _ := textOf(result)
	for line := range strings.Lines(strings.ToLower(text)) {
		line = strings.Trim(line, "<> \r\n")
		for _, label := range []string{"exit code:", "exited with exit code", "signal:"} {
			value, found := strings.CutPrefix(line, label)
			value = strings.TrimSpace(value)
			if found && value != "0" && value != "(none)" {
				return Failed
			}
		}
		if strings.HasPrefix(line, "command was cancelled") || strings.HasPrefix(line, "command was automatically cancelled") {
			return Failed
		}
	}
	args := membersOf(e.Args)
	if string(args.value("is_background", "detach")) == "true" || args.text("mode") == "async" {
		return Unclear
	}
	return Succeeded
}

// errorText reads an error that is a string, or an object with a message.
func errorText(value []byte) string {
	text, _ := textOf(value)
	return cmp.Or(text, membersOf(value).text("message"), string(value))
}
