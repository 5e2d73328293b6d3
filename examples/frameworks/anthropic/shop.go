package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"

	"github.com/toolgate/toolgate"
)

func shopAgent(guard *toolgate.Guard, apiKey string, paused folder) (*agent, error) {
	client := scripted(clerk)
	if apiKey != "" {
		client = anthropic.NewClient(option.WithAPIKey(apiKey))
	}
	orders, ordersErr := guarded(guard, "get_order", "Looks an order up.", getOrder)
	refunds, refundsErr := guarded(guard, "refund", "Refunds part of an order.", refund)
	tickets, ticketsErr := guarded(guard, "open_ticket", "Hands an order to a colleague.", openTicket)
	tools := []anthropic.BetaTool{orders, refunds, tickets}
	return &agent{client: client, tools: tools, paused: paused}, errors.Join(ordersErr, refundsErr, ticketsErr)
}

type orderInput struct {
	Order string `json:"order" jsonschema:"required"`
}

type refundInput struct {
	Order string `json:"order" jsonschema:"required"`
	Cents int64  `json:"cents" jsonschema:"required"`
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
