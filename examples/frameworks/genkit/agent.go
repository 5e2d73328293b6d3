package main

import (
	"context"
	"fmt"

	"github.com/firebase/genkit/go/ai"
	"github.com/firebase/genkit/go/genkit"
)

type agent struct {
	genkit *genkit.Genkit
	model  string
	tools  []ai.ToolRef
	paused folder
}

func (a *agent) ask(ctx context.Context, session, prompt string) (outcome, error) {
	return a.run(ctx, session, []*ai.Message{ai.NewUserTextMessage(prompt)})
}

// resume makes the paused calls again. The Guard knows whether they are approved.
// Genkit's own restart fails the run if a call pauses once more, and loses the
// results of the others, so the calls are made here and Genkit is given the results.
func (a *agent) resume(ctx context.Context, session string) (outcome, error) {
	var messages []*ai.Message
	if err := a.paused.load(session, &messages); err != nil {
		return outcome{}, err
	}
	var results []*ai.Part
	waiting := false
	for _, part := range messages[len(messages)-1].Content {
		if !part.IsToolRequest() {
			continue
		}
		output, done := part.Metadata[pendingOutput]
		if !done {
			tool := genkit.LookupTool(a.genkit, part.ToolRequest.Name)
			if tool == nil {
				return outcome{}, fmt.Errorf("the paused tool %s is gone", part.ToolRequest.Name)
			}
			var err error
			output, err = tool.RunRaw(ctx, part.ToolRequest.Input)
			if interrupted, _ := ai.IsToolInterruptError(err); interrupted {
				waiting = true
				continue
			}
			if err != nil {
				return outcome{}, err
			}
			part.Metadata = map[string]any{pendingOutput: output}
		}
		results = append(results, ai.NewResponseForToolRequest(part, output))
	}
	// Saved before the model is asked, so that a second try never repeats a call that ran.
	if err := a.paused.save(session, messages); err != nil {
		return outcome{}, err
	}
	if waiting {
		return outcome{paused: true}, nil
	}
	got, err := a.run(ctx, session, append(messages, ai.NewMessage(ai.RoleTool, nil, results...)))
	return a.paused.settle(session, got, err)
}

// pendingOutput is where Genkit keeps the result of a call whose turn was interrupted.
const pendingOutput = "pendingOutput"

func (a *agent) run(ctx context.Context, session string, messages []*ai.Message) (outcome, error) {
	response, err := genkit.Generate(ctx, a.genkit, ai.WithModelName(a.model), ai.WithTools(a.tools...), ai.WithMessages(messages...), ai.WithMaxTurns(10))
	if err != nil {
		return outcome{}, err
	}
	if len(response.Interrupts()) > 0 {
		return outcome{paused: true}, a.paused.save(session, response.History())
	}
	return outcome{reply: response.Text()}, nil
}
