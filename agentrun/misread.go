package agentrun

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// unreadableCall stands for the tool's name where a call was not understood.
const unreadableCall = "unreadable_call"

const (
	maxMisreadTurns = 3 // in a row, that a node is given to write its call again
	maxMisreadCalls = 8 // that one reply is told about
	maxExcerpt      = 160
)

// callAttempt finds the start of what was meant as a call: the wrapper's key after
// a brace or at the start of a line, a tag, or a call that has no wrapper.
var callAttempt = regexp.MustCompile(`(?m)\{\s*["']?(?:tool_call|toolCall)s?["']?\s*:` +
	`|^[ \t]*"(?:tool_call|toolCall)"\s*:` +
	`|<tool_call>` +
	`|^[ \t]*\{\s*"(?:name|tool)"\s*:\s*"(?:` + hostToolPattern + `)"`)

const hostToolPattern = toolSpawnNode + "|" + toolCreateEdge + "|" + toolSendHandoff + "|" + toolTodoWrite + "|" + toolFinish + "|" +
	toolCommand + "|" + toolReadFile + "|" + toolListFiles + "|" + toolWriteFile + "|" + toolDeleteFile

// misreadCalls says, for each attempt at a call that is left in a reply's text,
// why it is none. Such a call is never guessed at and run: it may be a quotation.
func misreadCalls(text string) []string {
	var faults []string
	readTo := 0
	for _, match := range callAttempt.FindAllStringIndex(text, maxMisreadCalls) {
		start := match[0]
		if start < readTo || strings.HasPrefix(text[start:], callLineForm) {
			continue
		}
		cause, length := diagnoseCall(text, start)
		readTo = start + length
		excerpt := strings.Join(strings.Fields(text[start:min(start+maxExcerpt, len(text))]), " ")
		faults = append(faults, fmt.Sprintf("not understood, so nothing ran: %s. It began %q. To make the call, write it again on one line of its own, as %s",
			cause, strings.ToValidUTF8(excerpt, ""), callLineForm))
	}
	return faults
}

// diagnoseCall names the fault of the attempt at start, and gives its length if it is JSON.
func diagnoseCall(text string, start int) (cause string, length int) {
	attempt := text[start:]
	switch strings.TrimSpace(attempt)[0] {
	case '<':
		return "a call takes no tags", 0
	case '"':
		return "the call lacks its opening brace", 0
	}
	decoder := json.NewDecoder(strings.NewReader(attempt))
	var value json.RawMessage
	if err := decoder.Decode(&value); err != nil {
		return syntaxFault(attempt, err), 0
	}
	length = int(decoder.InputOffset())
	before := text[strings.LastIndexByte(text[:start], '\n')+1 : start]
	after, _, _ := strings.Cut(attempt[length:], "\n")
	_, wellFormed := parseCallLine(string(value))
	switch {
	case !wellFormed:
		return `a call needs "tool_call" around a "name" and an object of "args"`, length
	case strings.Contains(string(value), "\n"):
		return "the call is spread over several lines", length
	case strings.TrimSpace(before) != "":
		return "there is other text before the call on its line", length
	default:
		return fmt.Sprintf("the call is followed by %.20q on its line", strings.TrimSpace(after)), length
	}
}

func syntaxFault(attempt string, err error) string {
	firstLine, _, _ := strings.Cut(attempt, "\n")
	lineErr := json.NewDecoder(strings.NewReader(firstLine)).Decode(new(json.RawMessage))
	lineEndsEarly := errors.Is(lineErr, io.ErrUnexpectedEOF) && strings.HasSuffix(strings.TrimSpace(firstLine), "}")
	if lineEndsEarly || errors.Is(err, io.ErrUnexpectedEOF) {
		return "the call lacks a closing brace"
	}
	return "the call is not valid JSON (" + err.Error() + ")"
}

// reportMisread logs each fault as a failed call, which the next prompt tells of.
func (t *turn) reportMisread(faults []string) {
	if len(faults) == 0 {
		t.w.misreadTurns = 0
		return
	}
	t.w.misreadTurns++
	for _, fault := range faults {
		call := ToolCall{newID(), unreadableCall, json.RawMessage("{}")}
		t.emit(ToolProposed{Tool: call, Host: true}, ToolCompleted{ToolID: call.ID, Error: &ToolFailure{fault}})
	}
}
