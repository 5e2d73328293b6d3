package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/auditpage"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// What the page says of how far a pack can be trusted.
const (
	sealProven = "A trusted key signed the seal and every decision in it. No call was changed, removed, added or moved since the sealing."
	packProven = "A trusted key signed this pack, and nothing in it has changed since. It holds no call log, so nothing shows that a gate judged its calls."
	hashesOnly = "Its hashes hold, but anyone could have made them. "
)

// An AuditPage is one self-contained HTML page about a pack: whether it verified
// and with which key, its calls by verdict over time, the reasons, and who called
// what. It shows no arguments, even of a raw capture.
type AuditPage struct {
	page    auditpage.Page
	unknown int64 // calls whose status is unknown
}

// NewAuditPage verifies a pack, and as [VerifySeal] does if it is sealed. If the
// error matches [sign.ErrVerification], a page comes with it, which says so and
// shows none of the contents.
func NewAuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	title := filepath.Base(path)
	a := &AuditPage{page: auditpage.Page{Title: title}}
	err := a.fill(ctx, path, opts)
	if errors.Is(err, sign.ErrVerification) {
		failed := auditpage.Page{Title: title, Standing: auditpage.Failed, Finding: "Do not trust this file. " + err.Error()}
		return &AuditPage{page: failed}, err
	}
	if err != nil {
		return nil, err
	}
	return a, nil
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

	seal, err := verifySeal(ctx, p, path, opts, a.addCall)
	if errors.Is(err, ErrNotSealed) {
		err = a.addPack(p)
	}
	if err != nil {
		return err
	}
	if seal != nil {
		a.addSeal(seal)
	}
	if p.Runpack != nil {
		a.fact("Capture", "%s", p.Runpack.Manifest.CaptureMode)
	}
	a.setStanding(p.Report, seal)
	return nil
}

// setStanding says how far a pack whose hashes hold can be trusted. seal is nil if it has no call log.
func (a *AuditPage) setStanding(report *pack.Report, seal *Seal) {
	switch {
	case report.SignatureStatus == runpack.SignatureMissing:
		a.page.Standing = auditpage.Unchecked
		a.page.Finding = hashesOnly + "It is not signed."
	case report.SignatureStatus != runpack.SignatureVerified:
		a.page.Standing = auditpage.Unchecked
		a.page.Finding = hashesOnly + "It has a signature, and no key was given to check that with."
	case seal == nil:
		a.setVerified(packProven, report.SignedBy)
	default:
		a.setVerified(sealProven, slices.Concat(report.SignedBy, seal.TraceKeys))
	}
}

func (a *AuditPage) setVerified(finding string, signers []sign.KeyID) {
	a.page.Standing = auditpage.Verified
	a.page.Finding = finding
	a.page.Keys = tidy.Convert[string](tidy.Set(signers))
}

func (a *AuditPage) addSeal(s *Seal) {
	a.fact("Calls", "%d, in segments %d to %d", s.Calls, s.FirstSegment, s.LastSegment)
	if s.CallsBefore > 0 {
		a.fact("Not included", "the log's first %d calls", s.CallsBefore)
	}
	if a.unknown > 0 {
		a.fact("Unknown", "%d of the calls may have run, and no ending was reported", a.unknown)
	}
	if s.Unjoined > 0 {
		a.fact("Other endings", "%d, of calls that are not here or had already ended", s.Unjoined)
	}
	a.fact("Chain head", "%s", s.Head)
	for _, p := range s.Packs {
		a.fact("Pack", "%s (%s)", p.PackID, filepath.Base(p.Path))
	}
}

func (a *AuditPage) addCall(c *session.Call) {
	if c.Status() == session.StatusUnknown {
		a.unknown++
	}
	a.page.Add(auditpage.Call{
		Number:  c.Number,
		At:      c.Trace.ObservedAt,
		Who:     caller(c),
		Tool:    c.Trace.ToolName,
		Verdict: string(c.Trace.Verdict),
		Ending:  ending(c),
		Reasons: tidy.Convert[string](c.ReasonCodes),
		Rules:   c.MatchedRules,
		TraceID: c.Trace.TraceID,
	})
}

// ending gives a call's status, and what a reader needs to understand it.
func ending(c *session.Call) string {
	text := string(c.Status())
	if c.Status() == session.StatusUnknown && c.LeftToHost {
		text += "; left to the host"
	}
	if c.Unjudged != nil {
		text += "; could not be judged"
	}
	if c.Trace.ShadowMode {
		text += "; shadow mode, else " + string(c.Trace.ShadowVerdict)
	}
	return text
}

// caller names the agent that made a call, and those who delegated to it.
func caller(c *session.Call) string {
	var edges []relationship.Edge
	if c.Trace.Relationship != nil {
		edges = c.Trace.Relationship.Edges
	}
	who := cmp.Or(c.Identity, c.Trace.AgentID)
	var delegators []string
	for _, edge := range edges {
		switch edge.Kind {
		case relationship.Calls:
			who = edge.From.ID
		case relationship.DelegatesTo:
			delegators = append(delegators, edge.From.ID)
		}
	}
	if delegators == nil {
		return who
	}
	return who + " (for " + strings.Join(tidy.Set(delegators), ", ") + ")"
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
