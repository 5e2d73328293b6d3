package service

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An approval is a parked request. Its id stands for these arguments for good: the
// same call, parked again, gets another. So an answer approves only what was shown.
type approval struct {
	ID       string                 `json:"id"`
	State    toolgate.ApprovalState `json:"state"`
	Tool     string                 `json:"tool"`
	Identity string                 `json:"identity"`
	Session  string                 `json:"session"`
	Server   string                 `json:"server"`
	Args     json.RawMessage        `json:"args"`
	// ArgsText is for a reader, such as a browser, whose JSON parser rounds numbers.
	ArgsText    string          `json:"args_text"`
	Script      *intent.Script  `json:"script,omitzero"`
	Targets     []intent.Target `json:"targets"`
	ReasonCodes []gate.Reason   `json:"reason_codes"`
	Messages    []string        `json:"messages"`
	Needed      int             `json:"needed"`
	ApprovedBy  []string        `json:"approved_by"`
	CanModify   bool            `json:"can_modify"`
	ExpiresAt   time.Time       `json:"expires_at"`
}

func approvalOf(parked toolgate.Parked) approval {
	q := parked.Question
	return approval{
		ID:          parked.ID,
		State:       parked.Answer.State,
		Tool:        q.Tool,
		Identity:    q.Identity,
		Session:     q.Session,
		Server:      q.Server,
		Args:        q.Args,
		ArgsText:    string(q.Args),
		Script:      q.Script,
		Targets:     q.Targets,
		ReasonCodes: q.Reasons,
		Messages:    q.Messages,
		Needed:      q.Needed,
		ApprovedBy:  q.Approved,
		CanModify:   q.CanModify,
		ExpiresAt:   q.Deadline.UTC(),
	}
}

// maxApprovals is how many requests one answer holds at most.
const maxApprovals = 1000

type approvalsAnswer struct {
	Approvals []approval `json:"approvals"`
	// Waiting has the id of every request, on this page or not.
	Waiting []string `json:"waiting"`
}

func (s *Service) listApprovals(r *request) (reply, error) {
	params, err := r.query("from", "limit")
	if err != nil {
		return reply{}, err
	}
	limit, err := countIn(params, "limit", maxApprovals, maxApprovals)
	if err != nil {
		return reply{}, err
	}
	pending, err := s.guard.Inbox().Pending(r.Context())
	if err != nil {
		return reply{}, err
	}
	var answer approvalsAnswer
	for _, parked := range pending {
		answer.Waiting = append(answer.Waiting, parked.ID)
	}
	start := 0
	if from := params.Get("from"); from != "" {
		start = slices.Index(answer.Waiting, from)
	}
	if start >= 0 {
		answer.Approvals = s.pageOf(pending[start:], limit)
	}
	return ok(answer)
}

// pageOf returns the first requests. It cuts no arguments, so it ends early once
// they come to as much as one body may hold.
func (s *Service) pageOf(pending []toolgate.Parked, limit int) []approval {
	var page []approval
	var size int64
	for _, parked := range pending {
		if len(page) == limit || size >= s.opts.MaxBodyBytes {
			break
		}
		page = append(page, approvalOf(parked))
		size += int64(len(parked.Question.Args))
	}
	return page
}

type answerBody struct {
	State    toolgate.ApprovalState `json:"state"`
	Note     string                 `json:"note"`
	Args     json.RawMessage        `json:"args"`
	ArgsText *string                `json:"args_text"`
}

// answerBy returns the answer that a person has sent.
func (b answerBody) answerBy(name string) (toolgate.Answer, error) {
	answer := toolgate.Answer{State: tidy.Lower(b.State), By: name, Note: b.Note}
	var err error
	switch answer.State {
	case toolgate.ApprovalModified:
		answer.Args, err = b.editedArgs()
	case toolgate.ApprovalGranted, toolgate.ApprovalDenied:
		// Whoever sends an edit must not be taken to approve the original.
		if !isAbsent(b.Args) || b.ArgsText != nil {
			err = badRequest("args go only with the state modified")
		}
	default:
		err = badRequest("state is approved, denied or modified")
	}
	return answer, err
}

func (b answerBody) editedArgs() (json.RawMessage, error) {
	args := b.Args
	if b.ArgsText != nil {
		if !isAbsent(b.Args) {
			return nil, badRequest("give args or args_text, not both")
		}
		args = json.RawMessage(*b.ArgsText)
	}
	if !isObject(args) {
		return nil, badRequest("the state modified needs args, a JSON object")
	}
	if _, err := canon.Transform(args); err != nil {
		return nil, badRequest("the edited arguments: %v", err)
	}
	return args, nil
}

type approvalAnswer struct {
	Approval approval `json:"approval"`
}

func (s *Service) answerApproval(r *request) (reply, error) {
	body, err := decode[answerBody](r, "state", "note", "args", "args_text")
	if err != nil {
		return reply{}, err
	}
	answer, err := body.answerBy(r.name)
	if err != nil {
		return reply{}, err
	}
	parked, err := s.guard.Inbox().Resolve(r.Context(), r.PathValue("id"), answer)
	if errors.Is(err, toolgate.ErrNotPending) {
		return reply{}, failure{http.StatusConflict, err.Error()}
	}
	if err != nil {
		return reply{}, blameInput(err)
	}
	return ok(approvalAnswer{Approval: approvalOf(parked)})
}
