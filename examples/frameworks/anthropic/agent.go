package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/anthropics/anthropic-sdk-go/v2"
)

type agent struct {
	client anthropic.Client
	tools  []anthropic.BetaTool
	paused folder
}

func (a *agent) ask(ctx context.Context, session, prompt string) (outcome, error) {
	return a.run(ctx, session, []anthropic.BetaMessageParam{anthropic.NewBetaUserMessage(anthropic.NewBetaTextBlock(prompt))})
}

// resume makes the paused calls again. The Guard knows whether they are approved.
func (a *agent) resume(ctx context.Context, session string) (outcome, error) {
	var messages []anthropic.BetaMessageParam
	if err := a.paused.load(session, &messages); err != nil {
		return outcome{}, err
	}
	got, err := a.run(ctx, session, messages)
	return a.paused.settle(session, got, err)
}

func (a *agent) run(ctx context.Context, session string, messages []anthropic.BetaMessageParam) (outcome, error) {
	ctx, stop, cancel := withBrake(ctx)
	defer cancel(nil)
	if err := a.repeatPausedCalls(ctx, messages); err != nil {
		return outcome{}, err
	}
	if len(messages) > 1 {
		// Saved before the model is asked, so that a second try never repeats a call that ran.
		if err := a.paused.save(session, messages); err != nil {
			return outcome{}, err
		}
	}
	runner := a.client.Beta.Messages.NewToolRunner(a.tools, anthropic.BetaToolRunnerParams{
		BetaMessageNewParams: anthropic.BetaMessageNewParams{Model: anthropic.ModelClaudeSonnet5_5, MaxTokens: 4096, Messages: messages},
		MaxIterations:        10,
		DisableThread:        true, // the conversation is kept here
	}, stop)
	last, err := runner.RunToCompletion(ctx)
	if errors.Is(context.Cause(ctx), errPaused) {
		return outcome{paused: true}, a.paused.save(session, runner.Messages())
	}
	if err != nil {
		return outcome{}, cmp.Or(context.Cause(ctx), err)
	}
	var reply strings.Builder
	for _, block := range last.Content {
		reply.WriteString(block.Text)
	}
	return outcome{reply: reply.String()}, nil
}

// repeatPausedCalls replaces each result that stands for a pause. A paused
// conversation ends with the model's calls, and then their results.
func (a *agent) repeatPausedCalls(ctx context.Context, messages []anthropic.BetaMessageParam) error {
	if len(messages) < 2 {
		return nil
	}
	calls := map[string]*anthropic.BetaToolUseBlockParam{}
	for _, block := range messages[len(messages)-2].OfAssistant.Content {
		if block.OfToolUse != nil {
			calls[block.OfToolUse.ID] = block.OfToolUse
		}
	}
	for _, block := range messages[len(messages)-1].OfUser.Content {
		result := block.OfToolResult
		if !result.IsError.Value || result.Content[0].OfText.Text != "Error: "+errPaused.Error() {
			continue
		}
		call := calls[result.ToolUseID]
		i := slices.IndexFunc(a.tools, func(t anthropic.BetaTool) bool { return t.Name() == call.Name })
		if i < 0 {
			return fmt.Errorf("the paused tool %s is gone", call.Name)
		}
		args, err := json.Marshal(call.Input)
		if err != nil {
			return err
		}
		content, err := a.tools[i].Execute(ctx, args)
		*result = anthropic.BetaToolResultBlockParam{ToolUseID: call.ID, Content: content}
		if err != nil {
			*result = anthropic.NewBetaToolResultTextBlockParam(call.ID, "Error: "+err.Error(), true)
		}
	}
	return nil
}
