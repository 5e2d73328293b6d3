package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/inboxcmd"
)

func pending(flags *flag.FlagSet) action {
	where := homeflags.DeclareStore(flags)
	asJSON := flags.Bool("json", false, "print a JSON array")
	return func(ctx context.Context, _, _ []string) error {
		parked, err := inboxcmd.Pending(ctx, where)
		if err != nil {
			return err
		}
		if *asJSON {
			return json.NewEncoder(os.Stdout).Encode(append([]toolgate.Parked{}, parked...))
		}
		fmt.Print(inboxcmd.PendingText(parked))
		return nil
	}
}

func approve(flags *flag.FlagSet) action { return settle(flags, toolgate.ApprovalGranted) }
func deny(flags *flag.FlagSet) action    { return settle(flags, toolgate.ApprovalDenied) }

func settle(flags *flag.FlagSet, state toolgate.ApprovalState) action {
	reply := inboxcmd.DeclareReply(flags, state)
	return func(ctx context.Context, operands, _ []string) error {
		if len(operands) != 1 {
			return usageError(`give one ID, as "mcp-proxy pending" lists them`)
		}
		request, err := reply.Give(ctx, operands[0])
		if err != nil {
			return err
		}
		fmt.Print(inboxcmd.AnsweredText(request))
		return nil
	}
}
