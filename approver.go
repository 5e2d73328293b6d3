package toolgate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/store"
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
	// Args are the exact arguments.
	Args json.RawMessage `json:"args,omitempty"`
	// Script holds the steps, if the call is a script.
	Script *intent.Script `json:"script,omitzero"`
	// Targets are what the call touches.
	Targets []intent.Target `json:"targets,omitempty"`
	// Identity is who makes the call.
	Identity string `json:"identity"`
	// Reasons say why it needs approval.
	Reasons []gate.Reason `json:"reasons"`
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

	with []string // others whose approval an Inbox had collected
}

// maxRounds bounds an exchange in which the arguments or the policy keep changing.
const maxRounds = 32

// A conversation is what the Approver has said about a call so far.
type conversation struct {
	deadline time.Time
	rounds   int
	about    canon.Digest // the call that names is good for; "" for the next one judged
	names    []string
	last     Answer
}

func (r *run) approver() Approver {
	if r.opts.approver != nil {
		return r.opts.approver
	}
	return r.g.opts.Approver
}

// callDigest binds an answer to the policy and to the exact call. The intent is
// the unbound one, since an envelope's age changes while a person thinks.
func (r *run) callDigest() canon.Digest {
	text := fmt.Appendf(nil, "%s:%s", r.policy.Digest(), r.claimed.Digest())
	if e := r.facts.Envelope; e != nil {
		text = fmt.Appendf(text, ":%s:%s", e.ContextSetDigest, e.EvidenceMode)
	}
	if s := r.opts.server; s != nil {
		text = fmt.Appendf(text, ":%q", *s)
	}
	if r.facts.Mapping == nil { // an intent's own digest trims and rounds
		for _, action := range append(r.claimed.Steps(), r.claimed.Call()) {
			text = fmt.Appendf(text, ":%s", canon.Sum(action.ExactArgs()))
		}
		if carrier := r.claimed.Carrier(); carrier != nil {
			text = fmt.Appendf(text, ":%s", carrier.ToolName())
		}
	}
	return canon.Sum(text)
}

// answers returns the approvals that people have given for this very call.
func (r *run) answers() (entries []grant.ApprovalEntry) {
	t := &r.talk
	if t.names == nil {
		return nil
	}
	if digest := r.callDigest(); cmp.Or(t.about, digest) == digest {
		t.about = digest
	} else {
		t.names = nil
	}
	for _, name := range t.names {
		entries = append(entries, grant.ApprovalEntry{TokenID: "answer:" + name, ApproverIdentity: name, ExpiresAt: t.deadline.UTC(), Valid: true})
	}
	return entries
}

// ask puts a call that still needs approval to a person, and reports whether it
// must be judged again.
func (r *run) ask() (again bool, err error) {
	d, t := r.d, &r.talk
	if d.Outcome.Verdict != gate.RequireApproval || r.approver() == nil || r.opts.leaveApproval || r.opts.simulate || r.g.opts.Shadow {
		return false, nil
	}
	if t.rounds++; t.rounds == 1 {
		t.deadline = time.Now().Add(r.g.opts.ApprovalTimeout)
	}
	q := r.question()
	a, err := r.wait(q)
	a.By = tidy.Trim(a.By)
	d.Approval, t.last = a, a
	note := func(floor gate.Verdict, reason gate.Reason, detail string) {
		d.Outcome.Add(floor, gate.Finding{Check: gate.CheckApproval, Reason: reason, Detail: detail})
	}
	if err = cmp.Or(err, a.check(q.CanModify, t.rounds-q.Needed)); errors.Is(err, store.ErrUnavailable) {
		r.storeFailed(gate.CheckApproval, err)
		return false, nil
	}
	switch d.Fault = cmp.Or(d.Fault, err); {
	case a.State == ApprovalPending:
		note(gate.RequireApproval, "approval_pending", cmp.Or(a.Note, "the call waits for a person; make the same call again once it is approved"))
	case err != nil:
		d.Approval = Answer{}
		note(gate.RequireApproval, "approval_failed", "asking for approval failed")
	case a.State == ApprovalExpired:
		note(gate.RequireApproval, "approval_expired", "nobody answered in time")
	case a.State == ApprovalDenied:
		note(gate.Block, "approval_denied", a.Note)
	case a.State == ApprovalModified:
		// The call as it was made never runs, and gets a trace that says so.
		note(gate.Block, "approval_modified", "")
		t.about, t.names = "", []string{a.By}
		return true, cmp.Or(r.conclude(), r.setCall(Call{r.call.Tool, a.Args}))
	case slices.Contains(tidy.LowerSet(q.Approved), tidy.Lower(a.By)):
		note(gate.RequireApproval, "approval_distinct_approvers_required", "")
	default:
		t.about, t.names = q.Digest, tidy.Set(append(append(t.names, a.with...), a.By))
		return true, nil
	}
	return false, nil
}

func (a *Answer) check(canModify bool, spareRounds int) error {
	switch {
	case a.State == ApprovalPending, a.State == ApprovalExpired, a.State == ApprovalDenied:
		return nil
	case a.State != ApprovalGranted && a.State != ApprovalModified:
		return fmt.Errorf("the answer has the unknown state %.40q", a.State)
	case tidy.Trim(a.By) == "":
		return errors.New("an approval must say who gave it")
	case (a.State == ApprovalModified) != (len(a.Args) > 0):
		return errors.New("new arguments go with the state modified, and with no other")
	case a.State == ApprovalModified && !canModify:
		return errors.New("this call's arguments cannot be changed")
	case spareRounds > maxRounds:
		return errors.New("the call or the policy keeps changing")
	}
	return nil
}

func (r *run) question() Question {
	req := r.claimed.Request()
	approved, _ := approvers(r.grants.approvals)
	return Question{
		Tool: cmp.Or(r.claimed.Carrier(), r.claimed.Call()).ToolName(), Args: r.claimed.Call().ExactArgs(), Script: req.Script,
		Targets: req.Targets, Identity: req.Context.Identity, Reasons: gate.Outcome{Findings: r.d.byPolicy.findings}.Reasons(),
		Digest: r.callDigest(), Needed: max(r.d.Outcome.Needs.Approvals, 1), Approved: approved,
		CanModify: r.runs && r.opts.targets == nil, Deadline: r.talk.deadline, answered: slices.Clone(r.talk.names),
	}
}

// wait asks on another goroutine, so that an Approver that ignores its context
// can hold up neither the caller nor Close.
func (r *run) wait(q Question) (Answer, error) {
	ctx, cancel := context.WithDeadline(r.ctx, q.Deadline)
	defer cancel()
	defer context.AfterFunc(r.g.closing, cancel)()
	type reply struct {
		answer Answer
		err    error
	}
	replies, approver := make(chan reply, 1), r.approver()
	go func() {
		got := reply{err: errors.New("the approver ended without an answer")}
		defer func() { replies <- got }()
		defer catch(&got.err, "the approver")
		got.answer, got.err = approver.Ask(ctx, q)
	}()
	var got reply
	select {
	case got = <-replies:
	case <-ctx.Done():
	}
	switch {
	case r.ctx.Err() != nil:
		return Answer{State: ApprovalPending, ID: got.answer.ID}, r.ctx.Err()
	case r.g.closing.Err() != nil:
		return Answer{State: ApprovalPending, ID: got.answer.ID}, ErrClosed
	case ctx.Err() != nil || !time.Now().Before(q.Deadline):
		return Answer{State: ApprovalExpired, ID: got.answer.ID}, nil
	case got.err != nil:
		return Answer{}, got.err
	}
	return got.answer, nil
}
