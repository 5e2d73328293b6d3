package ledger

import (
	"context"
	"time"

	"github.com/toolgate/toolgate/internal/condition"
)

// An Overview is all that the store knows of one session, for a person to read.
type Overview struct {
	Labels []string `json:"labels"`
	// Calls are the remembered calls of each tool, oldest first.
	Calls map[string][]condition.Item `json:"history"`
	// Succeeded and Unsettled are the tools that after_tools has noted.
	Succeeded []string `json:"succeeded_tools"`
	Unsettled []string `json:"unsettled_tools"`
	// Sums are those of the budgets that are kept for each session.
	Sums []Sum `json:"budgets"`
}

// Overview reads a session. Its parts are read one after another, and not at one moment.
func (l Ledger) Overview(ctx context.Context, s Session, now time.Time) (Overview, error) {
	memory, err := l.WholeMemory(ctx, s)
	if err != nil {
		return Overview{}, err
	}
	history, err := l.History(ctx, s)
	if err != nil {
		return Overview{}, err
	}
	sums, err := l.SessionSums(ctx, s, now)
	if err != nil {
		return Overview{}, err
	}
	return Overview{Labels: memory.Labels, Calls: memory.Calls, Succeeded: history.Succeeded, Unsettled: history.Unsettled, Sums: sums}, nil
}

// Forget removes all that an [Overview] shows, and reports whether there was anything.
func (l Ledger) Forget(ctx context.Context, s Session) (found bool, err error) {
	found, err = l.Clear(ctx, s)
	if err != nil {
		return false, err
	}
	sums, err := l.ClearSessionSums(ctx, s)
	return found || sums > 0, err
}
