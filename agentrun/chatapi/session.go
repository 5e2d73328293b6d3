package chatapi

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	openai "github.com/sashabaranov/go-openai"

	"github.com/toolgate/toolgate/agentrun"
)

// A session is one node's conversation, which the API does not keep.
type session struct {
	opts     Options
	messages []openai.ChatCompletionMessage // without the system message
	noUsage  bool                           // the server refuses stream_options
}

func (s *session) Remembers(agentrun.Node) bool { return len(s.messages) > 0 }

func (*session) Close() error { return nil }

func (s *session) Turn(ctx context.Context, t *agentrun.Turn) (string, error) {
	if !t.Resume {
		s.messages = nil
	}
	s.messages = append(s.messages, openai.ChatCompletionMessage{Role: openai.ChatMessageRoleUser, Content: t.Task})
	for range s.opts.MaxSteps {
		answer, err := s.ask(ctx, t)
		if err != nil {
			return "", err
		}
		s.messages = append(s.messages, answer.message())
		if len(answer.calls) == 0 {
			return answer.text.String(), nil
		}
		if answer.text.Len() > 0 {
			t.Say("\n")
		}
		if err := s.runCalls(t, answer.calls); err != nil {
			return "", err
		}
	}
	return "", fmt.Errorf("the model was not done after %d replies, which is the limit for a turn", s.opts.MaxSteps)
}

// runCalls answers every call, even in a turn that is cut short: the API refuses a
// conversation in which a call has no result.
func (s *session) runCalls(t *agentrun.Turn, calls []*toolCall) error {
	var wanted []agentrun.ProviderCall
	for _, call := range calls {
		wanted = append(wanted, agentrun.ProviderCall{ID: call.id, Name: call.name, Args: json.RawMessage(call.arguments())})
	}
	reports, err := t.CallTools(wanted)
	for i, call := range calls {
		content := "The turn was interrupted. The next message says what came of this call."
		if i < len(reports) {
			content = describe(reports[i])
		}
		s.messages = append(s.messages, openai.ChatCompletionMessage{Role: openai.ChatMessageRoleTool, ToolCallID: call.id, Content: content})
	}
	return err
}

// describe never returns "", which the API takes for a missing result.
func describe(report agentrun.ToolReport) string {
	if report.Result.OK {
		return cmp.Or(report.Result.Output, "(no output)")
	}
	return strings.TrimSpace("Failed: " + report.Error + "\n" + report.Result.Output)
}

func (s *session) request(t *agentrun.Turn) openai.ChatCompletionRequest {
	system := openai.ChatCompletionMessage{Role: openai.ChatMessageRoleSystem, Content: t.Briefing}
	request := openai.ChatCompletionRequest{
		Model:           s.opts.Model,
		Messages:        append([]openai.ChatCompletionMessage{system}, s.messages...),
		ReasoningEffort: s.opts.ReasoningEffort,
	}
	if !s.noUsage {
		request.StreamOptions = &openai.StreamOptions{IncludeUsage: true}
	}
	for _, tool := range t.Tools() {
		function := &openai.FunctionDefinition{Name: tool.Name, Description: tool.Description, Parameters: tool.Parameters}
		request.Tools = append(request.Tools, openai.Tool{Type: openai.ToolTypeFunction, Function: function})
	}
	return request
}

// shorten forgets the older half of the turns or, when only this turn is left, of
// its results. It reports whether there was anything to forget.
func (s *session) shorten() bool {
	const dropped = "(dropped to make room; call again if you need it)"
	var turns, results []int
	for i, m := range s.messages {
		if m.Role == openai.ChatMessageRoleUser {
			turns = append(turns, i)
		}
		if m.Role == openai.ChatMessageRoleTool && len(m.Content) > len(dropped) {
			results = append(results, i)
		}
	}
	if len(turns) > 1 {
		s.messages = slices.Delete(s.messages, 0, turns[len(turns)/2])
		return true
	}
	for _, i := range results[:len(results)/2] {
		s.messages[i].Content = dropped
	}
	return len(results) > 1
}
