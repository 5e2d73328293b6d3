package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"strings"

	"github.com/firebase/genkit/go/ai"
	"github.com/firebase/genkit/go/genkit"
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
		return move{tool: "refund", args: `{"order":"A1","cents":40000}`}
	case strings.Contains(result, "Open a ticket instead"):
		return move{tool: "open_ticket", args: `{"order":"A1"}`}
	}
	return move{reply: result}
}

// defineScripted makes a script a model, and returns its name.
func defineScripted(g *genkit.Genkit, s script) string {
	options := &ai.ModelOptions{Supports: &ai.ModelSupports{Multiturn: true, Tools: true}}
	return genkit.DefineModel(g, "scripted/model", options, s.generate).Name()
}

func (s script) generate(_ context.Context, request *ai.ModelRequest, _ ai.ModelStreamCallback) (*ai.ModelResponse, error) {
	result := ""
	if last := request.Messages[len(request.Messages)-1].Content[0]; last.IsToolResponse() {
		encoded, err := json.Marshal(last.ToolResponse.Output)
		if err != nil {
			return nil, err
		}
		result = string(encoded)
		if text, isText := last.ToolResponse.Output.(string); isText {
			result = text
		}
	}
	next := s(request.Messages[0].Text(), result)
	part := ai.NewTextPart(next.reply)
	if next.tool != "" {
		call := &ai.ToolRequest{Name: next.tool, Ref: rand.Text()}
		if err := json.Unmarshal([]byte(next.args), &call.Input); err != nil {
			return nil, err
		}
		part = ai.NewToolRequestPart(call)
	}
	return &ai.ModelResponse{Request: request, Message: ai.NewModelMessage(part), FinishReason: ai.FinishReasonStop}, nil
}
