// Package inboxcmd lists and answers the calls that wait for a person, for the
// programs that offer "pending", "approve" and "deny".
package inboxcmd

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// Pending returns the requests that wait in a store, the most urgent first.
func Pending(ctx context.Context, where *homeflags.Store) ([]toolgate.Parked, error) {
	state, err := where.Open(ctx)
	if err != nil {
		return nil, err
	}
	defer state.Close()
	return toolgate.Inbox{Store: state}.Pending(ctx)
}

// PendingText lists requests for a person.
func PendingText(parked []toolgate.Parked) string {
	if len(parked) == 0 {
		return "No call is waiting.\n"
	}
	var text cli.Page
	for _, request := range parked {
		q := request.Question
		text.Line("%s  %s", request.ID, proxy.Describe(q))
		text.Line("  (expires in %s; %d of %d approvals)", time.Until(q.Deadline).Round(time.Second), len(q.Approved), q.Needed)
	}
	return text.String()
}

// A Reply is the flags of a command that answers a request.
type Reply struct {
	where  *homeflags.Store
	answer toolgate.Answer
}

// DeclareReply declares the flags for an answer with this state.
func DeclareReply(flags *flag.FlagSet, state toolgate.ApprovalState) *Reply {
	r := &Reply{where: homeflags.DeclareStore(flags), answer: toolgate.Answer{State: state}}
	homeflags.DeclareName(flags, &r.answer.By)
	if state == toolgate.ApprovalDenied {
		flags.StringVar(&r.answer.Note, "note", "", "`words` for the model")
	}
	return r
}

// Give answers a request, and returns it as it then stands.
func (r *Reply) Give(ctx context.Context, id string) (toolgate.Parked, error) {
	state, err := r.where.Open(ctx)
	if err != nil {
		return toolgate.Parked{}, err
	}
	defer state.Close()
	return toolgate.Inbox{Store: state}.Resolve(ctx, id, r.answer)
}

// AnsweredText tells a person what their answer did.
func AnsweredText(request toolgate.Parked) string {
	q := request.Question
	if request.Answer.State == toolgate.ApprovalPending {
		names := cli.Shown(strings.Join(q.Approved, ", "))
		return fmt.Sprintf("%s has %d of %d approvals (%s)\n", request.ID, len(q.Approved), q.Needed, names)
	}
	return fmt.Sprintf("%s %s: %s\n", request.Answer.State, request.ID, proxy.Describe(q))
}
