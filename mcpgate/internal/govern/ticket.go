package govern

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

const (
	// statePrefix tells the gate's request states from a server's.
	statePrefix = "toolgate.v1."
	// serverPatience is how long a client has to answer a server's own question.
	serverPatience = 15 * time.Minute
	// keepLate is how long a late answer is still told that it is late.
	keepLate = time.Hour
	// maxArrivals bounds how often a call comes back on one charge and one approval.
	maxArrivals = 32
	// maxTickets bounds the identical calls that can be unfinished at once.
	maxTickets = 256
)

// A ticket is what an unfinished arrival leaves in the store for the next one.
// It is good once. The store's key holds the version of this format.
type ticket struct {
	Deadline time.Time `json:"deadline"`
	Arrivals int       `json:"arrivals"`
	// CallID ties the arrivals' records together.
	CallID string `json:"call_id,omitempty"`
	// Counted says that the call was charged to the limits of Policy, and Spent to its budgets.
	Spent   bool         `json:"spent,omitzero"`
	Counted bool         `json:"counted,omitzero"`
	Policy  canon.Digest `json:"policy"`
	// Remembered is what it has left in its session under Policy.
	Remembered *ledger.Remembered `json:"remembered,omitzero"`
	// Question is what the client was asked, or what Approvers have approved.
	Question  canon.Digest `json:"question,omitempty"`
	Approvers []string     `json:"approvers,omitempty"`
	// State and Responses were meant for the server, and gave way to the gate's own.
	State     string          `json:"state,omitempty"`
	Responses json.RawMessage `json:"responses,omitempty"`
}

func (t ticket) late() bool { return !time.Now().Before(t.Deadline) }

// newTicket describes the call as it stands. The caller holds x.talk.
func (x *exchange) newTicket(deadline time.Time) ticket {
	t := ticket{Deadline: deadline, Arrivals: 1, Counted: x.wasCounted(), Spent: x.hasSpent(), Remembered: x.leftInSession(), Policy: x.policy}
	if earlier := x.earlier(); earlier != nil {
		t.Arrivals += earlier.Arrivals
		t.CallID = earlier.CallID
	}
	return t
}

// update changes the tickets that wait for this call to come back with a state.
func (x *exchange) update(ctx context.Context, state string, change func([]ticket) []ticket) error {
	key := statekey.MCPTicket + string(canon.Sum([]byte(string(x.key())+state)))
	return x.Guard.Store().Update(ctx, []string{key}, func(tx *store.Tx) error {
		var tickets []ticket
		e, found := tx.Get(key)
		if found {
			if err := json.Unmarshal(e.Value, &tickets); err != nil {
				return fmt.Errorf("the entry %s is damaged: %w", key, err)
			}
		}
		if !strings.HasPrefix(state, statePrefix) {
			tickets = slices.DeleteFunc(tickets, ticket.late)
		}
		if tickets = change(tickets); len(tickets) == 0 {
			if found {
				tx.Delete(key)
			}
			return nil
		}
		value, err := json.Marshal(tickets)
		tx.Put(key, value, max(time.Until(tickets[len(tickets)-1].Deadline), 0)+keepLate)
		return err
	})
}

// leave stores a ticket, even if the caller has gone: it may come back.
func (x *exchange) leave(ctx context.Context, state string, t ticket) error {
	return x.update(context.WithoutCancel(ctx), state, func(tickets []ticket) []ticket {
		return append(tickets[max(len(tickets)-maxTickets+1, 0):], t)
	})
}

// take returns nil if the store fails, so that the call is judged as a new one.
func (x *exchange) take(ctx context.Context, state string) (taken *ticket) {
	err := x.update(ctx, state, func(tickets []ticket) []ticket {
		if len(tickets) == 0 {
			return nil
		}
		taken = &tickets[0]
		return tickets[1:]
	})
	if err != nil || taken != nil && taken.Arrivals > maxArrivals {
		return nil
	}
	return taken
}

func (x *exchange) carryOver(ctx context.Context, state string, judged json.RawMessage) {
	x.talk.Lock()
	defer x.talk.Unlock()
	if !bytes.Equal(judged, x.Args) {
		return
	}
	t := x.newTicket(time.Now().Add(serverPatience))
	t.Counted = x.decision.RateLimit != nil || x.decision.Budget != nil
	t.Spent = x.decision.Outcome.Needs.Spends != nil
	t.Remembered = x.receipt.Remembered
	t.CallID = x.decision.CallID
	if audit := x.decision.ApprovalAudit; audit != nil {
		t.Question, t.Approvers = x.asked, audit.Approvers
	}
	if err := x.leave(ctx, state, t); err != nil {
		x.Log.Warn("the repeated call will be judged as a new one", "error", err)
	}
}

// resume takes the gate's own state, if the call has one, out of the call. It
// returns a refusal unless that state was issued for this call and is unused.
func (x *exchange) resume(ctx context.Context) toolgate.CallOption {
	rest, own := strings.CutPrefix(x.State, statePrefix)
	if !own {
		return nil
	}
	nonce, _, _ := strings.Cut(rest, ".")
	want, err := x.signState(ctx, nonce)
	if err != nil {
		return toolgate.WithRefusal("store_unavailable", "the store that keeps shared state did not answer; try again later")
	}
	if !hmac.Equal([]byte(want), []byte(x.State)) || x.earlier() == nil {
		x.looked.Do(func() {}) // such a state takes no ticket
		return toolgate.WithRefusal("request_state_invalid", "the requestState is not for this call, or has been used; make the call again without it")
	}
	jsonptr.Pointer{formName}.Walk(x.Responses, func(value []byte, _ jsonptr.State) { x.reply = value })
	x.State, x.Responses, x.changed = x.earlier().State, x.earlier().Responses, true
	return nil
}

// signState returns the request state that ties a nonce to this call.
func (x *exchange) signState(ctx context.Context, nonce string) (string, error) {
	secret, err := x.loadSecret(ctx)
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(string(x.key()) + nonce))
	return statePrefix + nonce + "." + hex.EncodeToString(mac.Sum(nil)), err
}

// loadSecret returns a key that lives in the store, so that replicas share it.
func (g *Gate) loadSecret(ctx context.Context) ([]byte, error) {
	if known := g.secret.Load(); known != nil {
		return *known, nil
	}
	secret := []byte(rand.Text() + rand.Text())
	err := g.Guard.Store().Update(ctx, []string{statekey.MCPSecret}, func(tx *store.Tx) error {
		if e, found := tx.Get(statekey.MCPSecret); found {
			secret = e.Value
		} else {
			tx.Put(statekey.MCPSecret, secret, store.Forever)
		}
		return nil
	})
	if err == nil {
		g.secret.Store(&secret)
	}
	return secret, err
}
