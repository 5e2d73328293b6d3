package main

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/toolgate/toolgate"
)

func shopAgent(guard *toolgate.Guard, apiKey string, paused folder) (*agent, error) {
	client := scripted(clerk)
	if apiKey != "" {
		client = openai.NewClient(option.WithAPIKey(apiKey))
	}
	byOrder := map[string]string{"order": "string"}
	return &agent{client: client, paused: paused, tools: []tool{
		guarded(guard, define("get_order", "Looks an order up.", byOrder), getOrder),
		guarded(guard, define("refund", "Refunds part of an order.", map[string]string{"order": "string", "cents": "integer"}), refund),
		guarded(guard, define("open_ticket", "Hands an order to a colleague.", byOrder), openTicket),
	}}, nil
}

// define takes the JSON type of each argument.
func define(name, description string, types map[string]string) openai.FunctionDefinitionParam {
	properties := map[string]any{}
	for argument, kind := range types {
		properties[argument] = map[string]string{"type": kind}
	}
	parameters := openai.FunctionParameters{"type": "object", "properties": properties, "required": slices.Sorted(maps.Keys(types))}
	return openai.FunctionDefinitionParam{Name: name, Description: openai.String(description), Parameters: parameters}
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
