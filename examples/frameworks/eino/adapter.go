package main

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"

	"github.com/cloudwego/eino/components/tool"
	"github.com/cloudwego/eino/compose"

	"github.com/toolgate/toolgate"
)

// guardTools puts every tool of a node behind the Guard. Eino has a hook for each of
// its four kinds of tool, and a kind that has none runs unguarded.
func guardTools(guard *toolgate.Guard, node compose.ToolsNodeConfig) compose.ToolsNodeConfig {
	a := adapter{guard: guard, names: map[string]string{}}
	for name, aliases := range node.ToolAliases {
		for _, alias := range aliases.NameAliases {
			a.names[alias] = name
		}
	}
	if node.UnknownToolsHandler != nil {
		node.UnknownToolsHandler = a.unknown(node.UnknownToolsHandler)
	}
	// Last is innermost among the node's. An ADK agent puts its own Middlewares and
	// Handlers further in, so those must not change a call.
	node.ToolCallMiddlewares = append(slices.Clone(node.ToolCallMiddlewares), compose.ToolMiddleware{
		Invokable:          a.invokable,
		Streamable:         a.streamable,
		EnhancedInvokable:  a.enhancedInvokable,
		EnhancedStreamable: a.enhancedStreamable,
	})
	return node
}

type adapter struct {
	guard *toolgate.Guard
	names map[string]string // by alias, since a hook gets the name that the model used
}

// do runs a tool on the arguments that were judged, and returns its text after the policy's rules.
func (a adapter) do(ctx context.Context, in *compose.ToolInput, run func(context.Context, *compose.ToolInput) (string, error)) (string, error) {
	guarded := toolgate.Func(a.guard, cmp.Or(a.names[in.Name], in.Name), func(ctx context.Context, args json.RawMessage) (string, error) {
		judged := *in
		judged.Arguments = string(args)
		return run(ctx, &judged)
	})
	return guarded(ctx, json.RawMessage(in.Arguments))
}

// explain turns an error into words for the model, an interrupt or the run's failure.
func explain(ctx context.Context, err error) (string, error) {
	advice := toolgate.Advise(err)
	switch advice.Next {
	case toolgate.Continue:
		return advice.Text, nil
	case toolgate.Pause:
		return "", tool.Interrupt(ctx, advice.RequestID)
	}
	return "", err
}

func (a adapter) invokable(next compose.InvokableToolEndpoint) compose.InvokableToolEndpoint {
	return func(ctx context.Context, in *compose.ToolInput) (*compose.ToolOutput, error) {
		text, err := a.do(ctx, in, func(ctx context.Context, in *compose.ToolInput) (string, error) {
			out, err := next(ctx, in)
			if err != nil {
				return "", err
			}
			return out.Result, nil
		})
		if err != nil {
			text, err = explain(ctx, err)
		}
		return &compose.ToolOutput{Result: text}, err
	}
}

type unknownToolsHandler = func(ctx context.Context, name, args string) (string, error)

// unknown guards the handler of names that are not registered. Eino calls it past
// every hook, and a host may dispatch tools from it.
func (a adapter) unknown(handler unknownToolsHandler) unknownToolsHandler {
	guarded := a.invokable(func(ctx context.Context, in *compose.ToolInput) (*compose.ToolOutput, error) {
		text, err := handler(ctx, in.Name, in.Arguments)
		return &compose.ToolOutput{Result: text}, err
	})
	return func(ctx context.Context, name, args string) (string, error) {
		out, err := guarded(ctx, &compose.ToolInput{Name: name, Arguments: args})
		return out.Result, err
	}
}
