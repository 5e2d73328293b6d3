package govern

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

var (
	errNobody       = errors.New("the client cannot ask its user, and the Guard has no approver")
	errTooLongToAsk = errors.New("the call is too long for a form, and the Guard has no approver")
)

// Ask finds a person: one who has answered already, the client's user, or
// whoever the Guard's own approver reaches.
func (x *exchange) Ask(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
	x.talk.Lock()
	x.asked = q.Digest
	x.talk.Unlock()
	earlier := x.earlier()
	if earlier != nil && earlier.Question == q.Digest {
		if earlier.late() {
			return toolgate.Answer{State: toolgate.ApprovalExpired}, nil
		}
		if x.reply != nil {
			return readReply(x.reply, q)
		}
		for _, name := range earlier.Approvers {
			if !slices.Contains(q.Approved, name) {
				return toolgate.Answer{State: toolgate.ApprovalGranted, By: name}, nil
			}
		}
	}
	x.Client.Waiting()
	// A client has one user, who must not count as one of several people too.
	if x.CanElicit && !x.NoElicitation && q.Needed == 1 {
		return x.askUser(ctx, q)
	}
	return x.fallBack(ctx, q, errNobody)
}

// askUser shows the client's user a form, if it can.
func (x *exchange) askUser(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
	form := formOf(q)
	if form == nil {
		x.Log.Info("a call is too long for a form", "tool", rfc8785.Shorten(q.Tool))
		return x.fallBack(ctx, q, errTooLongToAsk)
	}
	if x.Rounds {
		return x.askByResult(ctx, q, form)
	}
	stop := x.reportWait(ctx, progressInterval, "Waiting for the answer to the form")
	reply, err := x.Client.Elicit(ctx, form)
	stop()
	if err == nil {
		return readReply(reply, q)
	}
	if ctx.Err() != nil {
		return toolgate.Answer{}, err
	}
	x.Log.Warn("the client could not ask its user", "error", err)
	return x.fallBack(ctx, q, errNobody)
}

// askByResult ends this arrival with a question, which the next one answers.
func (x *exchange) askByResult(ctx context.Context, q toolgate.Question, form json.RawMessage) (toolgate.Answer, error) {
	state, err := x.signState(ctx, rand.Text())
	if err != nil {
		return toolgate.Answer{}, err
	}
	x.talk.Lock()
	defer x.talk.Unlock()
	t := x.newTicket(q.Deadline)
	t.CallID = cmp.Or(t.CallID, rand.Text())
	t.Question, t.State, t.Responses = q.Digest, x.State, x.Responses
	if err := x.leave(ctx, state, t); err != nil {
		return toolgate.Answer{}, err
	}
	x.form = inputRequired(form, state)
	return toolgate.Answer{State: toolgate.ApprovalPending, ID: t.CallID}, nil
}

// A waiter is a call that waits for the Guard's own approver.
type waiter struct {
	stop func()
	gone chan struct{}
}

// fallBack asks the Guard's own approver, and fails with ifNone if there is none.
func (x *exchange) fallBack(ctx context.Context, q toolgate.Question, ifNone error) (toolgate.Answer, error) {
	approver := x.Guard.Approver()
	if approver == nil {
		return toolgate.Answer{}, ifNone
	}
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	if inbox, parks := approver.(toolgate.Inbox); parks {
		defer x.enlist(stop)()
		approver = x.announcing(inbox)
	} else {
		defer x.reportWait(waiting, 0, "Waiting for a person to approve the call")()
	}
	a, err := approver.Ask(waiting, q)
	if err != nil && waiting.Err() != nil {
		a, err = toolgate.Answer{State: toolgate.ApprovalPending, ID: a.ID}, nil
	}
	return a, err
}

// announcing logs a request's id before the wait for it begins.
func (x *exchange) announcing(inbox toolgate.Inbox) toolgate.ApproverFunc {
	return func(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
		parked, err := toolgate.Inbox{Store: inbox.Store, Wait: -1}.Ask(ctx, q)
		if err != nil || parked.State != toolgate.ApprovalPending {
			return parked, err
		}
		x.Log.Info("a call is parked until a person approves it", "tool", rfc8785.Shorten(q.Tool), "id", parked.ID)
		if inbox.Wait < 0 {
			return parked, nil
		}
		defer x.reportWait(ctx, 0, "Waiting for a person to approve request "+parked.ID)()
		a, err := inbox.Ask(ctx, q)
		a.ID = cmp.Or(a.ID, parked.ID)
		return a, err
	}
}

// enlist lets an identical call end this one's wait.
func (x *exchange) enlist(stop func()) (leave func()) {
	w, key := &waiter{stop, make(chan struct{})}, x.key()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.waiters == nil {
		x.waiters = map[canon.Digest]*waiter{}
	}
	x.waiters[key] = w
	return func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.waiters[key] == w {
			delete(x.waiters, key)
		}
		close(w.gone)
	}
}

// supersede ends the wait of an identical parked call. A client that repeats a
// call has often given up on the first without saying so, and an approval that
// went to that one would run the tool for nobody.
func (x *exchange) supersede() {
	x.mu.Lock()
	none := len(x.waiters) == 0
	x.mu.Unlock()
	if none {
		return
	}
	key := x.key()
	x.mu.Lock()
	w := x.waiters[key]
	x.mu.Unlock()
	if w != nil {
		w.stop()
		<-w.gone
	}
}
