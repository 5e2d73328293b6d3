package service

import (
	"time"

	"github.com/toolgate/toolgate/gate"
)

// The chart's span and buckets unless it is told, and their limits.
const (
	usualSpan    = 24 * time.Hour
	maxSpan      = 100 * 365 * 24 * time.Hour
	usualBuckets = 48
	maxBuckets   = 500
)

// maxCounted bounds the work of one chart.
const maxCounted = 100_000

// A bucket counts the calls of one stretch of time, which starts at At.
type bucket struct {
	At              time.Time `json:"at"`
	Allow           int       `json:"allow"`
	Block           int       `json:"block"`
	RequireApproval int       `json:"require_approval"`
	DryRun          int       `json:"dry_run"`
}

func (b *bucket) count(verdict gate.Verdict) {
	switch verdict {
	case gate.Allow:
		b.Allow++
	case gate.RequireApproval:
		b.RequireApproval++
	case gate.DryRun:
		b.DryRun++
	default:
		b.Block++
	}
}

type verdictsAnswer struct {
	Since         time.Time `json:"since"`
	Until         time.Time `json:"until"`
	BucketSeconds int64     `json:"bucket_seconds"`
	Buckets       []bucket  `json:"buckets"`
	// CountedSince is set if there were too many calls, and the earlier ones are left out.
	CountedSince time.Time `json:"counted_since,omitzero"`
}

func (s *Service) countVerdicts(r *request) (reply, error) {
	now := time.Now().UTC()
	q, params, err := filters(r, "buckets", now)
	if err != nil {
		return reply{}, err
	}
	wanted, err := countIn(params, "buckets", usualBuckets, maxBuckets)
	if err != nil {
		return reply{}, err
	}
	if q.Until.IsZero() {
		q.Until = now
	}
	if q.Since.IsZero() {
		q.Since = q.Until.Add(-usualSpan)
	}
	span := q.Until.Sub(q.Since)
	if span <= 0 || span > maxSpan {
		return reply{}, badRequest("since must be before until, by at most a hundred years")
	}
	if s.opts.Evidence == nil {
		return reply{}, errNoEvidence
	}

	// Buckets are whole seconds wide, and start at round times, so that a chart which
	// is drawn again does not shift. That may take one more than was asked for.
	width := (span/time.Duration(wanted) + time.Second - 1).Truncate(time.Second)
	width = max(width, time.Second)
	start := q.Since.UTC().Truncate(width)
	answer := verdictsAnswer{Since: q.Since.UTC(), Until: q.Until.UTC(), BucketSeconds: int64(width / time.Second)}
	for at := start; at.Before(q.Until); at = at.Add(width) {
		answer.Buckets = append(answer.Buckets, bucket{At: at})
	}
	counted := 0
	for entry, err := range s.opts.Evidence.Search(r.Context(), q) {
		if err != nil {
			return reply{}, err
		}
		isInSpan := !entry.At.Before(start) && entry.At.Before(q.Until)
		if isInSpan {
			answer.Buckets[entry.At.Sub(start)/width].count(entry.Verdict)
		}
		counted++
		if counted == maxCounted {
			answer.CountedSince = entry.At.UTC()
			break
		}
	}
	return ok(answer)
}
