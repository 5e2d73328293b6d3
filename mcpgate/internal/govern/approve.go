package govern

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

var errNobody = errors.New("the client cannot ask its user, and the Guard has no approver")

// Ask finds a person: one who has answered already, the client's user, or
// whoever the Guard's own approver reaches.
func (x *exchange) Ask(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
	x.talk.Lock()
	x.asked = q.Digest
	x.talk.Unlock()
	if a, ok := x.answered(q); ok {
		return a, nil
	}
	x.Client.Waiting()
	// A client has one user, who must not count as one of several people too.
	if x.CanElicit && !x.NoElicitation && q.Needed == 1 {
		if x.Rounds {
			return x.askByResult(ctx, q)
		}
		reply, err := x.Client.Elicit(ctx, form(q))
		if err == nil || ctx.Err() != nil {
			return readReply(reply, q), err
		}
		x.Log.Warn("the client could not ask its user", "error", err)
	}
	return x.fallBack(ctx, q)
}

// answered returns what was said to this very question on an earlier arrival.
func (x *exchange) answered(q toolgate.Question) (toolgate.Answer, bool) {
	t := x.earlier()
	switch {
	case t == nil || t.Question != q.Digest:
		return toolgate.Answer{}, false
	case t.late():
		return toolgate.Answer{State: toolgate.ApprovalExpired}, true
	case x.reply != nil:
		return readReply(x.reply, q), true
	}
	for _, name := range t.Approvers {
		if !slices.Contains(q.Approved, name) {
			return toolgate.Answer{State: toolgate.ApprovalGranted, By: name}, true
		}
	}
	return toolgate.Answer{}, false
}

// askByResult ends this arrival with a question, which the next one answers.
func (x *exchange) askByResult(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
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
	x.form = inputRequired(form(q), state)
	return toolgate.Answer{State: toolgate.ApprovalPending, ID: t.CallID}, nil
}

// A waiter is a call that waits for the Guard's own approver.
type waiter struct {
	stop func()
	gone chan struct{}
}

func (x *exchange) fallBack(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
	approver := x.Guard.Approver()
	if approver == nil {
		return toolgate.Answer{}, errNobody
	}
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	if inbox, parks := approver.(toolgate.Inbox); parks {
		defer x.enlist(stop)()
		approver = x.announcing(inbox)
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
		if x.Log.Info("a call is parked until a person approves it", "tool", rfc8785.Shorten(q.Tool), "id", parked.ID); inbox.Wait < 0 {
			return parked, nil
		}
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
