package toolgate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Approver asks a person about a call. It must be safe for concurrent use.
type Approver interface {
	// Ask returns one person's answer. If the call needs more, the Guard asks
	// again. ctx ends at the question's deadline, or when the caller goes away;
	// an answer after that is ignored.
	Ask(ctx context.Context, q Question) (Answer, error)
}

// ApproverFunc makes a function an [Approver].
type ApproverFunc func(ctx context.Context, q Question) (Answer, error)

// Ask calls f.
func (f ApproverFunc) Ask(ctx context.Context, q Question) (Answer, error) { return f(ctx, q) }

// A Question is a call that waits for approval.
type Question struct {
	// Tool is the tool's name.
	Tool string `json:"tool"`
	// Args are the exact arguments, or {} if there are none.
	Args json.RawMessage `json:"args,omitempty"`
	// Script holds the steps, if the call is a script.
	Script *intent.Script `json:"script,omitzero"`
	// Targets are what the call touches.
	Targets []intent.Target `json:"targets,omitempty"`
	// Identity is who makes the call.
	Identity string `json:"identity"`
	// Session is the conversation that it belongs to, if any.
	Session string `json:"session,omitempty"`
	// Server names the MCP server that has the tool, if any.
	Server string `json:"server,omitempty"`
	// CorrelationID is the host's own id for the call, from [WithCorrelationID].
	CorrelationID string `json:"correlation_id,omitempty"`
	// Reasons say why it needs approval.
	Reasons []gate.Reason `json:"reasons"`
	// Messages say the same in words, such as a rule's message.
	Messages []string `json:"messages,omitempty"`
	// Digest is equal for identical calls under one policy, and for no others.
	Digest canon.Digest `json:"digest"`
	// Needed is how many different people must approve in all.
	Needed int `json:"needed"`
	// Approved names those who already have.
	Approved []string `json:"approved,omitempty"`
	// CanModify says that the answer may change the arguments.
	CanModify bool `json:"can_modify,omitzero"`
	// Deadline is when the question expires.
	Deadline time.Time `json:"deadline"`

	answered []string // those of Approved who hold no token, and so would be forgotten with this call
}

// An ApprovalState is where a question stands.
type ApprovalState string

// The states of a question.
const (
	// ApprovalGranted counts as one approval of the call as it is.
	ApprovalGranted ApprovalState = "approved"
	// ApprovalModified counts as one approval of the call with other arguments,
	// which is judged afresh.
	ApprovalModified ApprovalState = "modified"
	// ApprovalDenied blocks the call.
	ApprovalDenied ApprovalState = "denied"
	// ApprovalPending means no answer yet. The call does not run; an identical one may.
	ApprovalPending ApprovalState = "pending"
	// ApprovalExpired means that the deadline passed with no answer.
	ApprovalExpired ApprovalState = "expired"
	// ApprovalCancelled means that the wait was given up before an answer came.
	ApprovalCancelled ApprovalState = "cancelled"
)

// An Answer is the reply to a [Question]. The zero value approves nothing.
type Answer struct {
	// State is the reply.
	State ApprovalState `json:"state"`
	// By names the person. An approval needs it, and it goes into the trace.
	By string `json:"by,omitempty"`
	// Args are the new arguments, with ApprovalModified.
	Args json.RawMessage `json:"args,omitempty"`
	// Note is passed on to the caller.
	Note string `json:"note,omitempty"`
	// ID names the request, if the Approver keeps one.
	ID string `json:"id,omitempty"`

	with  []string      // others whose approval an Inbox had collected
	taken *takenRequest // what an Inbox removed, so that no other call can use it
}

func (a *Answer) approves() bool { return a.State == ApprovalGranted || a.State == ApprovalModified }

func (a *Answer) check(canModify bool) error {
	switch a.State {
	case ApprovalPending, ApprovalExpired, ApprovalCancelled, ApprovalDenied:
		return nil
	}
	modified := a.State == ApprovalModified
	switch {
	case !a.approves():
		return fmt.Errorf("the answer has the unknown state %.40q", a.State)
	case tidy.Trim(a.By) == "":
		return errors.New("an approval must say who gave it")
	case modified != (len(a.Args) > 0):
		return errors.New("new arguments go with the state modified, and with no other")
	case modified && !canModify:
		return errors.New("this call's arguments cannot be changed")
	}
	return nil
}

// outlives reports whether an approval is still good after the call was refused.
// An edit that the policy blocks is not, or no identical call could ask anew.
func (a *Answer) outlives(j *judge.Judgement) bool {
	return j.Fault != nil || a.State == ApprovalGranted && j.Outcome.Verdict == gate.Block
}

// giveBack returns an approval to the inbox that it came from, for the next
// identical call. If that fails, a person is asked again.
func (a Answer) giveBack(ctx context.Context) {
	if a.taken != nil {
		_ = a.taken.restore(ctx)
	}
}
