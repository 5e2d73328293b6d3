package trace

import (
	"context"
	"log/slog"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
)

// An Event is what logs and metrics learn of one decision. It holds no arguments.
type Event struct {
	// Tool, Identity and SessionID say what was called, and by whom. They are
	// empty if the call was too malformed to tell.
	Tool, Identity, SessionID string
	// Verdict is "" if the call could not be decided.
	Verdict gate.Verdict
	// ShadowVerdict is, in shadow mode, the verdict that enforcing would have given.
	ShadowVerdict gate.Verdict
	// Reasons explain the verdict.
	Reasons []gate.Reason
	// MatchedRule names the rules that matched, joined by commas.
	MatchedRule string
	// TraceID and EventID lead to the signed trace.
	TraceID, EventID string
	// PolicyDigest is the digest of the policy.
	PolicyDigest canon.Digest
	// Start and Duration span the decision, a wait for approval included.
	Start    time.Time
	Duration time.Duration
	// Err is why the call could not be decided, or the fault that it was refused for.
	Err error
}

// An Observer hears of each decision before any tool runs, on the caller's
// goroutine and with the caller's context. It should be quick.
type Observer func(ctx context.Context, e Event)

// LogTo returns an Observer that writes one record for each decision: at level
// Info for an allow, Warn for a refusal, in shadow mode too, and Error for a fault.
func LogTo(logger *slog.Logger) Observer {
	return func(ctx context.Context, e Event) {
		level := slog.LevelInfo
		if e.Err != nil {
			level = slog.LevelError
		} else if e.Verdict != gate.Allow || e.ShadowVerdict != "" && e.ShadowVerdict != gate.Allow {
			level = slog.LevelWarn
		}
		if !logger.Enabled(ctx, level) {
			return
		}
		attrs := make([]slog.Attr, 0, 12)
		for _, field := range [...][2]string{
			{"tool", e.Tool}, {"verdict", string(e.Verdict)}, {"shadow_verdict", string(e.ShadowVerdict)}, {"rule", e.MatchedRule},
			{"identity", e.Identity}, {"session_id", e.SessionID},
			{"trace_id", e.TraceID}, {"event_id", e.EventID}, {"policy_digest", string(e.PolicyDigest)},
		} {
			if field[1] != "" {
				attrs = append(attrs, slog.String(field[0], field[1]))
			}
		}
		attrs = append(attrs, slog.Any("reasons", e.Reasons), slog.Duration("duration", e.Duration))
		if e.Err != nil {
			attrs = append(attrs, slog.String("error", e.Err.Error()))
		}
		logger.LogAttrs(ctx, level, "tool call decided", attrs...)
	}
}
