package chatapi

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"

	openai "github.com/sashabaranov/go-openai"
)

// A reply is one answer of the model, put together from the chunks of its stream.
type reply struct {
	text      strings.Builder
	reasoning strings.Builder
	calls     []*toolCall
	finish    openai.FinishReason
	model     string
	usage     *openai.Usage
}

type toolCall struct {
	index int
	given string // the server's id, which may be missing or repeated
	id    string
	name  string
	args  strings.Builder
}

func (c *toolCall) arguments() string { return cmp.Or(strings.TrimSpace(c.args.String()), "{}") }

// add takes in a chunk, and returns its new text and reasoning.
func (r *reply) add(chunk openai.ChatCompletionStreamResponse) (text, reasoning string) {
	r.model = cmp.Or(chunk.Model, r.model)
	r.usage = cmp.Or(chunk.Usage, r.usage) // some servers send the total so far with each chunk
	if len(chunk.Choices) == 0 {
		return "", ""
	}
	choice := chunk.Choices[0]
	r.finish = cmp.Or(choice.FinishReason, r.finish)
	for _, part := range choice.Delta.ToolCalls {
		call := r.callFor(part)
		call.name = cmp.Or(call.name, part.Function.Name)
		call.args.WriteString(part.Function.Arguments)
	}
	text = choice.Delta.Content + choice.Delta.Refusal
	r.text.WriteString(text)
	r.reasoning.WriteString(choice.Delta.ReasoningContent)
	return text, choice.Delta.ReasoningContent
}

// callFor finds the call that a part continues, or begins one. Some servers give
// every call the same index or none, and some give no id.
func (r *reply) callFor(part openai.ToolCall) *toolCall {
	index := 0
	if part.Index != nil {
		index = *part.Index
	}
	for _, call := range slices.Backward(r.calls) {
		if call.index != index {
			continue
		}
		if call.continuedBy(part) {
			return call
		}
		break
	}
	call := &toolCall{index: index, given: part.ID, id: part.ID}
	if call.id == "" || slices.ContainsFunc(r.calls, func(other *toolCall) bool { return other.id == call.id }) {
		call.id = "call_" + rand.Text()
	}
	r.calls = append(r.calls, call)
	return call
}

func (c *toolCall) continuedBy(part openai.ToolCall) bool {
	if part.Function.Name == "" || c.name == "" {
		return true
	}
	if part.ID != "" {
		return part.ID == c.given
	}
	return !json.Valid([]byte(c.args.String()))
}

// message returns the reply as later requests repeat it.
func (r *reply) message() openai.ChatCompletionMessage {
	m := openai.ChatCompletionMessage{Role: openai.ChatMessageRoleAssistant, Content: r.text.String()}
	if len(r.calls) == 0 {
		m.Content = cmp.Or(m.Content, "(no reply)")
		return m
	}
	m.ReasoningContent = r.reasoning.String() // servers that send it want it back with the calls
	for _, call := range r.calls {
		args := call.arguments()
		if !strings.HasPrefix(args, "{") || !json.Valid([]byte(args)) {
			args = "{}" // some servers refuse a conversation with broken arguments in it
		}
		function := openai.FunctionCall{Name: cmp.Or(call.name, "unnamed"), Arguments: args}
		m.ToolCalls = append(m.ToolCalls, openai.ToolCall{ID: call.id, Type: openai.ToolTypeFunction, Function: function})
	}
	return m
}
