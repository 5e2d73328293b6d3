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

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/auditpage"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// An AuditPage is one self-contained HTML page about a pack: how far it can be
// trusted, and of each call who made it, what was decided, who answered and how it
// ended. Of the arguments it has only those that the policy shows, even for a raw
// capture. It counts every call, and lists as many as a browser can hold.
type AuditPage struct {
	page auditpage.Page
}

// NewAuditPage verifies a pack, and as [VerifySeal] does if it is sealed. If the
// error matches [sign.ErrVerification], a page comes with it, which says so and
// shows none of the contents.
func NewAuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	return newAuditPage(ctx, path, opts, nil)
}

// AuditPage is [NewAuditPage] for a seal that must also pass [Trust.VerifySeal].
// The page names the witnesses. With no keys in opts, it takes those of the logs.
func (t *Trust) AuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	if len(opts.Keys) == 0 {
		opts.Keys = t.Keys()
	}
	return newAuditPage(ctx, path, opts, t)
}

func newAuditPage(ctx context.Context, path string, opts pack.Options, trust *Trust) (*AuditPage, error) {
	title := filepath.Base(path)
	a := &AuditPage{page: auditpage.Page{Title: title}}
	err := a.fill(ctx, path, opts, trust)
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

func (a *AuditPage) fill(ctx context.Context, path string, opts pack.Options, trust *Trust) error {
	p, err := pack.OpenFile(path, opts)
	if err != nil {
		return err
	}
	defer p.Close()
	a.fact("Source", "%s (a %s pack)", p.Report.SourceRef, p.Report.PackType)

	seal, err := verifySeal(ctx, p, path, opts, func(*session.Call) {})
	if errors.Is(err, ErrNotSealed) && trust != nil {
		return fmt.Errorf("%w: %w", merkle.ErrUnwitnessed, err)
	}
	if errors.Is(err, ErrNotSealed) {
		a.setPackStanding(p.Report)
		return a.addPack(p)
	}
	if err != nil {
		return err
	}
	if trust != nil {
		if err := trust.VerifySeal(seal); err != nil {
			return err
		}
	}
	a.setSealStanding(p.Report, seal)
	counts, err := a.addCalls(ctx, p, path, opts)
	if err != nil {
		return err
	}
	a.addSeal(seal, counts)
	a.addPolicies(seal.Policies)
	a.fact("Capture", "%s", p.Runpack.Manifest.CaptureMode)
	return nil
}

// callCounts count a seal's calls, each once.
type callCounts struct{ all, unknown, shadow int64 }

// addCalls reads a verified seal again, from its newest call back, as folding
// arrivals demands. Its entries are hashed again on the way.
func (a *AuditPage) addCalls(ctx context.Context, given *pack.Pack, path string, opts pack.Options) (callCounts, error) {
	var counts callCounts
	opts.Progress = nil
	parts, err := openSeal(given, path, opts)
	if err != nil {
		return counts, err
	}
	defer parts.closeExcept(given)

	calls := session.ReadBackward(parts.segments(), session.BackwardOptions{})
	for entry, err := range (Query{}).Entries(ctx, calls) {
		if err != nil {
			return counts, cmp.Or(ctx.Err(), fmt.Errorf("%s: %w", path, archive.Refuse(err)))
		}
		counts.all++
		if entry.Status == session.StatusUnknown {
			counts.unknown++
		}
		if entry.Call.Trace.ShadowMode {
			counts.shadow++
		}
		a.page.Add(pageCall(entry))
	}
	return counts, nil
}

func (a *AuditPage) addSeal(s *Seal, counts callCounts) {
	if counts.all == s.Calls {
		a.fact("Calls", "%s", auditpage.Count(counts.all))
	} else {
		a.fact("Calls", "%s, in %s decisions. A call that arrived again, as after an approval, counts once.", auditpage.Count(counts.all), auditpage.Count(s.Calls))
	}
	if s.CallsBefore > 0 {
		a.fact("Not included", "The log's decisions up to number %s.", auditpage.Count(s.CallsBefore))
	}
	if counts.unknown > 0 {
		a.fact("Unknown", "%s may have run, and no ending was reported.", auditpage.Calls(counts.unknown))
	}
	if counts.shadow > 0 {
		a.fact("Shadow mode", "The policy was not enforced for %s.", auditpage.Calls(counts.shadow))
	}
	if s.Unjoined > 0 {
		a.fact("Other endings", "%s, of calls that are not here or had already ended.", auditpage.Count(s.Unjoined))
	}
	a.fact("Segments", "%d to %d", s.FirstSegment, s.LastSegment)
	a.fact("Chain head", "%s", s.Head)
	for _, p := range s.Packs {
		a.fact("Pack", "%s (%s)", p.PackID, filepath.Base(p.Path))
	}
}

func (a *AuditPage) addPolicies(policies []SealedPolicy) {
	a.page.PolicyTexts = map[string]string{}
	for _, policy := range policies {
		text, err := textfile.UTF8([]byte(policy.Text))
		if err == nil {
			a.page.PolicyTexts[string(policy.Digest)] = string(text)
		}
	}
}

func pageCall(e Entry) auditpage.Call {
	return auditpage.Call{
		ID:         e.ID,
		At:         e.At,
		Tool:       e.Tool,
		Verdict:    e.Verdict,
		Status:     e.Status,
		Notes:      notes(e.Call),
		Who:        caller(e.Call),
		Session:    e.Session,
		Server:     e.Server,
		Shown:      e.Shown,
		Messages:   e.Call.Messages,
		ApprovedBy: e.ApprovedBy,
		DeniedBy:   e.DeniedBy,
		EditedBy:   e.Call.EditedBy,
		Policy:     string(e.Call.Trace.PolicyDigest),
		Reasons:    tidy.Convert[string](e.ReasonCodes),
		Rules:      e.Call.MatchedRules,
	}
}

// notes gives what a reader needs to understand a call's verdict and status.
func notes(c *session.Call) []string {
	var list []string
	if c.LeftToHost && c.Trace.Verdict == gate.RequireApproval {
		list = append(list, "left to the agent's user")
	} else if c.LeftToHost && c.Result == nil {
		list = append(list, "left to the host")
	}
	if c.Unjudged != nil {
		list = append(list, "could not be judged")
	}
	if c.Trace.ShadowMode {
		list = append(list, "shadow mode, else "+string(c.Trace.ShadowVerdict))
	}
	if c.ResultUnchecked {
		list = append(list, "result not checked")
	}
	if c.Result == nil || c.Result.Shadow {
		return list
	}
	if c.Result.Withheld {
		list = append(list, "result withheld")
	} else if c.Result.Redactions > 0 {
		list = append(list, "result redacted")
	}
	return list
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
	a.fact("Calls", "%s", auditpage.Count(len(view.Entries)))
	a.fact("Capture", "%s", p.Runpack.Manifest.CaptureMode)
	for _, c := range slices.Backward(view.Entries) {
		a.page.Add(auditpage.Call{
			ID:      fmt.Sprint(c.Index),
			At:      c.CreatedAt,
			Tool:    c.ToolName,
			Verdict: gate.Verdict(tidy.Lower(c.Verdict)),
			Status:  cmp.Or(session.CallStatus(c.Status), "no result"),
			Reasons: c.ReasonCodes,
		})
	}
	return nil
}
