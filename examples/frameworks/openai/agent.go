package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openai/openai-go/v3"
)

const maxTurns = 10

type agent struct {
	client openai.Client
	tools  []tool
	paused folder
}

// A conversation holds the messages so far, and the calls that have no result yet.
type conversation struct {
	Messages []openai.ChatCompletionMessageParamUnion
	Open     []call
}

type call struct{ ID, Tool, Args string }

func (a *agent) ask(ctx context.Context, session, prompt string) (outcome, error) {
	return a.run(ctx, session, conversation{Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage(prompt)}})
}

// resume makes the paused calls again. The Guard knows whether they are approved.
func (a *agent) resume(ctx context.Context, session string) (outcome, error) {
	var c conversation
	if err := a.paused.load(session, &c); err != nil {
		return outcome{}, err
	}
	if err := a.answerCalls(ctx, &c); err != nil {
		return outcome{}, err
	}
	// Saved before the model is asked, so that a second try never repeats a call that ran.
	if err := a.paused.save(session, c); err != nil {
		return outcome{}, err
	}
	if len(c.Open) > 0 {
		return outcome{paused: true}, nil
	}
	got, err := a.run(ctx, session, c)
	return a.paused.settle(session, got, err)
}

func (a *agent) run(ctx context.Context, session string, c conversation) (outcome, error) {
	params := openai.ChatCompletionNewParams{Model: openai.ChatModelGPT5_4Mini}
	for _, t := range a.tools {
		params.Tools = append(params.Tools, openai.ChatCompletionFunctionTool(t.definition))
	}
	for range maxTurns {
		if err := a.answerCalls(ctx, &c); err != nil {
			return outcome{}, err
		}
		if len(c.Open) > 0 {
			return outcome{paused: true}, a.paused.save(session, c)
		}
		params.Messages = c.Messages
		completion, err := a.client.Chat.Completions.New(ctx, params)
		if err != nil {
			return outcome{}, err
		}
		if len(completion.Choices) == 0 {
			return outcome{}, errors.New("the model gave no answer")
		}
		message := completion.Choices[0].Message
		if len(message.ToolCalls) == 0 {
			return outcome{reply: message.Content}, nil
		}
		c.Messages = append(c.Messages, message.ToParam())
		for _, made := range message.ToolCalls {
			c.Open = append(c.Open, call{made.ID, made.Function.Name, made.Function.Arguments})
		}
	}
	return outcome{}, fmt.Errorf("the model has not replied in %d turns", maxTurns)
}

// answerCalls leaves open only the calls that wait for a person.
func (a *agent) answerCalls(ctx context.Context, c *conversation) error {
	var waiting []call
	for _, open := range c.Open {
		i := slices.IndexFunc(a.tools, func(t tool) bool { return t.definition.Name == open.Tool })
		if i < 0 {
			c.Messages = append(c.Messages, openai.ToolMessage("There is no such tool.", open.ID))
			continue
		}
		text, paused, err := a.tools[i].answer(ctx, open.Args)
		switch {
		case err != nil:
			return err
		case paused:
			waiting = append(waiting, open)
		default:
			c.Messages = append(c.Messages, openai.ToolMessage(text, open.ID))
		}
	}
	c.Open = waiting
	return nil
}
