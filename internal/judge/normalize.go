package judge

import (
	"bytes"
	"cmp"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
)

// A normalized is a call in the form that rules see.
type normalized struct {
	intent       *intent.Normalized
	relationship *relationship.Envelope
	mapping      *gate.Mapping // set for a bare call
	raw          *session.Raw  // set under raw capture
	// context says who called, even after an error.
	context intent.Context
}

func (jd *Judge) normalize(a *Arrival, p *gate.Policy, now time.Time) (normalized, error) {
	if a.Bare {
		return jd.normalizeBare(a, p, now)
	}
	req := a.Request
	a.Options.overrule(&req.Context)
	req.Targets = append(slices.Clip(req.Targets), a.Options.Targets...)

	in, err := intent.Options{Limits: jd.Limits}.Normalize(req)
	n := normalized{intent: in, relationship: req.Relationship, context: req.Context}
	if jd.RawCapture {
		n.raw = capture(a, req)
	}
	return n, err
}

// normalizeBare builds the intent of a bare call, from the policy's tools section
// and what the host vouches for.
func (jd *Judge) normalizeBare(a *Arrival, p *gate.Policy, now time.Time) (normalized, error) {
	args := a.Request.Args
	tooLarge := jd.TooLarge(args)
	if tooLarge {
		args = nil // they are not read, but the record must still say who called
	}
	mapping := p.Map(a.Request.ToolName, args)
	req := intent.Request{
		CreatedAt: now,
		ToolName:  a.Request.ToolName,
		Args:      args,
		Targets:   append(mapping.Targets, a.Options.Targets...),
		Context:   intent.Context{Identity: jd.Identity, Workspace: jd.Workspace, RiskClass: riskOf(&mapping)},
	}
	a.Options.overrule(&req.Context)
	if a.Options.Edits != nil {
		req = edited(req, a.Options.Edits)
	}
	n := normalized{relationship: req.Relationship, mapping: &mapping, context: req.Context}
	if tooLarge {
		return n, &canon.Error{Pointer: "/args", Err: rfc8785.TooLarge(jd.Limits.MaxBytes)}
	}

	workspace, err := Absolute(req.Context.Workspace)
	if err != nil {
		return n, err
	}
	req.Context.Workspace = workspace
	home := cmp.Or(a.Options.Home, jd.Home)
	if jd.RawCapture {
		n.raw = captureBare(a, req, &mapping)
		n.raw.Home = strings.ToValidUTF8(home, "\ufffd")
	}

	place := gate.Place{Workspace: workspace, Dir: workingDir(workspace, a.Options.WorkingDir), Home: home}
	place.OtherDirs = a.Options.OtherDirs
	if jd.SharedFileSystem {
		place.Follow = followFrom(workspace)
	}
	mapping.Targets = req.Targets
	mapping.Anchor(place)
	req.Targets = mapping.Targets
	if n.raw != nil { // a replay cannot see the links as they were
		n.raw.Intent.Targets = append(n.raw.Intent.Targets, mapping.Linked...)
	}

	options := intent.Options{Limits: jd.Limits, AllowCredentials: !jd.RefuseCredentials, ExactArgs: true}
	n.intent, err = options.Normalize(req)
	return n, err
}

// workingDir starts a relative folder at the workspace.
func workingDir(workspace, dir string) string {
	if dir == "" || tidy.IsAbs(strings.ReplaceAll(dir, `\`, "/")) {
		return dir
	}
	return workspace + "/" + dir
}

// TooLarge reports whether arguments are past the limit, and so are never read.
func (jd *Judge) TooLarge(args []byte) bool { return int64(len(args)) > jd.Limits.MaxBytes }

func riskOf(m *gate.Mapping) intent.RiskClass { return cmp.Or(m.RiskClass, intent.RiskHigh) }

// edited lets the host add to an intent, but not change what will run.
func edited(req intent.Request, edits []func(*intent.Request)) intent.Request {
	draft := req
	draft.Args = bytes.Clone(req.Args)
	for _, edit := range edits {
		edit(&draft)
	}
	draft.ToolName = req.ToolName
	draft.Args = req.Args
	draft.Script = nil
	draft.Targets = slices.Clone(draft.Targets)
	return draft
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

// Absolute makes a folder absolute. It leaves alone a path that is absolute on any system, since the tool
// may run on another.
func Absolute(dir string) (string, error) {
	if tidy.IsAbs(strings.ReplaceAll(dir, `\`, "/")) {
		return dir, nil
	}
	return filepath.Abs(dir)
}
