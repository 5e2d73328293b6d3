package main

import (
	"context"

	"github.com/firebase/genkit/go/ai"
	"github.com/firebase/genkit/go/genkit"

	"github.com/toolgate/toolgate"
)

// A pause is the metadata of an interrupt.
type pause struct {
	RequestID string `json:"request_id"`
}

// defineTool is genkit.DefineTool behind the Guard. Genkit has no hook around tools,
// so define every tool with it. The output has no schema, since a refusal or a
// redacted result would not fit one.
func defineTool[In, Out any](g *genkit.Genkit, guard *toolgate.Guard, name, description string, fn func(context.Context, In) (Out, error)) ai.ToolRef {
	run := toolgate.Func(guard, name, func(ctx context.Context, in In) (any, error) { return fn(ctx, in) })
	return genkit.DefineTool(g, name, description, func(ctx *ai.ToolContext, in In) (any, error) {
		result, err := run(ctx, in)
		if err == nil {
			return result, nil
		}
		advice := toolgate.Advise(err)
		switch advice.Next {
		case toolgate.Continue:
			return advice.Text, nil
		case toolgate.Pause:
			return nil, ai.InterruptWith(ctx, pause{advice.RequestID})
		}
		return nil, err
	})
}
