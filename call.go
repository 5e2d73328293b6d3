package toolgate

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
)

// A Call is a bare tool call, as a model makes it. The policy's tools section
// gives it its targets and its risk class, which is otherwise high.
type Call struct {
	// Tool is the tool's name.
	Tool string
	// Args is a JSON object. Nothing and null are judged as {}.
	Args json.RawMessage
}

// A Tool carries a call out. It gets exactly the bytes that were judged.
type Tool func(ctx context.Context, args json.RawMessage) (json.RawMessage, error)

// Do judges a call, signs and records the decision, and runs the tool if the
// verdict is allow. For any other verdict the error is a *[Denied]. If the call
// cannot be judged or the decision cannot be recorded, the tool does not run
// either. The tool's own result and error come back as they are, even if
// they cannot be recorded; [Guard.Close] reports that.
func (g *Guard) Do(ctx context.Context, call Call, tool Tool, opts ...CallOption) (json.RawMessage, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.calls.RUnlock()
	r := g.newRun(ctx, opts)
	defer r.release()
	if tool == nil || r.opts.simulate {
		return nil, errors.New("toolgate: Do needs a tool, and does not simulate; for that use Options.Shadow")
	}
	r.runs = true
	var result json.RawMessage
	ending := session.Skipped
	defer func() { r.finish(ending, result) }()
	d, err := r.decideCall(call)
	if err != nil {
		return nil, err
	}
	if r.verdict != gate.Allow {
		return nil, &Denied{d}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ending = session.Failed
	if result, err = runTool(ctx, tool, r.call.Args); err == nil {
		ending = session.Succeeded
	}
	return result, err
}

func runTool(ctx context.Context, tool Tool, args json.RawMessage) (_ json.RawMessage, err error) {
	defer catch(&err, "the tool")
	return tool(ctx, args)
}

// DecideCall is [Guard.Do] for a host that runs the tool itself. The error is
// nil for every verdict.
func (g *Guard) DecideCall(ctx context.Context, call Call, opts ...CallOption) (*Decision, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.calls.RUnlock()
	r := g.newRun(ctx, opts)
	defer r.release()
	return r.decideCall(call)
}

// Decide judges an intent, and signs and records the decision. The error is nil
// for every verdict; the caller may act only if it is nil and the verdict is
// [gate.Allow]. A decision counts against limits and spends approvals as a call does.
func (g *Guard) Decide(ctx context.Context, r intent.Request, opts ...CallOption) (*Decision, error) {
	if err := g.enter(ctx); err != nil {
		return nil, err
	}
	defer g.calls.RUnlock()
	call := g.newRun(ctx, opts)
	defer call.release()
	return call.decide(&r)
}

func (r *run) decideCall(call Call) (*Decision, error) {
	if err := r.setCall(call); err != nil {
		return nil, r.failed(err)
	}
	return r.decide(nil)
}

// setCall takes a copy, so that nobody can change the bytes between judging and running.
func (r *run) setCall(call Call) error {
	if limit := r.g.opts.Limits.MaxBytes; int64(len(call.Args)) > limit {
		return &canon.Error{Pointer: "/args", Err: rfc8785.TooLarge(limit)}
	}
	r.call = Call{call.Tool, bytes.Clone(call.Args)}
	return nil
}

// normalize applies what the host vouches for to an intent that was handed in.
func (r *run) normalize(req intent.Request) (*intent.Normalized, error) {
	r.opts.overrule(&req.Context)
	if r.opts.targets != nil {
		req.Targets = append(req.Targets[:len(req.Targets):len(req.Targets)], r.opts.targets...)
	}
	r.capture(&req, nil)
	return intent.Options{Limits: r.g.opts.Limits}.Normalize(req)
}

// normalizeCall builds the intent of a bare call.
func (r *run) normalizeCall() (*intent.Normalized, error) {
	o := &r.g.opts
	m := r.policy.Map(r.call.Tool, r.call.Args)
	req := intent.Request{
		CreatedAt: r.now, ToolName: r.call.Tool, Args: r.call.Args, Targets: append(m.Targets, r.opts.targets...),
		Context: intent.Context{Identity: o.Identity, Workspace: o.Workspace, RiskClass: riskOf(&m)},
	}
	r.opts.overrule(&req.Context)
	if r.opts.edits != nil {
		req = r.edited(req)
	}

	var err error
	if req.Context.Workspace, err = absolute(req.Context.Workspace); err != nil {
		return nil, err
	}
	r.capture(&req, &m)
	place := gate.Place{Workspace: req.Context.Workspace, Home: o.Home}
	if o.SharedFileSystem {
		place.Follow = followFrom(place.Workspace)
	}
	m.Targets = req.Targets
	if m.Anchor(place); r.raw != nil { // a replay cannot see the links as they were
		r.raw.Intent.Targets = append(r.raw.Intent.Targets, m.Linked...)
	}
	req.Targets, r.mapping, r.facts.Mapping = m.Targets, m, &r.mapping
	return intent.Options{Limits: o.Limits, AllowCredentials: !o.RefuseCredentials, ExactArgs: true}.Normalize(req)
}

func riskOf(m *gate.Mapping) intent.RiskClass { return cmp.Or(m.RiskClass, intent.RiskHigh) }

// edited lets the host add to an intent, but not change what will run.
func (r *run) edited(req intent.Request) intent.Request {
	r.draft = req
	r.draft.Args = bytes.Clone(req.Args)
	for _, edit := range r.opts.edits {
		edit(&r.draft)
	}
	req = r.draft
	req.ToolName, req.Args, req.Script = r.call.Tool, r.call.Args, nil
	req.Targets = append([]intent.Target(nil), req.Targets...)
	return req
}

// followFrom resolves links, and spells what lies in the workspace as the
// policy does, which matters when the workspace is itself reached through a link.
func followFrom(workspace string) func(string) (string, error) {
	return func(path string) (string, error) {
		resolved, err := realpath.Resolve(path)
		if err != nil {
			return "", err
		}
		if strings.HasPrefix(resolved, workspace+"/") { // so the workspace has no links
			return resolved, nil
		}
		root, err := realpath.Resolve(workspace)
		if err != nil || !tidy.Under(resolved, root) || root == tidy.Path(workspace) {
			return resolved, err
		}
		return tidy.Path(workspace + "/" + strings.TrimPrefix(resolved, root)), nil
	}
}
