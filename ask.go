package toolgate

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/store"
)

// maxSpareQuestions bounds an exchange in which the arguments or the policy keep changing.
const maxSpareQuestions = 32

// answers are what people have said about a call so far.
type answers struct {
	deadline  time.Time
	questions int
	callID    string

	// names have approved the call with the digest about. After an edit about is
	// empty, until the new call has been normalised.
	names    []string
	about    canon.Digest
	editedBy string

	// last is the newest answer, and accepted says that it added to names.
	last     Answer
	accepted bool
	failure  error
}

func (g *Guard) approverOf(a *arrival) Approver {
	if a.opts.approver != nil {
		return a.opts.approver
	}
	return g.opts.Approver
}

func (a *arrival) callID(h answers) string { return cmp.Or(a.opts.callID, h.callID) }

func (g *Guard) mustAsk(a *arrival, j *judge.Judgement) bool {
	if j.Outcome.Verdict != gate.RequireApproval || !a.HasApprover {
		return false
	}
	return !a.opts.LeaveApproval && !a.opts.Simulate && !j.Shadow
}

// keptFor forgets the approvals if the call or the policy has changed since they were given.
func (h answers) keptFor(a *arrival, j *judge.Judgement) answers {
	if h.names == nil {
		return h
	}
	digest := j.CallDigest(&a.Arrival)
	if h.about != "" && h.about != digest {
		h.names = nil
	}
	h.about = digest
	return h
}

// people returns the answers as the stages take them.
func (h answers) people() judge.People {
	people := judge.People{Denied: h.last.State == ApprovalDenied, Cancelled: h.last.State == ApprovalCancelled}
	for _, name := range h.names {
		entry := grant.ApprovalEntry{TokenID: "answer:" + name, ApproverIdentity: name, ExpiresAt: h.deadline.UTC(), Valid: true}
		people.Approvals = append(people.Approvals, entry)
	}
	return people
}

// ask puts the call to a person, and returns all that has been said of it.
func (g *Guard) ask(ctx context.Context, a *arrival, j *judge.Judgement, h answers) answers {
	if h.questions == 0 {
		h.deadline = time.Now().Add(g.opts.ApprovalTimeout)
	}
	h.questions++
	q := question(a, j, h)
	answer, err := g.wait(ctx, g.approverOf(a), q)
	answer.By = tidy.Trim(answer.By)
	answer.Args = bytes.Clone(answer.Args)
	if err == nil {
		err = answer.check(q.CanModify)
	}
	if err == nil && answer.approves() && h.questions > q.Needed+maxSpareQuestions {
		err = errors.New("the call or the policy keeps changing")
	}
	if err != nil && answer.State != ApprovalCancelled {
		answer.giveBack(ctx)
		answer = Answer{}
	}

	h.last = answer
	h.failure = err
	h.accepted = false
	h.callID = cmp.Or(answer.ID, h.callID, rand.Text())
	isRepeat := slices.Contains(tidy.LowerSet(q.Approved), tidy.Lower(answer.By))
	switch {
	case answer.State == ApprovalModified:
		h.names = []string{answer.By}
		h.about = ""
		h.editedBy = answer.By
		h.accepted = true
	case answer.State == ApprovalGranted && !isRepeat:
		h.names = tidy.Set(slices.Concat(h.names, answer.with, []string{answer.By}))
		h.about = q.Digest
		h.accepted = true
	}
	return h
}

func question(a *arrival, j *judge.Judgement, h answers) Question {
	req := j.Claimed.Request()
	return Question{
		Tool:          cmp.Or(j.Claimed.Carrier(), j.Claimed.Call()).ToolName(),
		Args:          objectOrEmpty(j.Claimed.Call().ExactArgs()),
		Script:        req.Script,
		Targets:       req.Targets,
		Identity:      req.Context.Identity,
		Session:       req.Context.SessionID,
		Server:        a.opts.ServerName(),
		CorrelationID: a.opts.CorrelationID,
		Reasons:       gate.Outcome{Findings: j.ByPolicy.Findings}.Reasons(),
		Messages:      judge.Details(j.ByPolicy.Findings),
		Digest:        j.CallDigest(&a.Arrival),
		Needed:        j.ApprovalsNeeded(),
		Approved:      j.Approvers(),
		CanModify:     a.Reported && a.opts.Targets == nil && !a.opts.AgentRuns,
		Deadline:      h.deadline,
		answered:      slices.Clone(h.names),
	}
}

// objectOrEmpty shows absent arguments as they are judged.
func objectOrEmpty(args json.RawMessage) json.RawMessage {
	if !bytes.HasPrefix(bytes.TrimSpace(args), []byte("{")) {
		return json.RawMessage("{}")
	}
	return args
}

// wait returns the approver's answer, unless the caller, the Guard or the
// question's time ends first.
func (g *Guard) wait(ctx context.Context, approver Approver, q Question) (Answer, error) {
	asking, cancel := context.WithDeadline(ctx, q.Deadline)
	defer cancel()
	defer context.AfterFunc(g.closing, cancel)()
	replies := inBackground("the approver", func() (Answer, error) { return approver.Ask(asking, q) })

	var got reply[Answer]
	select {
	case got = <-replies:
	case <-asking.Done():
		// An approval that comes now is for the next identical call.
		go func() { (<-replies).value.giveBack(ctx) }()
	}
	gone := ctx.Err()
	if gone == nil && g.closing.Err() != nil {
		gone = ErrClosed
	}
	switch {
	case gone != nil:
		got.value.giveBack(ctx)
		return Answer{State: ApprovalCancelled, ID: got.value.ID}, gone
	case asking.Err() != nil || !time.Now().Before(q.Deadline):
		return Answer{State: ApprovalExpired, ID: got.value.ID}, nil
	case got.err != nil:
		return Answer{}, got.err
	}
	return got.value, nil
}

// withAnswer adds what the newest answer means for the call as it was asked about.
func withAnswer(ctx context.Context, j judge.Judgement, h answers) judge.Judgement {
	if errors.Is(h.failure, store.ErrUnavailable) {
		j.RefuseForStore(ctx, gate.CheckApproval, h.failure)
		return j
	}
	j.Fault = cmp.Or(j.Fault, h.failure)
	add := func(floor gate.Verdict, reason gate.Reason, detail string) {
		j.Outcome.Add(floor, gate.Finding{Check: gate.CheckApproval, Reason: reason, Detail: detail})
	}
	switch h.last.State {
	case ApprovalGranted:
		if !h.accepted {
			add(gate.RequireApproval, gate.ReasonApprovalDistinctApproversRequired, "")
		}
	case ApprovalModified:
		add(gate.Block, gate.ReasonApprovalModified, "")
	case ApprovalDenied:
		add(gate.Block, gate.ReasonApprovalDenied, h.last.Note)
	case ApprovalPending:
		const advice = "the call waits for a person; make the same call again once it is approved"
		add(gate.RequireApproval, gate.ReasonApprovalPending, cmp.Or(h.last.Note, advice))
	case ApprovalExpired:
		add(gate.RequireApproval, gate.ReasonApprovalExpired, "nobody answered in time")
	case ApprovalCancelled:
		add(gate.RequireApproval, gate.ReasonApprovalCancelled, cmp.Or(h.last.Note, "the wait for a person was given up"))
	default:
		add(gate.RequireApproval, gate.ReasonApprovalFailed, "asking for approval failed")
	}
	return j
}
