package main

import (
	"context"
	"fmt"

	"github.com/firebase/genkit/go/ai"
	"github.com/firebase/genkit/go/genkit"
	"github.com/firebase/genkit/go/plugins/compat_oai/openai"

	"github.com/toolgate/toolgate"
)

func shopAgent(ctx context.Context, guard *toolgate.Guard, apiKey string, paused folder) (*agent, error) {
	a := &agent{paused: paused}
	if apiKey == "" {
		a.genkit = genkit.Init(ctx)
		a.model = defineScripted(a.genkit, clerk)
	} else {
		a.genkit = genkit.Init(ctx, genkit.WithPlugins(&openai.OpenAI{APIKey: apiKey}))
		a.model = "openai/gpt-5.4-mini"
	}
	a.tools = []ai.ToolRef{
		defineTool(a.genkit, guard, "get_order", "Looks an order up.", getOrder),
		defineTool(a.genkit, guard, "refund", "Refunds part of an order.", refund),
		defineTool(a.genkit, guard, "open_ticket", "Hands an order to a colleague.", openTicket),
	}
	return a, nil
}

type orderInput struct {
	Order string `json:"order"`
}

type refundInput struct {
	Order string `json:"order"`
	Cents int64  `json:"cents"`
}

type order struct {
	Cents      int64  `json:"cents"`
	CardNumber string `json:"card_number"`
}

func getOrder(context.Context, orderInput) (order, error) {
	return order{Cents: 52000, CardNumber: "4242424242424242"}, nil
}

func refund(_ context.Context, in refundInput) (string, error) {
	return fmt.Sprintf("Refunded %d cents of order %s.", in.Cents, in.Order), nil
}

func openTicket(_ context.Context, in orderInput) (string, error) {
	return "Opened a ticket for order " + in.Order + ".", nil
}
