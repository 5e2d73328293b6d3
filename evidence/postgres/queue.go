package postgres

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/session"
)

const (
	// A batch is closed at this size, so that one commit stays well within its time.
	maxBatchBytes = 4 << 20
	// retryPause is the time between tries at what is owed, while no call comes.
	retryPause = 250 * time.Millisecond
	// With a crowd of callers, the queue waits up to maxGather for a fuller batch.
	crowd     = 16
	maxGather = 5 * time.Millisecond
)

// A queue gathers the records of concurrent callers, and commits them together,
// one batch at a time.
type queue struct {
	insert  func(batch) (inDoubt bool, err error)
	wake    chan struct{}
	stopped chan struct{}
	// failure is that of the last try. Only run uses it, until it has stopped.
	failure error

	mu       sync.Mutex // guards the rest, and the entries' fields beside their rows
	waiting  []*entry
	policies []policy
	closing  bool
}

// An entry is a row on its way to the database.
type entry struct {
	row
	// mayRun says that the row is a call that would read as allowed.
	mayRun bool
	// owed says that the row is tried until it is committed.
	owed bool
	// done takes the outcome of the next try. It is nil once nobody waits.
	done chan error
}

type policy struct {
	digest canon.Digest
	text   []byte
}

// A batch is what one transaction inserts.
type batch struct {
	policies []policy
	entries  []*entry
}

func (q *queue) start(insert func(batch) (inDoubt bool, err error)) {
	q.insert = insert
	q.wake = make(chan struct{}, 1)
	q.stopped = make(chan struct{})
	go q.run()
}

func (q *queue) addPolicy(p policy) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closing {
		return errClosed
	}
	if !slices.ContainsFunc(q.policies, func(other policy) bool { return other.digest == p.digest }) {
		q.policies = append(q.policies, p)
	}
	return nil
}

// commit returns the outcome of the first try at an entry.
func (q *queue) commit(ctx context.Context, e *entry) error {
	done := make(chan error, 1)
	e.done = done
	q.mu.Lock()
	if q.closing {
		q.mu.Unlock()
		return errClosed
	}
	q.waiting = append(q.waiting, e)
	q.mu.Unlock()
	q.signal()

	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	if q.abandon(e) {
		return ctx.Err()
	}
	return <-done
}

// abandon stops waiting for an entry, unless its outcome is known.
func (q *queue) abandon(e *entry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if e.done == nil {
		return false
	}
	e.done = nil
	return true
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) run() {
	defer close(q.stopped)
	var retry <-chan time.Time
	for {
		select {
		case <-q.wake:
		case <-retry:
		}
		q.mu.Lock()
		last := q.closing
		q.mu.Unlock()

		retry = nil
		q.failure = q.drain()
		if q.failure != nil {
			retry = time.After(retryPause)
		}
		if last {
			return
		}
	}
}

// drain commits batches until none is left, or one fails.
func (q *queue) drain() error {
	for {
		b, rest := q.take()
		if len(b.entries) == 0 {
			return nil
		}
		started := time.Now()
		inDoubt, err := q.insert(b)
		callers := len(b.entries) + q.length()
		q.settle(b, rest, inDoubt, err)
		if err != nil {
			return err
		}
		if callers >= crowd && rest == 0 {
			q.gather(callers, min(time.Since(started)/2, maxGather))
		}
	}
}

// gather gives the callers of the last batch a moment to bring their next records.
// Without it they split into two groups, and each waits out the other's commits too.
func (q *queue) gather(callers int, patience time.Duration) {
	defer q.signal() // in place of one from close that was taken here
	timeUp := time.After(patience)
	for q.length() < callers {
		select {
		case <-q.wake:
		case <-timeUp:
			return
		}
	}
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}

// take returns the next batch, and how many entries did not fit it.
func (q *queue) take() (b batch, rest int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.DeleteFunc(q.waiting, func(e *entry) bool { return e.done == nil && !e.owed })
	count, size := 0, 0
	for count < len(q.waiting) && size < maxBatchBytes {
		size += len(q.waiting[count].record)
		count++
	}
	b = batch{policies: q.policies, entries: q.waiting[:count:count]}
	q.waiting = q.waiting[count:]
	return b, len(q.waiting)
}

// settle tells the callers how a batch went, and queues again what is still owed.
// Those who did not fit a batch that failed are refused with it, so that nobody
// waits out one timeout after another.
func (q *queue) settle(b batch, rest int, inDoubt bool, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var again []*entry
	for _, e := range b.entries {
		acknowledged := err == nil && e.done != nil
		neverRuns := e.mayRun && !acknowledged && (err == nil || inDoubt)
		e.tell(err)
		if neverRuns {
			e.mayRun = false
			e.owed = true
		}
		if e.owed && err != nil {
			again = append(again, e)
		}
		if neverRuns {
			again = append(again, e.skipped())
		}
	}
	if err == nil {
		q.policies = q.policies[len(b.policies):]
	} else {
		for _, e := range q.waiting[:rest] {
			e.tell(err)
		}
	}
	if len(again) > 0 {
		q.waiting = append(again, q.waiting...)
	}
}

func (e *entry) tell(err error) {
	if e.done != nil {
		e.done <- err
		e.done = nil
	}
}

// skipped returns the ending of a call that may be on record as allowed, although
// its caller was told that it is not.
func (e *entry) skipped() *entry {
	result := session.NewResult(e.number, session.Skipped, nil, e.at)
	result.LogID = e.writer
	result.EventID = e.keys.eventID
	r, _ := resultRow(&result) // the ids are short, and the rest is ours
	return &entry{row: r, owed: true}
}

// close makes a last try at all that waits.
func (q *queue) close() error {
	q.mu.Lock()
	q.closing = true
	q.mu.Unlock()
	q.signal()
	<-q.stopped

	q.mu.Lock()
	defer q.mu.Unlock()
	lost := 0
	for _, e := range q.waiting {
		e.tell(errClosed)
		if e.isResult {
			lost++
		}
	}
	if lost > 0 {
		return fmt.Errorf("the results of %d calls were not recorded: %w", lost, q.failure)
	}
	return nil
}
