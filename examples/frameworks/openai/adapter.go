package main

import (
	"context"
	"encoding/json"

	"github.com/openai/openai-go/v3"

	"github.com/toolgate/toolgate"
)

// A tool is a function behind the Guard, with what the model is told of it.
type tool struct {
	definition openai.FunctionDefinitionParam
	run        func(context.Context, json.RawMessage) (any, error)
}

// guarded hands the Guard the model's own text, and decodes only what it has allowed.
func guarded[In, Out any](guard *toolgate.Guard, definition openai.FunctionDefinitionParam, fn func(context.Context, In) (Out, error)) tool {
	run := toolgate.Func(guard, definition.Name, func(ctx context.Context, args json.RawMessage) (any, error) {
		in, err := toolgate.DecodeArgs[In](args)
		if err != nil {
			return nil, err
		}
		return fn(ctx, in)
	})
	return tool{definition, run}
}

// answer returns what to tell the model, unless the call waits for a person.
func (t tool) answer(ctx context.Context, args string) (text string, paused bool, err error) {
	result, err := t.run(ctx, json.RawMessage(args))
	if err != nil {
		advice := toolgate.Advise(err)
		if advice.Next == toolgate.Fail {
			return "", false, err
		}
		return advice.Text, advice.Next == toolgate.Pause, nil
	}
	if text, isText := result.(string); isText {
		return text, false, nil
	}
	encoded, err := json.Marshal(result)
	return string(encoded), false, err
}
