package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A claim is the tenant data that a call touches. The zero claim touches none.
type claim struct {
	scope      scenario.Scope // tenant 0 stands for every tenant of the namespace
	scenarioID *string
	registry   word // an action on the schema registry
}

// An input must state its claim, so no tool can forget to be bound by it.
type input interface{ claim() claim }

// A tool decodes its arguments into a claim and the work to do once that is granted.
type tool struct {
	name, description string
	readOnly          bool
	input, output     reflect.Type
	prepare           func(arguments []byte) (claim, work, error)
}

type work func(s *Server, ctx context.Context, c *call) (result any, err error)

func newTool[In input, Out any](name string, readOnly bool, run func(*Server, context.Context, *call, In) (Out, error), description string) tool {
	return tool{name, description, readOnly, reflect.TypeFor[In](), reflect.TypeFor[Out](), func(arguments []byte) (claim, work, error) {
		var in In
		if e, ok := errors.AsType[*canon.Error](document.Decode(arguments, &in)); ok {
			return claim{}, nil, &scenario.Error{Kind: scenario.ErrInvalid, Path: e.Pointer, Message: e.Err.Error()}
		}
		return in.claim(), func(s *Server, ctx context.Context, c *call) (any, error) { return run(s, ctx, c, in) }, nil
	}}
}

// A call is one use of a tool.
type call struct {
	caller
	tool      string
	arguments json.RawMessage
	warnings  []string    // for the caller, beside the result
	details   []slog.Attr // for the audit log
}

func (s *Server) exists(name string) bool {
	return name != docsSearchTool || s.cfg.Docs.Enabled && s.cfg.Docs.Search
}

// listed returns the tools that a listing shows.
func (s *Server) listed() []tool {
	v := s.cfg.Server
	return slices.DeleteFunc(slices.Clone(s.tools), func(t tool) bool {
		return !s.exists(t.name) || !among(v.Auth.AllowedTools, t.name) || v.Tools.Mode == "filter" && !v.Tools.admits(t.name)
	})
}

// run is the one path from every wire to every tool. A result that cannot be
// audited is withheld.
func (s *Server) run(ctx context.Context, c *call) (json.RawMessage, *fault) {
	result, err := s.perform(ctx, c)
	var f *fault
	if err != nil {
		if f = faultOf(err); f.kind == internal {
			s.log.Error("a tool call failed", "tool", c.tool, "error", err)
		}
	}
	c.details = append(c.details, toolAttr(c.tool), slog.String("request_sha256", string(canon.Sum(c.arguments))))
	if err := s.record(ctx, "tool_call", c.caller, f, c.details...); err != nil {
		return nil, internal.errorf("the audit log cannot be written")
	}
	return result, f
}

func (s *Server) perform(ctx context.Context, c *call) (_ json.RawMessage, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v", r)
		}
	}()
	v := s.cfg.Server
	i := slices.IndexFunc(s.tools, func(t tool) bool { return t.name == c.tool })
	switch {
	case i >= 0 && !among(v.Auth.AllowedTools, c.tool):
		return nil, denied("the tool is not in server.auth.allowed_tools")
	case i < 0 || !v.Tools.admits(c.tool) || !s.exists(c.tool):
		return nil, methodNotFound.errorf("no tool is named %.100q", c.tool)
	case len(c.arguments) > v.bodyLimit(c.tool):
		return nil, s.tooLarge(c.tool)
	case document.IsNull(c.arguments):
		c.arguments = json.RawMessage("{}")
	}
	claim, work, err := s.tools[i].prepare(c.arguments)
	if err != nil {
		return nil, err
	}
	if err := s.grant(ctx, c, claim); err != nil {
		return nil, err
	}
	result, err := work(s, ctx, c)
	if err != nil {
		return nil, err
	}
	return document.Marshal(result)
}

func (s *Server) tooLarge(tool string) *fault {
	return requestTooLarge.errorf("the request is larger than server.max_body_bytes, %d", s.cfg.Server.bodyLimit(tool))
}

// grant refuses a claim that the caller's roles, the namespace or the registry's rules do not allow.
func (s *Server) grant(ctx context.Context, c *call, claim claim) error {
	scope := claim.scope
	if scope == (scenario.Scope{}) {
		return nil
	}
	c.details = append(c.details, slog.Uint64("tenant_id", scope.TenantID), slog.Uint64("namespace_id", scope.NamespaceID))
	switch {
	case scope.TenantID == 0 && !c.reaches(scope):
		return denied("a spec without default_tenant_id is shared by the namespace, and needs a role without tenant_id")
	case scope.TenantID == 0:
		return nil // the engine decides whether the namespace takes it
	case !c.reaches(scope):
		return denied("no role of the principal covers the tenant and the namespace")
	case claim.registry != "" && !s.cfg.Registry.ACL.permits(c.caller, claim.registry, scope):
		return denied("schema_registry.acl refuses the action %s", claim.registry)
	}
	if err := s.engine.Admit(scope); err != nil || claim.scenarioID == nil || !c.bound {
		return err
	}
	// Another tenant's spec would show through a run's packets and its runpack.
	d, err := s.engine.Scenario(ctx, *claim.scenarioID)
	if errors.Is(err, scenario.ErrNotFound) || err == nil && !c.reaches(scenario.Scope{TenantID: or(d.TenantID, scope.TenantID), NamespaceID: d.NamespaceID}) {
		return notFound.errorf("no scenario has the id %.100q", *claim.scenarioID)
	}
	return err
}
