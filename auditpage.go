package toolgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/auditpage"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// An AuditPage is one self-contained HTML page about a pack: whether it verified
// and with which key, its calls by verdict over time, the reasons, and who called
// what. It shows no arguments, even of a raw capture.
type AuditPage struct {
	page auditpage.Page
}

// NewAuditPage verifies a pack, and as [VerifySeal] does if it is sealed. If the
// error matches [sign.ErrVerification], a page comes with it, which says so and
// shows none of the contents.
func NewAuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	a := &AuditPage{auditpage.Page{Title: filepath.Base(path)}}
	err := a.fill(ctx, path, opts)
	if errors.Is(err, sign.ErrVerification) {
		a.page = auditpage.Page{Title: a.page.Title, Standing: auditpage.Failed, Finding: "Do not trust this file. " + err.Error()}
	} else if err != nil {
		return nil, err
	}
	return a, err
}

// WriteHTML writes the page.
func (a *AuditPage) WriteHTML(w io.Writer) error { return a.page.Write(w) }

func (a *AuditPage) fact(label, format string, args ...any) {
	a.page.Facts = append(a.page.Facts, auditpage.Fact{Label: label, Value: fmt.Sprintf(format, args...)})
}

func (a *AuditPage) fill(ctx context.Context, path string, opts pack.Options) error {
	p, err := pack.OpenFile(path, opts)
	if err != nil {
		return err
	}
	defer p.Close()
	a.fact("Source", "%s %s", p.Report.PackType, p.Report.SourceRef)
	signers := p.Report.SignedBy
	proven := "A trusted key signed this pack, and nothing in it has changed since. It holds no call log, so nothing shows that a gate judged its calls."
	switch seal, err := verifySeal(ctx, p, path, opts, a.addCall); {
	case err == nil:
		a.addSeal(seal)
		signers = slices.Concat(signers, seal.TraceKeys)
		proven = "A trusted key signed the seal and every decision in it. No call was changed, removed, added or moved since the sealing."
	case errors.Is(err, ErrNotSealed):
		if err := a.addPack(p); err != nil {
			return err
		}
	default:
		return err
	}
	if p.Runpack != nil {
		a.fact("Capture", "%s", p.Runpack.Manifest.CaptureMode)
	}
	const hashesOnly = "Its hashes hold, but anyone could have made them. "
	switch p.Report.SignatureStatus {
	case runpack.SignatureVerified:
		a.page.Standing, a.page.Finding, a.page.Keys = auditpage.Verified, proven, tidy.Convert[string](tidy.Set(signers))
	case runpack.SignatureMissing:
		a.page.Standing, a.page.Finding = auditpage.Unchecked, hashesOnly+"It is not signed."
	default:
		a.page.Standing, a.page.Finding = auditpage.Unchecked, hashesOnly+"It has a signature, and no key was given to check that with."
	}
	return nil
}

func (a *AuditPage) addSeal(s *Seal) {
	a.fact("Calls", "%d, in segments %d to %d", s.Calls, s.FirstSegment, s.LastSegment)
	if s.CallsBefore > 0 {
		a.fact("Not included", "the log's first %d calls", s.CallsBefore)
	}
	if s.Unfinished > 0 {
		a.fact("Unfinished", "%d allowed calls have no result", s.Unfinished)
	}
	a.fact("Chain head", "%s", s.Head)
	for _, p := range s.Packs {
		a.fact("Pack", "%s (%s)", p.PackID, filepath.Base(p.Path))
	}
}

func (a *AuditPage) addCall(c *session.Call) {
	t, ending := c.Trace, "not run"
	switch {
	case c.Result != nil:
		ending = map[session.Ending]string{session.Succeeded: "ran", session.Failed: "ran and failed", session.Skipped: "never started"}[c.Result.Status]
	case c.Runs:
		ending = "no result recorded"
	case t.Verdict == gate.Allow:
		ending = "left to the host"
	}
	if t.ShadowMode {
		ending += "; shadow mode, else " + string(t.ShadowVerdict)
	}
	a.page.Add(auditpage.Call{
		Number: c.Number, At: t.ObservedAt, Who: caller(t), Tool: t.ToolName, Verdict: string(t.Verdict), Ending: ending,
		Reasons: tidy.Convert[string](c.ReasonCodes), Rules: c.MatchedRules, TraceID: t.TraceID,
	})
}

// caller names the agent of a trace, and those who delegated to it.
func caller(t *trace.Record) string {
	if t.Relationship == nil {
		return t.AgentID
	}
	var who string
	var delegators []string
	for _, e := range t.Relationship.Edges {
		switch e.Kind {
		case relationship.Calls:
			who = e.From.ID
		case relationship.DelegatesTo:
			delegators = append(delegators, e.From.ID)
		}
	}
	if who = cmp.Or(who, t.AgentID); delegators != nil {
		return who + " (for " + strings.Join(tidy.Set(delegators), ", ") + ")"
	}
	return who
}

func (a *AuditPage) addPack(p *pack.Pack) error {
	a.fact("Pack", "%s", p.Report.PackID)
	if job := p.JobState; job != nil {
		a.fact("Job", "%s (%s)", job.Status, job.StatusReasonCode)
		for _, c := range job.Checkpoints {
			a.fact("Checkpoint", "%s, %s: %s", c.CreatedAt.UTC(), c.Type, c.Summary)
		}
		for _, approval := range job.Approvals {
			a.fact("Approval", "%s, by %s: %s", approval.CreatedAt.UTC(), approval.Actor, approval.Reason)
		}
	}
	if p.Runpack == nil {
		return nil
	}
	view, err := p.Runpack.Inspect()
	if err != nil {
		return err
	}
	a.fact("Calls", "%d", len(view.Entries))
	for _, c := range view.Entries {
		a.page.Add(auditpage.Call{
			Number: int64(c.Index), At: c.CreatedAt, Tool: c.ToolName, Verdict: tidy.Lower(c.Verdict), Reasons: c.ReasonCodes,
			Ending: cmp.Or(string(c.Status), "no result recorded"),
		})
	}
	return nil
}
