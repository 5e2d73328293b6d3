package toolgate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
)

// Hook answers Claude Code's PreToolUse hook: input is what the hook reads on
// standard input, and the result is what it prints. allow becomes "allow",
// require_approval "ask" if one person's consent is all that it needs, and the
// rest "deny". Rules see the tool's own name, and the agent's folder as the
// workspace. Set Options.SharedFileSystem, and a
// Store that outlives the process.
//
// On an error the hook must exit with 2, since any other code lets the call through.
func (g *Guard) Hook(ctx context.Context, input []byte, opts ...CallOption) (json.RawMessage, error) {
	const event = "PreToolUse"
	var in struct {
		SessionID string          `json:"session_id"`
		Cwd       string          `json:"cwd"`
		Event     string          `json:"hook_event_name"`
		ToolName  string          `json:"tool_name"`
		ToolInput json.RawMessage `json:"tool_input"`
	}
	if err := g.opts.Limits.Unmarshal(input, &in); err != nil {
		return nil, fmt.Errorf("toolgate: hook input: %w", err)
	}
	if in.Event != event {
		return nil, fmt.Errorf("toolgate: hook input: hook_event_name is %.40q, want %s", in.Event, event)
	}
	if !tidy.IsAbs(strings.ReplaceAll(in.Cwd, `\`, "/")) {
		return nil, errors.New("toolgate: hook input: cwd must be an absolute path")
	}
	own := []CallOption{WithSession(in.SessionID), WithWorkspace(in.Cwd), WithoutApproval()}
	d, err := g.DecideCall(ctx, Call{in.ToolName, in.ToolInput}, append(own, opts...)...)
	if err != nil {
		return nil, err
	}
	if d.Fault != nil && d.Verdict != gate.Allow {
		return nil, fmt.Errorf("%w: %w", &Denied{d}, d.Fault)
	}

	type answer struct {
		Event    string `json:"hookEventName"`
		Decision string `json:"permissionDecision"`
		Reason   string `json:"permissionDecisionReason"`
	}
	out := answer{event, "deny", d.String()}
	switch d.Verdict {
	case gate.Allow:
		out.Decision = "allow"
	case gate.RequireApproval:
		if needs := &d.Outcome.Needs; needs.DryRun || needs.Approvals > 1 || needs.Broker {
			out.Reason += "; the rule wants more than one person's consent can give"
		} else {
			out.Decision = "ask"
		}
	}
	if d.Enforced != nil && d.Enforced.Verdict != gate.Allow && d.Verdict == gate.Allow {
		return json.RawMessage("{}"), nil // shadow mode must not skip the agent's own prompt
	}
	return json.Marshal(map[string]answer{"hookSpecificOutput": out})
}
