// Package hook puts a Guard in front of the tools of five coding agents: Claude
// Code, Codex, Gemini CLI, Cursor and Copilot CLI. Most people need only the
// command "toolgate init --agent NAME".
//
// An agent starts its hook before and after each tool call, with one JSON event on
// standard input. [Answer] returns what to print, and [Install] puts the command
// into a project's settings.
//
// Each event may come to a new process, so give the Guard a Store that outlives it.
// Set Options.SharedFileSystem too, and Options.PauseForApproval so that a person
// has a day to approve a parked call.
package hook

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// An Agent is a coding agent. Its name is the identity of its calls.
type Agent string

// The agents.
const (
	ClaudeCode = Agent(hookwire.ClaudeCode)
	Codex      = Agent(hookwire.Codex)
	Gemini     = Agent(hookwire.Gemini)
	Cursor     = Agent(hookwire.Cursor)
	Copilot    = Agent(hookwire.Copilot)
)

// ParseAgent reads an agent's name, in any letter case.
func ParseAgent(name string) (Agent, error) {
	agent := Agent(tidy.Lower(name))
	return agent, wire.OneOf(agent, ClaudeCode, Codex, Gemini, Cursor, Copilot)
}

// Options vary an [Answer]. The zero value works.
type Options struct {
	// Agent is who sent the event. Unless it is given, the event's shape tells.
	Agent Agent
	// Identity is the caller's name in rules and records; the agent's unless given.
	Identity string
	// Project is the project's root where the agent names none; the Guard's
	// workspace unless given. The policy's relative patterns start there.
	Project string
	// ApproveCommand is what a person runs, with an id, to approve a parked call;
	// "toolgate approve" unless given.
	ApproveCommand string
}

// Answer returns what a hook prints for an event.
//
// Before the tool, an allowed call gets no opinion, so the agent's own permissions
// still apply, unless its rules have skip_prompt. A call that needs approval is put
// to the agent's user if the agent enforces that. Otherwise it goes to the Guard's
// approver or waits in its inbox, and is denied until a person has approved it.
//
// After the tool, Answer ends the call, and replaces the result if the policy's
// rules change it. Any other event gets no opinion.
//
// On an error the hook must print it on standard error and exit with 2, which is
// the one failure that every agent takes for a denial.
func Answer(ctx context.Context, guard *toolgate.Guard, input []byte, opts Options) (json.RawMessage, error) {
	if opts.Agent != "" {
		agent, err := ParseAgent(string(opts.Agent))
		if err != nil {
			return nil, fmt.Errorf("hook: agent: %w", err)
		}
		opts.Agent = agent
	}
	event, err := hookwire.Parse(input, hookwire.Agent(opts.Agent), canon.Limits{MaxBytes: hookwire.MaxBytes})
	if err != nil {
		return nil, fmt.Errorf("the event: %w", err)
	}
	opts.Identity = cmp.Or(opts.Identity, string(event.Agent))
	opts.Project = cmp.Or(event.Project, opts.Project)
	opts.ApproveCommand = cmp.Or(opts.ApproveCommand, "toolgate approve")

	d := delivery{guard: guard, event: event, opts: opts, book: bookFor(guard.Store(), event)}
	switch event.Phase {
	case hookwire.Before:
		return d.before(ctx)
	case hookwire.After:
		return d.after(ctx)
	}
	return hookwire.NoOpinion(), nil
}

// A delivery is one event on its way through a Guard.
type delivery struct {
	guard *toolgate.Guard
	event *hookwire.Event
	opts  Options
	book  book
}
