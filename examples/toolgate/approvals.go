package main

import (
	"context"
	"errors"
	"flag"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/inboxcmd"
)

func approvalCommands() []cli.Command {
	return []cli.Command{
		{Name: "pending", Summary: "List the calls that wait for a person.", Setup: pending},
		{Name: "approve", Operands: "ID", Summary: "Let a waiting call run once.", Setup: answer(toolgate.ApprovalGranted)},
		{Name: "deny", Operands: "ID", Summary: "Refuse a waiting call.", Setup: answer(toolgate.ApprovalDenied)},
	}
}

// An approval is a parked call as JSON answers show it.
type approval struct {
	ID    string                 `json:"id"`
	State toolgate.ApprovalState `json:"state"`
	toolgate.Question
}

func approvalOf(request toolgate.Parked) approval {
	return approval{ID: request.ID, State: request.Answer.State, Question: request.Question}
}

type pendingFields struct {
	Approvals []approval `json:"approvals"`
}

type answerFields struct {
	Approval approval `json:"approval"`
}

func pending(flags *flag.FlagSet) cli.Action {
	where := homeflags.DeclareStore(flags)
	return func(*cli.Invocation) (cli.Report, error) {
		parked, err := inboxcmd.Pending(context.Background(), where)
		if err != nil {
			return cli.Report{}, err
		}
		var fields pendingFields
		for _, request := range parked {
			fields.Approvals = append(fields.Approvals, approvalOf(request))
		}
		return cli.Report{Fields: fields, Text: inboxcmd.PendingText(parked)}, nil
	}
}

func answer(state toolgate.ApprovalState) cli.Setup {
	return func(flags *flag.FlagSet) cli.Action {
		reply := inboxcmd.DeclareReply(flags, state)
		return func(inv *cli.Invocation) (cli.Report, error) {
			id, err := inv.Operand("", "ID")
			if err != nil {
				return cli.Report{}, err
			}
			request, err := reply.Give(context.Background(), id)
			if errors.Is(err, toolgate.ErrNotPending) {
				return cli.Report{}, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `"toolgate pending" lists the calls that wait`}
			}
			if err != nil {
				return cli.Report{}, err
			}
			return cli.Report{Fields: answerFields{approvalOf(request)}, Text: inboxcmd.AnsweredText(request)}, nil
		}
	}
}
