package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cloudwego/eino-ext/components/model/openai"
	"github.com/cloudwego/eino/components/model"
	"github.com/cloudwego/eino/components/tool"
	"github.com/cloudwego/eino/components/tool/utils"
	"github.com/cloudwego/eino/compose"
	"github.com/cloudwego/eino/schema"

	"github.com/toolgate/toolgate"
)

func shopAgent(ctx context.Context, guard *toolgate.Guard, apiKey string, paused folder) (*agent, error) {
	tools, err := shopTools()
	if err != nil {
		return nil, err
	}
	var chat model.BaseChatModel = script(clerk)
	if apiKey != "" {
		chat, err = openai.NewChatModel(ctx, &openai.ChatModelConfig{APIKey: apiKey, Model: "gpt-5.4-mini"})
		if err != nil {
			return nil, err
		}
	}
	return newAgent(ctx, chat, guardTools(guard, compose.ToolsNodeConfig{Tools: tools}), paused)
}

// shopTools returns one tool of each kind.
func shopTools() ([]tool.BaseTool, error) {
	refunds, refundsErr := utils.InferTool("refund", "Refunds part of an order.", refund, strictly[refundInput]())
	parcels, parcelsErr := utils.InferStreamTool("track_parcel", "Follows an order's parcel.", trackParcel, strictly[orderInput]())
	orders, ordersErr := utils.InferEnhancedTool("get_order", "Looks an order up.", getOrder, strictly[orderInput]())
	tickets, ticketsErr := utils.InferEnhancedStreamTool("open_ticket", "Hands an order to a colleague.", openTicket, strictly[orderInput]())
	return []tool.BaseTool{refunds, parcels, orders, tickets}, errors.Join(refundsErr, parcelsErr, ordersErr, ticketsErr)
}

// strictly lets the model correct arguments of the wrong type, which would else end the run.
func strictly[In any]() utils.Option {
	return utils.WithUnmarshalArguments(func(_ context.Context, args string) (any, error) {
		return toolgate.DecodeArgs[In](json.RawMessage(args))
	})
}

type orderInput struct {
	Order string `json:"order"`
}

type refundInput struct {
	Order string `json:"order"`
	Cents int64  `json:"cents"`
}

func refund(_ context.Context, in refundInput) (string, error) {
	return fmt.Sprintf("Refunded %d cents of order %s.", in.Cents, in.Order), nil
}

func trackParcel(context.Context, orderInput) (*schema.StreamReader[string], error) {
	return schema.StreamReaderFromArray([]string{"Packed. ", "Sent. ", "Lost."}), nil
}

func getOrder(context.Context, orderInput) (*schema.ToolResult, error) {
	return textResult(`{"cents":52000,"card_number":"4242424242424242"}`), nil
}

func openTicket(_ context.Context, in orderInput) (*schema.StreamReader[*schema.ToolResult], error) {
	return schema.StreamReaderFromArray([]*schema.ToolResult{textResult("Opened a ticket "), textResult("for order " + in.Order + ".")}), nil
}
