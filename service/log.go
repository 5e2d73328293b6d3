package service

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/timetext"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/session"
)

// How many calls one answer holds unless it is told, and at most.
const (
	usualCalls = 100
	maxCalls   = 1000
)

var errNoEvidence error = failure{http.StatusNotImplemented, "this server has no evidence to search"}

// filters reads the filters of a search, and returns all its parameters, of which extra is the route's own.
func filters(r *request, extra string, now time.Time) (evidence.Query, url.Values, error) {
	params, err := r.query("identity", "session", "server", "tool", "verdict", "since", "until", extra)
	if err != nil {
		return evidence.Query{}, nil, err
	}
	q := evidence.Query{
		Identity: tidy.Trim(params.Get("identity")),
		Session:  tidy.Trim(params.Get("session")),
		Server:   tidy.Trim(params.Get("server")),
		Tool:     tidy.Trim(params.Get("tool")),
		Verdict:  gate.Verdict(tidy.Lower(params.Get("verdict"))),
	}
	if q.Verdict != "" {
		if err := wire.OneOf(q.Verdict, gate.Allow, gate.Block, gate.RequireApproval, gate.DryRun); err != nil {
			return evidence.Query{}, nil, badRequest("verdict: %v", err)
		}
	}
	q.Since, err = timeIn(params, "since", now)
	if err != nil {
		return evidence.Query{}, nil, err
	}
	q.Until, err = timeIn(params, "until", now)
	return q, params, err
}

// timeIn reads a time, or a span back from now. It is zero if the parameter is blank.
func timeIn(params url.Values, name string, now time.Time) (time.Time, error) {
	text := tidy.Trim(params.Get(name))
	if text == "" {
		return time.Time{}, nil
	}
	at, err := timetext.Point(text, now.UTC())
	if err != nil {
		return time.Time{}, badRequest("%s: %v", name, err)
	}
	return at, nil
}

func countIn(params url.Values, name string, usual, most int) (int, error) {
	if params.Get(name) == "" {
		return usual, nil
	}
	count, err := strconv.Atoi(params.Get(name))
	if err != nil || count < 1 || count > most {
		return 0, badRequest("%s: want a whole number from 1 to %d", name, most)
	}
	return count, nil
}

// newest returns the calls that a query finds, with the newest last.
func (s *Service) newest(ctx context.Context, q evidence.Query) ([]evidence.Entry, error) {
	if s.opts.Evidence == nil {
		return nil, errNoEvidence
	}
	var calls []evidence.Entry
	for entry, err := range s.opts.Evidence.Search(ctx, q) {
		if err != nil {
			return nil, err
		}
		calls = append(calls, entry)
	}
	slices.Reverse(calls)
	return calls, nil
}

type logAnswer struct {
	Calls []evidence.Entry `json:"calls"`
}

func (s *Service) searchLog(r *request) (reply, error) {
	q, params, err := filters(r, "limit", time.Now())
	if err != nil {
		return reply{}, err
	}
	q.Limit, err = countIn(params, "limit", usualCalls, maxCalls)
	if err != nil {
		return reply{}, err
	}
	calls, err := s.newest(r.Context(), q)
	if err != nil {
		return reply{}, err
	}
	return ok(logAnswer{Calls: calls})
}

type callAnswer struct {
	Call         evidence.Entry  `json:"call"`
	MatchedRules []string        `json:"matched_rules"`
	EditedBy     string          `json:"edited_by"`
	Trace        json.RawMessage `json:"trace"`
	Ending       *session.Result `json:"ending,omitzero"`
}

func (s *Service) showCall(r *request) (reply, error) {
	found, err := s.newest(r.Context(), evidence.Query{ID: r.PathValue("id"), Limit: 1})
	if err != nil {
		return reply{}, err
	}
	if len(found) == 0 {
		return reply{}, failure{http.StatusNotFound, "no recorded call has this id"}
	}
	record := found[0].Call
	return ok(callAnswer{
		Call:         found[0],
		MatchedRules: record.MatchedRules,
		EditedBy:     record.EditedBy,
		Trace:        record.TraceJSON,
		Ending:       record.Result,
	})
}
