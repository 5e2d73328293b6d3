package toolgate

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/store"
)

// ErrNotPending is in the chain of the error for an answer to a request that is
// unknown, settled or expired.
var ErrNotPending = errors.New("toolgate: no such request is pending")

const (
	// callIDLength is how much of a call's digest starts its request's id.
	callIDLength = 16
	// keepExpired is how long a late answer is still told that it is late.
	keepExpired = time.Hour
	pollEvery   = 100 * time.Millisecond
)

// An Inbox is an [Approver] that parks each question in a store, where any
// process can list and answer it. A request lives to its deadline even if its
// caller goes away, and an identical call takes it up. An approval is used by
// exactly one call, and comes back if that call never starts; a denial answers
// every identical call until the deadline.
//
// A parked request holds the call's arguments, since a person must see them.
type Inbox struct {
	// Store keeps the requests.
	Store store.Store
	// Wait is how long a call waits before it is refused as pending. Zero waits to
	// the deadline, and a negative value not at all.
	Wait time.Duration
}

// A Parked is a request in an [Inbox].
type Parked struct {
	// ID is what an answer is addressed to.
	ID string `json:"id"`
	// Question is the call. Its Approved grows with each approval.
	Question Question `json:"question"`
	// Answer is ApprovalPending until enough people have answered.
	Answer Answer `json:"answer"`
}

// A parkedRecord is a request as it is stored.
type parkedRecord struct {
	Parked
	// Given are the approvals that came through the inbox.
	Given []string `json:"given,omitempty"`
}

func (p *parkedRecord) expired() bool { return !time.Now().Before(p.Question.Deadline) }

func (p *parkedRecord) waits() bool { return p.Answer.State == ApprovalPending && !p.expired() }

func readParked(e store.Entry, found bool) (*parkedRecord, error) {
	if !found {
		return nil, nil
	}
	p := new(parkedRecord)
	limits := canon.Limits{MaxBytes: store.MaxValueSize, MaxDepth: math.MaxInt}
	if err := limits.Unmarshal(e.Value, p); err != nil {
		return nil, fmt.Errorf("toolgate: the parked request %s is damaged: %w", e.Key, err)
	}
	// An empty object is left out when it is stored.
	p.Question.Args = objectOrEmpty(p.Question.Args)
	if p.Answer.State == ApprovalModified {
		p.Answer.Args = objectOrEmpty(p.Answer.Args)
	}
	return p, nil
}

func (p *parkedRecord) put(tx *store.Tx, key string) error {
	value, err := json.Marshal(p) // not canonical JSON, which would round the arguments' numbers
	if err != nil {
		return err
	}
	tx.Put(key, value, max(time.Until(p.Question.Deadline), 0)+keepExpired)
	return nil
}

// Ask parks the question, or joins the request of an identical call, and waits.
func (b Inbox) Ask(ctx context.Context, q Question) (Answer, error) {
	if b.Store == nil || !q.Digest.Valid() {
		return Answer{}, errors.New("toolgate: an Inbox needs a Store, and a question from a Guard")
	}
	start := time.Now()
	q.Args = objectOrEmpty(q.Args)
	answer, err := b.look(ctx, q, "")
	if err != nil {
		return Answer{}, err
	}
	// Earlier answers go to one request alone: if another call takes it, the next starts afresh.
	q.Approved = slices.DeleteFunc(slices.Clone(q.Approved), func(name string) bool { return slices.Contains(q.answered, name) })
	q.answered = nil

	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	waited := func() bool { return b.Wait != 0 && time.Since(start) >= b.Wait }
	for answer.State == ApprovalPending && !waited() {
		select {
		case <-poll.C:
		case <-ctx.Done():
			return answer, ctx.Err()
		}
		next, err := b.look(ctx, q, answer.ID)
		if errors.Is(err, store.ErrUnavailable) && !waited() {
			continue // a wait rides out an outage
		}
		if err != nil {
			return answer, err
		}
		answer = next
	}
	return answer, nil
}

// look returns where the call's request stands. It parks a new one if none is
// live, and takes an approval out of the store. joined is the request last seen.
func (b Inbox) look(ctx context.Context, q Question, joined string) (Answer, error) {
	key := statekey.Inbox + string(q.Digest[:callIDLength])
	if joined != "" { // most looks find nothing new, and need no lock
		entry, found, err := b.Store.Get(ctx, key)
		if err != nil {
			return Answer{}, err
		}
		p, _ := readParked(entry, found)
		if p != nil && p.ID == joined && p.waits() {
			return p.Answer, nil
		}
	}
	var answer Answer
	err := ledger.Update(ctx, b.Store, []string{key}, func(tx *store.Tx) error {
		p, err := readParked(tx.Get(key))
		switch {
		case err != nil:
			return err
		case p != nil && p.expired() && p.ID == joined:
			answer = Answer{State: ApprovalExpired, ID: joined}
		case p == nil || p.expired():
			id := string(q.Digest[:callIDLength]) + "-" + strings.ToLower(rand.Text()[:6])
			answer = Answer{State: ApprovalPending, ID: id}
			p = &parkedRecord{Parked: Parked{ID: id, Question: q, Answer: answer}, Given: q.answered}
			return p.put(tx, key)
		case p.Question.Digest != q.Digest:
			return errors.New("toolgate: another call holds this call's place in the inbox")
		case p.Answer.approves():
			answer = p.Answer
			answer.with = p.Given
			answer.taken = &takenRequest{store: b.Store, key: key, record: p}
			tx.Delete(key)
		default:
			answer = p.Answer
		}
		return nil
	})
	if err != nil {
		return Answer{}, err
	}
	return answer, nil
}

