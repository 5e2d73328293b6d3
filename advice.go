package toolgate

import (
	"errors"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
)

// A Step is what an agent's loop does after a tool call.
type Step string

const (
	// Continue means to give the model the advice's text as the call's result.
	Continue Step = "continue"
	// Pause means to stop until a person has answered, and then to make the same call again.
	Pause Step = "pause"
	// Fail means that the error is the host's to handle, since the model cannot mend it.
	Fail Step = "fail"
)

// Advice says what to do about the error of a guarded call.
type Advice struct {
	// Next is the step to take.
	Next Step
	// Text is fit for the model, whatever the step. It never quotes the error of a
	// tool that failed, or of a disk or a signer.
	Text string
	// RequestID names the request that a paused call waits for, if the Approver keeps one.
	RequestID string
}

// Advise reads an error of [Guard.Do], [Guard.Begin], [Permit.End] or a [Func].
// A refusal, a withheld result and malformed arguments are for the model, and the
// run continues. A pending approval pauses it. All else fails it: the tool's own
// error, an ended context, a store or a disk that is down. Nil gives Continue, and no text.
func Advise(err error) Advice {
	if err == nil {
		return Advice{Next: Continue}
	}
	const correctIt = " Correct them, and make the call again.\n"
	outermost, _ := errors.AsType[callError](err)
	switch e := outermost.(type) {
	case *Denied:
		if e.Decision != nil {
			return adviseOnRefusal(e)
		}
	case *Withheld:
		return adviseOnWithheld(e)
	case *unreadableError:
		if e.isInArguments() {
			return Advice{Next: Continue, Text: "The arguments could not be read, so nothing ran." + correctIt + e.Error()}
		}
	case nil:
		if misfit, ok := errors.AsType[*misfitError](err); ok {
			return Advice{Next: Continue, Text: "The tool could not take these arguments." + correctIt + misfit.Error()}
		}
	}
	return Advice{Next: Fail, Text: "The call failed, and it may or may not have had its effect. Tell the user."}
}

func adviseOnWithheld(e *Withheld) Advice {
	withoutToolErr := Withheld{Messages: e.Messages}
	text := "The call was carried out, so do not repeat it; but you may not see its result.\n" + withoutToolErr.Error()
	if e.toolErr != nil {
		text += "; the tool also failed"
	}
	return Advice{Next: Continue, Text: text}
}

func adviseOnRefusal(d *Denied) Advice {
	advice := Advice{Next: Continue}
	switch {
	case d.Approval.State == ApprovalPending && d.Verdict == gate.RequireApproval:
		advice.Next = Pause
		advice.RequestID = d.Approval.ID
		advice.Text = strings.TrimSpace("The call is pending: nothing ran yet, and a person must approve request "+d.Approval.ID) +
			". Tell the user, and make exactly the same call again once they have."
	case d.Approval.State == ApprovalExpired:
		advice.Text = "The request for approval expired, and nothing ran. Make the call again only if the user still wants it."
	case d.Approval.State == ApprovalDenied:
		advice.Text = "A person denied this call, and nothing ran. Do not repeat it; ask the user what to do instead."
	case d.Fault != nil:
		advice.Text = "The call could not be checked, so nothing ran. It may work later."
	case d.Verdict == gate.DryRun:
		advice.Text = "The policy makes this call a dry run: it was recorded, and nothing ran."
	case d.Verdict == gate.RequireApproval:
		advice.Text = "The call needs an approval that it does not have, so nothing ran. Tell the user."
	default:
		advice.Text = "The call was blocked by policy, and nothing ran. Keep within the reason below, or tell the user; do not try to get around it."
	}
	if d.Approval.State == ApprovalCancelled || errors.Is(d.Fault, store.ErrUnavailable) || errors.Is(d.Fault, store.ErrClosed) {
		advice.Next = Fail
	}
	advice.Text += "\n" + d.Error()
	return advice
}

// isInArguments reports whether the model wrote what could not be read, and not the host.
func (e *unreadableError) isInArguments() bool {
	located, ok := errors.AsType[*canon.Error](e.cause)
	if !ok {
		return false
	}
	part, _, _ := strings.Cut(strings.TrimPrefix(located.Pointer, "/"), "/")
	return part == "args" || part == "tool_name"
}

// Inbox returns the inbox in the Guard's store, where Options.PauseForApproval leaves
// its requests. List them with [Inbox.Pending], and answer with [Inbox.Resolve].
func (g *Guard) Inbox() Inbox { return Inbox{Store: g.opts.Store, Wait: -1} }
