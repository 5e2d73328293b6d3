package agentrun

import (
	"context"
	"errors"
	"iter"
	"os"

	"github.com/toolgate/toolgate/agentrun/internal/linelog"
)

// The sizes of a page of events.
const (
	DefaultPageSize = 200
	MaxPageSize     = 2000
)

// A Page is a stretch of a run's log.
type Page struct {
	// Events are in the order of the log. A line that cannot be read is left out.
	Events []Event
	// Start is where the page begins. Unless it is 0, there are earlier events.
	Start Cursor
}

// Events returns the last limit events before a cursor: [End] for the newest, and
// a page's Start for the page before it. Its cost does not grow with the log.
func (e *Engine) Events(run ID, before Cursor, limit int) (Page, error) {
	r, err := e.find(run)
	switch {
	case err != nil:
		return Page{}, err
	case limit < 1 || limit > MaxPageSize:
		return Page{}, invalid("limit", "must be from 1 to %d", MaxPageSize)
	case before < 0:
		return Page{}, invalid("before", "must not be negative")
	}
	lines, err := r.log.Before(int64(before), limit)
	page := Page{Events: r.decode(lines)}
	if len(lines) > 0 {
		page.Start = Cursor(lines[0].Offset)
	}
	return page, r.readError(err)
}

// Follow yields a run's events from a cursor on, and then each new one, in order.
// From 0 it yields the whole log; from [End], what happens after Follow returns;
// from an event's Next, what came after that. It reads the log itself, so a slow
// reader holds nobody up and loses nothing.
//
// Its last pair is an error: that of ctx, [ErrClosed], or [ErrNotFound] once the
// run is deleted.
func (e *Engine) Follow(ctx context.Context, run ID, from Cursor) iter.Seq2[Event, error] {
	r, err := e.find(run)
	if err != nil {
		return func(yield func(Event, error) bool) { yield(Event{}, err) }
	}
	from = min(max(from, 0), Cursor(r.log.Size()))
	return follow(ctx, &r.changed, func() (events []Event, more bool, err error) {
		if _, err := e.find(run); err != nil {
			return nil, false, err
		}
		events, from, err = r.readFrom(from)
		return events, int64(from) < r.log.Size(), err
	})
}

// FollowAll is [Engine.Follow] from [End] for every run, those yet to be made
// included. The events of each run are in order.
func (e *Engine) FollowAll(ctx context.Context) iter.Seq2[Event, error] {
	cursors := map[ID]Cursor{}
	for _, r := range e.all() {
		cursors[r.id] = Cursor(r.log.Size())
	}
	return follow(ctx, &e.changed, func() (all []Event, more bool, err error) {
		e.mu.RLock()
		runs, closed := e.order, e.closed
		e.mu.RUnlock()
		if closed {
			return nil, false, ErrClosed
		}
		for _, r := range runs {
			events, next, err := r.readFrom(cursors[r.id])
			if errors.Is(err, ErrNotFound) {
				continue
			} else if err != nil {
				return nil, false, err
			}
			all, cursors[r.id], more = append(all, events...), next, more || int64(next) < r.log.Size()
		}
		return all, more, nil
	})
}

// follow yields what read gives, and waits for the signal whenever there is no more.
func follow(ctx context.Context, changed *signal, read func() (events []Event, more bool, err error)) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for ctx.Err() == nil {
			wake := changed.next()
			events, more, err := read()
			if err != nil {
				yield(Event{}, err)
				return
			}
			for _, event := range events {
				if !yield(event, nil) {
					return
				}
			}
			if !more {
				select {
				case <-wake:
				case <-ctx.Done():
				}
			}
		}
		yield(Event{}, ctx.Err())
	}
}

// readFrom returns some events, and the cursor to go on from. It needs no lock.
func (r *liveRun) readFrom(at Cursor) ([]Event, Cursor, error) {
	lines, next, err := r.log.From(int64(at))
	return r.decode(lines), Cursor(next), r.readError(err)
}

// readError says why a log was closed under its reader.
func (r *liveRun) readError(err error) error {
	if errors.Is(err, os.ErrClosed) {
		return notFound("run", r.id)
	}
	return err
}

func (r *liveRun) decode(lines []linelog.Line) []Event {
	events := make([]Event, 0, len(lines))
	for _, line := range lines {
		var event Event
		if err := event.UnmarshalJSON(line.Text); err != nil {
			r.e.opts.Logger.Warn("agentrun: a line of a log cannot be read", "run", r.id, "offset", line.Offset, "error", err)
			continue
		}
		event.Cursor = Cursor(line.Offset)
		events = append(events, event)
	}
	return events
}
