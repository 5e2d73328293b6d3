package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/user"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

func pending(flags *flag.FlagSet) action {
	where := homeflags.DeclareStore(flags)
	asJSON := flags.Bool("json", false, "print a JSON array")
	return func(ctx context.Context, _, _ []string) error {
		st, err := where.Open(ctx)
		if err != nil {
			return err
		}
		defer st.Close()
		parked, err := toolgate.Inbox{Store: st}.Pending(ctx)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return json.NewEncoder(os.Stdout).Encode(append([]toolgate.Parked{}, parked...))
		case len(parked) == 0:
			fmt.Println("No call is waiting.")
		}
		for _, p := range parked {
			q := p.Question
			fmt.Printf("%s  %s\n  (expires in %s; %d of %d approvals)\n", p.ID, proxy.Describe(q), time.Until(q.Deadline).Round(time.Second), len(q.Approved), q.Needed)
		}
		return nil
	}
}

func approve(flags *flag.FlagSet) action { return settle(flags, toolgate.ApprovalGranted) }
func deny(flags *flag.FlagSet) action    { return settle(flags, toolgate.ApprovalDenied) }

func settle(flags *flag.FlagSet, state toolgate.ApprovalState) action {
	where := homeflags.DeclareStore(flags)
	answer := toolgate.Answer{State: state, By: "local-user"}
	if u, err := user.Current(); err == nil && u.Username != "" {
		answer.By = u.Username
	}
	flags.StringVar(&answer.By, "as", answer.By, "your `name`, for the record")
	if state == toolgate.ApprovalDenied {
		flags.StringVar(&answer.Note, "note", "", "`words` for the model")
	}
	return func(ctx context.Context, operands, _ []string) error {
		if len(operands) != 1 {
			return usageError(`give one ID, as "mcp-proxy pending" lists them`)
		}
		st, err := where.Open(ctx)
		if err != nil {
			return err
		}
		defer st.Close()
		p, err := toolgate.Inbox{Store: st}.Resolve(ctx, operands[0], answer)
		if err != nil {
			return err
		}
		if q := p.Question; p.Answer.State == toolgate.ApprovalPending {
			fmt.Printf("%s has %d of %d approvals (%s)\n", p.ID, len(q.Approved), q.Needed, strings.Join(q.Approved, ", "))
		} else {
			fmt.Printf("%s %s: %s\n", p.Answer.State, p.ID, proxy.Describe(q))
		}
		return nil
	}
}