// A takenRequest is an approved request that one call has removed from an inbox.
type takenRequest struct {
	store  store.Store
	key    string
	record *parkedRecord
}

// restore puts the request back. It takes the place of one that an identical call
// has parked meanwhile, unless somebody has answered that.
func (t *takenRequest) restore(ctx context.Context) error {
	return ledger.Finish(ctx, t.store, []string{t.key}, func(tx *store.Tx) error {
		newer, err := readParked(tx.Get(t.key))
		if err != nil || t.record.expired() {
			return err
		}
		if newer != nil && !newer.expired() && (!newer.waits() || newer.Given != nil) {
			return nil
		}
		return t.record.put(tx, t.key)
	})
}

// Pending returns the requests that wait for an answer, the most urgent first.
func (b Inbox) Pending(ctx context.Context) ([]Parked, error) {
	var pending []Parked
	for entry, err := range store.All(ctx, b.Store, statekey.Inbox) {
		if err != nil {
			return nil, err
		}
		p, err := readParked(entry, true)
		if err != nil {
			return nil, err
		}
		if p.waits() {
			pending = append(pending, p.Parked)
		}
	}
	slices.SortStableFunc(pending, func(a, b Parked) int { return a.Question.Deadline.Compare(b.Question.Deadline) })
	return pending, nil
}

// Waits reports whether a request still waits for an answer. Once it does not,
// the same call made again learns what became of it.
func (b Inbox) Waits(ctx context.Context, id string) (bool, error) {
	entry, found, err := b.Store.Get(ctx, statekey.Inbox+id[:min(len(id), callIDLength)])
	if err != nil {
		return false, err
	}
	p, err := readParked(entry, found)
	return p != nil && p.ID == id && p.waits(), err
}

// Resolve gives one person's answer to a request: approved, modified or denied.
// It returns the request, which stays pending if more people must approve.
func (b Inbox) Resolve(ctx context.Context, id string, a Answer) (resolved Parked, err error) {
	id = tidy.Lower(id)
	a.By = tidy.Trim(a.By)
	if a.State == ApprovalPending || a.State == ApprovalExpired || a.State == ApprovalCancelled {
		return Parked{}, errors.New("toolgate: an answer is approved, modified or denied")
	}
	key := statekey.Inbox + id[:min(len(id), callIDLength)]
	err = b.Store.Update(ctx, []string{key}, func(tx *store.Tx) error {
		p, err := readParked(tx.Get(key))
		switch {
		case err != nil:
			return err
		case p == nil || p.ID != id:
			return fmt.Errorf("%w: %.40q is unknown, or its approval has been used", ErrNotPending, id)
		case p.expired():
			return fmt.Errorf("%w: %s expired at %s", ErrNotPending, id, p.Question.Deadline.UTC().Format(time.RFC3339))
		case p.Answer.State != ApprovalPending:
			return fmt.Errorf("%w: %s is already %s", ErrNotPending, id, p.Answer.State)
		}
		if err := p.take(a); err != nil {
			return fmt.Errorf("toolgate: %w", err)
		}
		resolved = p.Parked
		return p.put(tx, key)
	})
	return resolved, err
}

// take adds one person's answer.
func (p *parkedRecord) take(a Answer) error {
	q := &p.Question
	if err := a.check(q.CanModify); err != nil {
		return err
	}
	a.ID = p.ID
	switch a.State {
	case ApprovalModified:
		// The person hears now of arguments that no call could be made with.
		caller := intent.Context{Identity: q.Identity, Workspace: ".", RiskClass: intent.RiskHigh}
		options := intent.Options{AllowCredentials: true, ExactArgs: true}
		if _, err := options.Normalize(intent.Request{ToolName: q.Tool, Args: a.Args, Context: caller}); err != nil {
			return err
		}
		a.Args = objectOrEmpty(a.Args)
	case ApprovalGranted:
		if slices.Contains(tidy.LowerSet(q.Approved), tidy.Lower(a.By)) {
			return fmt.Errorf("%s has already approved, and another person must", a.By)
		}
		q.Approved = append(q.Approved, a.By)
		if len(tidy.LowerSet(q.Approved)) < q.Needed {
			p.Given = append(p.Given, a.By)
			return nil
		}
		a.Args = nil
	default:
		a.Args = nil
	}
	p.Answer = a
	return nil
}
