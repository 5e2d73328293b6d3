package agentrun

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
)

// An Approval is a call that waits for a person. It never expires.
type Approval struct {
	// ApprovalID is what the answer is addressed to.
	ApprovalID ID `json:"approvalId"`
	// NodeID made the call.
	NodeID ID `json:"nodeId"`
	// Tool is the call.
	Tool ToolCall `json:"tool"`
	// Context says in a line why it is asked about.
	Context string `json:"context,omitempty"`
}

// A PendingApproval is an [Approval] with its run.
type PendingApproval struct {
	// RunID names the run.
	RunID ID `json:"runId"`
	// Approval is the request.
	Approval Approval `json:"approval"`
}

// A ResolutionStatus is a person's answer.
type ResolutionStatus string

const (
	// Approved runs the call as it was proposed.
	Approved ResolutionStatus = "approved"
	// Denied drops the call, and those after it in the same reply.
	Denied ResolutionStatus = "denied"
	// Modified approves the call with other arguments, which are judged afresh.
	Modified ResolutionStatus = "modified"
)

// Who answers, where no name is given.
const (
	byOperator = "operator"
	byRule     = "rules"
)

// A Resolution is the answer to an [Approval].
type Resolution struct {
	// Status is the answer.
	Status ResolutionStatus `json:"status"`
	// ModifiedArgs is a JSON object that replaces the arguments whole. It goes with
	// Modified, and with no other status.
	ModifiedArgs json.RawMessage `json:"modifiedArgs,omitempty"`
	// Reason is passed on to the agent.
	Reason string `json:"reason,omitempty"`
	// By names the person in the trace; "operator" unless given. A policy that
	// wants several approvals wants different names.
	By string `json:"by,omitempty"`
}

// normal checks an answer, and drops arguments that say nothing.
func (r Resolution) normal() (Resolution, error) {
	if err := cmp.Or(checkName("resolution.status", string(r.Status)), oneOf("resolution.status", r.Status, Approved, Denied, Modified)); err != nil {
		return r, err
	}
	r.By = strings.TrimSpace(r.By)
	if err := checkName("resolution.by", cmp.Or(r.By, byOperator)); err != nil {
		return r, err
	}
	args, err := canon.Transform(r.ModifiedArgs)
	switch blank := len(r.ModifiedArgs) == 0 || string(args) == "null" || string(args) == "{}"; {
	case r.Status == Denied, r.Status == Approved && blank:
		r.ModifiedArgs = nil
	case r.Status == Approved:
		return r, invalid("resolution.modifiedArgs", "goes only with the status modified")
	case !isObject(r.ModifiedArgs):
		return r, invalid("resolution.modifiedArgs", "the status modified needs a JSON object of arguments")
	case err != nil:
		return r, &InputError{"resolution.modifiedArgs", err}
	}
	return r, nil
}

// Approvals lists the calls of all runs that wait for a person.
func (e *Engine) Approvals() []PendingApproval {
	pending := []PendingApproval{}
	for _, r := range e.all() {
		for _, a := range view(r, func(s *State) []Approval { return s.Approvals }) {
			pending = append(pending, PendingApproval{r.id, a})
		}
	}
	return pending
}

// Resolve answers an approval, once. The turn goes on as soon as its run is
// running. With run empty, the approval is looked for in every run.
func (e *Engine) Resolve(run, approval ID, answer Resolution) error {
	answer, err := answer.normal()
	if err != nil {
		return err
	}
	for _, r := range e.all() {
		if run == "" && view(r, func(s *State) int { return s.approvalIndex(approval) }) >= 0 {
			run = r.id
		}
	}
	if run == "" {
		return notFound("pending approval", approval)
	}
	return e.update(run, func(r *liveRun) error {
		i := r.state.approvalIndex(approval)
		if i < 0 {
			return notFound("pending approval", approval)
		}
		node := r.state.Approvals[i].NodeID
		r.emit(node, ApprovalResolved{approval, answer})
		r.progress(node, NodeIdle, "approval resolved", nil)
		return nil
	})
}

func (r *liveRun) requestApproval(node ID, call ToolCall, j judgement) {
	call.Args = j.args // an earlier answer may have changed them
	summary := "approval required: " + call.Name
	r.emit(node,
		NodePatched{Patch: NodePatch{Status: NodeBlocked, Summary: summary, Connection: r.connection(node, ConnectionIdle)}},
		ApprovalRequested{newID(), call, j.why},
		TurnProgress{Status: TurnAwaitingApproval},
		NodeProgress{NodeBlocked, summary},
	)
}

// replay is the Guard's Approver. It gives the answers that the log has for one
// call, and then says that the next is pending. So nothing waits in memory, and a
// call goes on after a restart just as it does without one.
func replay(answers []Resolution) toolgate.Approver {
	return toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		if len(answers) == 0 {
			return toolgate.Answer{State: toolgate.ApprovalPending}, nil
		}
		a := answers[0]
		answers = answers[1:]
		return toolgate.Answer{State: toolgate.ApprovalState(a.Status), By: cmp.Or(a.By, byOperator), Args: a.ModifiedArgs, Note: a.Reason}, nil
	})
}
