package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/cloudwego/eino/compose"
	"github.com/cloudwego/eino/schema"
)

// The other three kinds of tool. A stream is read to its end before the model sees
// any of it, since a secret may lie across two pieces.

func (a adapter) streamable(next compose.StreamableToolEndpoint) compose.StreamableToolEndpoint {
	whole := a.invokable(func(ctx context.Context, in *compose.ToolInput) (*compose.ToolOutput, error) {
		out, err := next(ctx, in)
		if err != nil {
			return nil, err
		}
		pieces, err := drain(out.Result)
		return &compose.ToolOutput{Result: strings.Join(pieces, "")}, err
	})
	return func(ctx context.Context, in *compose.ToolInput) (*compose.StreamToolOutput, error) {
		out, err := whole(ctx, in)
		if err != nil {
			return nil, err
		}
		return &compose.StreamToolOutput{Result: schema.StreamReaderFromArray([]string{out.Result})}, nil
	}
}

// enhancedInvokable shows the policy's rules the result's text, or a JSON list if it has
// several. Other parts, such as images, go with the text or are withheld with it.
func (a adapter) enhancedInvokable(next compose.EnhancedInvokableToolEndpoint) compose.EnhancedInvokableToolEndpoint {
	return func(ctx context.Context, in *compose.ToolInput) (*compose.EnhancedInvokableToolOutput, error) {
		var others []schema.ToolOutputPart
		text, err := a.do(ctx, in, func(ctx context.Context, in *compose.ToolInput) (string, error) {
			out, err := next(ctx, in)
			if err != nil || out.Result == nil {
				return "", err
			}
			var texts []string
			for _, part := range out.Result.Parts {
				if part.Type == schema.ToolPartTypeText {
					texts = append(texts, part.Text)
				} else {
					others = append(others, part)
				}
			}
			if len(texts) < 2 {
				return strings.Join(texts, ""), nil
			}
			list, err := json.Marshal(texts)
			return string(list), err
		})
		if err != nil {
			others = nil
			text, err = explain(ctx, err)
		}
		result := &schema.ToolResult{Parts: others}
		if text != "" {
			result = textResult(text)
			result.Parts = append(result.Parts, others...)
		}
		return &compose.EnhancedInvokableToolOutput{Result: result}, err
	}
}

func (a adapter) enhancedStreamable(next compose.EnhancedStreamableToolEndpoint) compose.EnhancedStreamableToolEndpoint {
	whole := a.enhancedInvokable(func(ctx context.Context, in *compose.ToolInput) (*compose.EnhancedInvokableToolOutput, error) {
		out, err := next(ctx, in)
		if err != nil {
			return nil, err
		}
		pieces, err := drain(out.Result)
		if err != nil {
			return nil, err
		}
		result, err := schema.ConcatToolResults(pieces)
		return &compose.EnhancedInvokableToolOutput{Result: result}, err
	})
	return func(ctx context.Context, in *compose.ToolInput) (*compose.EnhancedStreamableToolOutput, error) {
		out, err := whole(ctx, in)
		if err != nil {
			return nil, err
		}
		return &compose.EnhancedStreamableToolOutput{Result: schema.StreamReaderFromArray([]*schema.ToolResult{out.Result})}, nil
	}
}

func textResult(text string) *schema.ToolResult {
	return &schema.ToolResult{Parts: []schema.ToolOutputPart{{Type: schema.ToolPartTypeText, Text: text}}}
}

func drain[T any](stream *schema.StreamReader[T]) ([]T, error) {
	defer stream.Close()
	var pieces []T
	for {
		piece, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return pieces, nil
		}
		if err != nil {
			return nil, err
		}
		pieces = append(pieces, piece)
	}
}
