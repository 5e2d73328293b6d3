package main

import (
	"context"
	"crypto/rand"
	"strings"

	"github.com/cloudwego/eino/components/model"
	"github.com/cloudwego/eino/schema"
)

// A move is what a scripted model does next: it calls a tool, or else it replies.
type move struct{ tool, args, reply string }

// A script stands in for a model. result is the newest tool result, if there is one.
type script func(prompt, result string) move

func clerk(_, result string) move {
	switch {
	case result == "":
		return move{tool: "get_order", args: `{"order":"A1"}`}
	case strings.Contains(result, "[REDACTED]"):
		return move{tool: "track_parcel", args: `{"order":"A1"}`}
	case strings.Contains(result, "Lost."):
		return move{tool: "refund", args: `{"order":"A1","cents":40000}`}
	case strings.Contains(result, "Open a ticket instead"):
		return move{tool: "open_ticket", args: `{"order":"A1"}`}
	}
	return move{reply: result}
}

// Generate makes a script one of Eino's chat models.
func (s script) Generate(_ context.Context, messages []*schema.Message, _ ...model.Option) (*schema.Message, error) {
	result := ""
	if last := messages[len(messages)-1]; last.Role == schema.Tool {
		result = last.Content
		for _, part := range last.UserInputMultiContent {
			result += part.Text
		}
	}
	next := s(messages[0].Content, result)
	if next.tool == "" {
		return schema.AssistantMessage(next.reply, nil), nil
	}
	call := schema.ToolCall{ID: rand.Text(), Function: schema.FunctionCall{Name: next.tool, Arguments: next.args}}
	return schema.AssistantMessage("", []schema.ToolCall{call}), nil
}

// Stream gives the whole message as one piece.
func (s script) Stream(ctx context.Context, messages []*schema.Message, _ ...model.Option) (*schema.StreamReader[*schema.Message], error) {
	message, err := s.Generate(ctx, messages)
	return schema.StreamReaderFromArray([]*schema.Message{message}), err
}
