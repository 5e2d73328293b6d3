package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/session"
)

// A Searcher finds recorded calls. [Files] is one for a folder or a seal, and
// package evidence/postgres has one for a database.
type Searcher interface {
	// Search yields the calls that match, newest first. An error is its last pair.
	Search(ctx context.Context, q Query) iter.Seq2[Entry, error]
}

// A Query chooses calls. A call must match every field that is set.
type Query struct {
	// ID is that of one [Entry].
	ID string
	// Identity is who made the call.
	Identity string
	// Session is the conversation that it belongs to.
	Session string
	// Server is the server that has the tool.
	Server string
	// Tool is the tool's name, in any letter case.
	Tool string
	// Verdict is that of the call's last arrival.
	Verdict gate.Verdict
	// Since is the earliest time of a call.
	Since time.Time
	// Until is the time that calls must be before.
	Until time.Time
	// Limit keeps only that many of the newest.
	Limit int
}

// An Entry is one recorded call, however often it arrived. A call that was parked
// and later let run is one entry, which tells of its last arrival. An arrival
// whose tool was started always has an entry of its own.
type Entry struct {
	// ID is the same for each arrival of the call.
	ID string `json:"id"`
	// At is when it was decided.
	At time.Time `json:"at"`
	// Tool names the tool.
	Tool string `json:"tool"`
	// Identity is who made the call.
	Identity string `json:"identity"`
	// Session names the conversation.
	Session string `json:"session"`
	// Server names the server that has the tool.
	Server string `json:"server"`
	// Verdict is what was decided.
	Verdict gate.Verdict `json:"verdict"`
	// ShadowVerdict is what would have been decided outside shadow mode.
	ShadowVerdict gate.Verdict `json:"shadow_verdict,omitempty"`
	// ReasonCodes are the reasons for the verdict.
	ReasonCodes []gate.Reason `json:"reason_codes"`
	// Message is what the caller was told, with a line for each finding.
	Message string `json:"message"`
	// Shown holds, by pointer, the arguments that the policy keeps in the clear.
	Shown map[string]string `json:"shown"`
	// ApprovedBy names the people who approved the call.
	ApprovedBy []string `json:"approved_by"`
	// DeniedBy names the person who denied it.
	DeniedBy string `json:"denied_by"`
	// Status is what is known of its fate.
	Status session.CallStatus `json:"status"`

	// Call is the whole record, with its signed trace and its result.
	Call *session.Call `json:"-"`
}

// Entries applies the query to recorded calls, which must come newest first and
// with their results. It is for those who write a [Searcher]: they may leave out
// calls that cannot match, but not the later arrivals of one that can.
func (q Query) Entries(ctx context.Context, calls iter.Seq2[*session.Call, error]) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		if err := q.check(); err != nil {
			yield(Entry{}, err)
			return
		}
		later := laterArrivals{}
		found := 0
		for c, err := range calls {
			if err := cmp.Or(err, ctx.Err()); err != nil {
				yield(Entry{}, err)
				return
			}
			entry := newEntry(c)
			if later.replace(entry) || !q.matches(entry) {
				continue
			}
			found++
			if !yield(entry, nil) || found == q.Limit {
				return
			}
		}
	}
}

func (q Query) check() error {
	if q.Limit < 0 {
		return errors.New("the search's limit is negative")
	}
	err := wire.OneOf(q.Verdict, gate.Allow, gate.Block, gate.RequireApproval, gate.DryRun)
	if q.Verdict != "" && err != nil {
		return fmt.Errorf("the search's verdict: %w", err)
	}
	return nil
}

func (q Query) matches(e Entry) bool {
	switch {
	case differs(q.ID, e.ID), differs(q.Identity, e.Identity), differs(q.Session, e.Session):
		return false
	case differs(q.Server, e.Server), differs(q.Verdict, e.Verdict):
		return false
	case differs(tidy.Lower(q.Tool), tidy.Lower(e.Tool)):
		return false
	case e.At.Before(q.Since):
		return false
	}
	return q.Until.IsZero() || e.At.Before(q.Until)
}

func differs[S ~string](wanted, actual S) bool { return wanted != "" && wanted != actual }

func newEntry(c *session.Call) Entry {
	entry := Entry{
		ID:            cmp.Or(c.CallID, c.Trace.EventID),
		At:            c.Trace.ObservedAt,
		Tool:          c.Trace.ToolName,
		Identity:      c.Identity,
		Session:       c.Session,
		Server:        c.Server,
		Verdict:       c.Trace.Verdict,
		ShadowVerdict: c.Trace.ShadowVerdict,
		ReasonCodes:   append([]gate.Reason{}, c.ReasonCodes...),
		Message:       strings.Join(c.Messages, "\n"),
		Shown:         c.Shown,
		ApprovedBy:    append([]string{}, c.ApprovedBy...),
		DeniedBy:      c.DeniedBy,
		Status:        c.Status(),
		Call:          c,
	}
	if entry.Shown == nil {
		entry.Shown = map[string]string{}
	}
	return entry
}

// An arrivalKey is what the arrivals of one call share. The id alone would let a
// caller who chooses ids hide another's refused call.
type arrivalKey struct{ id, identity, session, server, tool string }

// laterArrivals says, of each call that has been met, whether its tool may have run.
type laterArrivals map[arrivalKey]bool

// replace notes an arrival, and reports whether a later one tells all that it would.
func (l laterArrivals) replace(e Entry) bool {
	key := arrivalKey{e.ID, e.Identity, e.Session, e.Server, e.Tool}
	laterMayHaveRun, arrivedAgain := l[key]
	mayHaveRun := e.Status != session.StatusRefused && e.Status != session.StatusSkipped
	if e.Call.CallID != "" { // an arrival with none is its call's first
		l[key] = laterMayHaveRun || mayHaveRun
	}
	if !mayHaveRun {
		return arrivedAgain
	}
	leftOpen := e.Status == session.StatusUnknown && !e.Call.Runs
	return leftOpen && laterMayHaveRun
}
