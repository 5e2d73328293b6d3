package service

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
)

type callBody struct {
	Tool     string          `json:"tool"`
	Args     json.RawMessage `json:"args"`
	Identity string          `json:"identity"`
	Session  string          `json:"session"`
	Facts    json.RawMessage `json:"facts"`
}

// maxNameBytes keeps one caller from swelling every list that shows its calls.
const maxNameBytes = 32 << 10

func (b callBody) checkNames() error {
	for _, name := range []struct{ kind, text string }{{"tool", b.Tool}, {"identity", b.Identity}, {"session", b.Session}} {
		if len(name.text) > maxNameBytes {
			return badRequest("%s: the name is over the limit of %d bytes", name.kind, maxNameBytes)
		}
	}
	return nil
}

func (b callBody) check() error {
	if err := b.checkNames(); err != nil {
		return err
	}
	if strings.TrimSpace(b.Tool) == "" {
		return badRequest("tool: give the tool's name")
	}
	if !isObject(b.Args) {
		return badRequest("args: give a JSON object, which is {} for a tool that takes none")
	}
	if isAbsent(b.Facts) {
		return nil
	}
	if !isObject(b.Facts) {
		return badRequest("facts: give a JSON object, or leave it out")
	}
	limits := canon.Limits{MaxBytes: int64(len(b.Facts))}
	if _, err := limits.Transform(b.Facts); err != nil {
		return badRequest("facts: %v", err)
	}
	return nil
}

// optionsFor returns what a body says of its call, and after that what the host does.
func (s *Service) optionsFor(r *request, b callBody) []toolgate.CallOption {
	options := []toolgate.CallOption{s.asRemote, toolgate.WithApprover(s.approver)}
	if b.Identity != "" {
		options = append(options, toolgate.WithIdentity(b.Identity))
	}
	if b.Session != "" {
		options = append(options, toolgate.WithSession(b.Session))
	}
	if !isAbsent(b.Facts) {
		options = append(options, toolgate.WithFacts(b.Facts))
	}
	return append(options, r.vouched...)
}

type permitAnswer struct {
	ID      string          `json:"id"`
	Verdict gate.Verdict    `json:"verdict"`
	Args    json.RawMessage `json:"args"`
}

// A ruling is a decision, as both APIs tell it.
type ruling struct {
	Verdict     gate.Verdict  `json:"verdict"`
	ReasonCodes []gate.Reason `json:"reason_codes"`
	Message     string        `json:"message,omitempty"`
	ApprovalID  string        `json:"approval_id,omitempty"`
}

func (s *Service) rulingOf(d *toolgate.Decision) ruling {
	told := ruling{Verdict: d.Verdict, ReasonCodes: d.Result.ReasonCodes}
	if d.Verdict == gate.Allow {
		return told
	}
	if d.Fault != nil && !errors.Is(d.Fault, errArgumentsUnseen) {
		s.opts.Logger.Error("a call was refused for a failure", "error", d.Fault)
	}
	advice := toolgate.Advise(&toolgate.Denied{Decision: d})
	told.Message = advice.Text
	told.ApprovalID = advice.RequestID
	return told
}

func (s *Service) beginCall(r *request) (reply, error) {
	body, err := decode[callBody](r, "tool", "args", "identity", "session", "facts")
	if err != nil {
		return reply{}, err
	}
	if err := body.check(); err != nil {
		return reply{}, err
	}

	s.policy.Reload()
	ctx := r.Context()
	permit, err := s.guard.Begin(ctx, toolgate.Call{Tool: body.Tool, Args: body.Args}, s.optionsFor(r, body)...)
	if denied, isRefused := toolgate.Refused(err); isRefused {
		return replyWith(http.StatusForbidden, s.rulingOf(denied.Decision))
	}
	if err != nil {
		return reply{}, blameUnreadable(err)
	}
	id, err := permit.Detach(ctx)
	if err != nil {
		// The agent never hears of the allow, so the call gives back what it took.
		_, _ = permit.End(ctx, nil, ledger.ErrNeverStarted)
		return reply{}, err
	}
	return ok(permitAnswer{ID: id, Verdict: gate.Allow, Args: permit.Args()})
}

// blameUnreadable makes a call that the Guard could not read the client's failure.
func blameUnreadable(err error) error {
	if located, isUnreadable := errors.AsType[*canon.Error](err); isUnreadable {
		return badRequest("the call cannot be judged: %v", located)
	}
	return err
}

// An ending is how a tool ended, as the agent reports it and as the model may see it.
type ending struct {
	Result json.RawMessage `json:"result,omitzero"`
	Error  *string         `json:"error,omitzero"`
}

// unpack returns a result, which may be null, or else the tool's error.
func (e ending) unpack() (result json.RawMessage, toolErr error) {
	if e.Error != nil {
		return nil, errors.New(*e.Error)
	}
	return e.Result, nil
}

func (e ending) check() error {
	if e.Error == nil && len(e.Result) == 0 {
		return badRequest("give result, or error with a text")
	}
	if e.Error != nil && !isAbsent(e.Result) {
		return badRequest("give result or error, not both")
	}
	return nil
}

type withheldAnswer struct {
	Message string `json:"message"`
}

func (s *Service) endCall(r *request) (reply, error) {
	body, err := decode[ending](r, "result", "error")
	if err != nil {
		return reply{}, err
	}
	if err := body.check(); err != nil {
		return reply{}, err
	}
	permit, err := s.guard.Resume(r.Context(), r.PathValue("id"))
	if err != nil {
		return reply{}, blamePermit(err)
	}

	result, toolErr := body.unpack()
	shown, err := permit.End(r.Context(), result, toolErr)
	_, isWithheld := errors.AsType[*toolgate.Withheld](err)
	switch {
	case err == nil:
		return ok(ending{Result: shown})
	case isWithheld:
		return replyWith(http.StatusForbidden, withheldAnswer{Message: toolgate.Advise(err).Text})
	case errors.Is(err, toolErr):
		return ok(ending{Error: new(err.Error())})
	}
	return reply{}, blamePermit(err)
}

func blamePermit(err error) error {
	switch {
	case errors.Is(err, toolgate.ErrUnknownPermit):
		return failure{http.StatusNotFound, "no call has this id, or it has expired"}
	case errors.Is(err, toolgate.ErrEnded):
		return failure{http.StatusConflict, "the call has already ended"}
	}
	return err
}

type parkedAnswer struct {
	Waiting bool `json:"waiting"`
}

// showParked lets an agent wait without making its call again, which is recorded each time.
func (s *Service) showParked(r *request) (reply, error) {
	waiting, err := s.guard.Inbox().Waits(r.Context(), r.PathValue("id"))
	if err != nil {
		return reply{}, err
	}
	return ok(parkedAnswer{Waiting: waiting})
}
