package main

import (
	"context"

	"github.com/cloudwego/eino/adk"
	"github.com/cloudwego/eino/components/model"
	"github.com/cloudwego/eino/compose"
)

type agent struct{ runner *adk.Runner }

func newAgent(ctx context.Context, chat model.BaseChatModel, tools compose.ToolsNodeConfig, paused folder) (*agent, error) {
	support, err := adk.NewChatModelAgent(ctx, &adk.ChatModelAgentConfig{
		Name:        "support",
		Description: "Helps a shop's staff with orders.",
		Model:       chat,
		ToolsConfig: adk.ToolsConfig{ToolsNodeConfig: tools},
	})
	if err != nil {
		return nil, err
	}
	return &agent{adk.NewRunner(ctx, adk.RunnerConfig{Agent: support, EnableStreaming: true, CheckPointStore: paused})}, nil
}

func (a *agent) ask(ctx context.Context, session, prompt string) (outcome, error) {
	return follow(a.runner.Query(ctx, prompt, adk.WithCheckPointID(session)))
}

// resume makes the paused calls again. The Guard knows whether they are approved.
func (a *agent) resume(ctx context.Context, session string) (outcome, error) {
	events, err := a.runner.Resume(ctx, session)
	if err != nil {
		return outcome{}, err
	}
	return follow(events)
}

func follow(events *adk.AsyncIterator[*adk.AgentEvent]) (outcome, error) {
	var got outcome
	for {
		event, more := events.Next()
		switch {
		case !more:
			return got, nil
		case event.Err != nil:
			return outcome{}, event.Err
		case event.Action != nil && event.Action.Interrupted != nil:
			got = outcome{paused: true}
		case event.Output != nil && event.Output.MessageOutput != nil:
			message, err := event.Output.MessageOutput.GetMessage()
			if err != nil {
				return outcome{}, err
			}
			got.reply = message.Content
		}
	}
}
