package gate

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A PastCall is what a session remembers of one admitted call: its time At, its
// Status, and its Fields as JSON.
type PastCall = condition.Item

// A CallStatus says how far a [PastCall] has got: "running", "ok" or "error".
type CallStatus = condition.Status

// sessionAdder lets the Guard reach [Policy.additions], which is no part of the API.
type sessionAdder = condition.Adder

// compileMemory checks what a tool's calls leave in their session. key is the
// tool's, as the policy spells it.
func (e *toolEntry) compileMemory(key string) error {
	e.Labels = tidy.LowerSet(e.Labels)
	if e.Remember == nil {
		return nil
	}
	e.spelling = tidy.Trim(key)
	e.fromArgs = condition.Pointers{}
	e.fromResult = condition.Pointers{}
	for _, field := range slices.Sorted(maps.Keys(*e.Remember)) {
		if err := e.compileField(field); err != nil {
			return at("remember", at(field, err))
		}
	}
	return nil
}

func (e *toolEntry) compileField(field string) error {
	if field == "at" || field == "status" {
		return errors.New("every item has at and status already; give the field another name")
	}
	text := tidy.Trim((*e.Remember)[field])
	(*e.Remember)[field] = text
	pointer, err := jsonptr.Parse(text)
	switch {
	case err != nil:
		return err
	case len(pointer) > 0 && pointer[0] == "args":
		e.fromArgs[field] = pointer[1:]
	case len(pointer) > 0 && pointer[0] == "result":
		e.fromResult[field] = pointer[1:]
	default:
		return errors.New("want a pointer below /args or /result, such as /args/id")
	}
	return nil
}

// checkRemembered refuses a name that expressions cannot find in a session's history.
func (t toolTable) checkRemembered(name string) error {
	entry := t[tidy.Lower(name)]
	if entry.Remember == nil {
		return fmt.Errorf("no calls of %q are remembered; give it a remember under tools", name)
	}
	if entry.spelling != name {
		return fmt.Errorf("write %q as it is spelled under tools: %q", name, entry.spelling)
	}
	return nil
}

// asSpelled returns the table with each key as expressions name it.
func (t toolTable) asSpelled() toolTable {
	spelled := make(toolTable, len(t))
	for key, entry := range t {
		if entry.Remember != nil {
			key = entry.spelling
		}
		spelled[key] = entry
	}
	return spelled
}

// usesSession reports whether the policy gives or reads labels, or remembers calls.
func (p *Policy) usesSession() bool {
	for _, entry := range p.doc.Tools {
		if entry.Remember != nil || entry.Labels != nil {
			return true
		}
	}
	if len(p.doc.MCP.serverLabels()) > 0 {
		return true
	}
	return p.readsLabels || slices.ContainsFunc(p.doc.Rules, func(r *rule) bool { return r.Match.Labels != nil })
}

// additions returns the labels and the items that an intent adds to its session
// once it is admitted.
func (p *Policy) additions(in *intent.Normalized, server string) *condition.Additions {
	if in.ScriptHash() == "" {
		return p.additionsOf(server, in.Call())
	}
	actions := slices.Clip(in.Steps())
	if carrier := in.Carrier(); carrier != nil {
		actions = append(actions, carrier)
	}
	return p.additionsOf(server, actions...)
}

// additionsOf applies every entry that fits a tool, so that an entry of its own
// does not free it from a pattern's labels.
func (p *Policy) additionsOf(server string, actions ...*intent.Action) *condition.Additions {
	added := &condition.Additions{Labels: slices.Clone(p.doc.MCP.serverLabels()[tidy.Lower(server)])}
	for _, action := range actions {
		tool := action.ToolName()
		p.addEntry(added, tool, action)
		for _, pattern := range p.toolPatterns {
			if pattern != tool && nameFits(pattern, tool) {
				p.addEntry(added, pattern, action)
			}
		}
	}
	added.Labels = tidy.Set(added.Labels)
	return added
}

func (p *Policy) addEntry(added *condition.Additions, key string, action *intent.Action) {
	entry := p.doc.Tools[key]
	added.Labels = append(added.Labels, entry.Labels...)
	if entry.Remember != nil {
		fields := entry.fromArgs.Find(action.ExactArgs())
		added.Calls = append(added.Calls, condition.NewCall{Tool: key, Fields: fields, FromResult: entry.fromResult})
	}
}

// earlierSteps returns what the steps before this one add to the session, or nil.
func (c *call) earlierSteps() *condition.Additions {
	if c.step <= 1 || !c.policy.hasSession {
		return nil
	}
	steps := c.in.Steps()
	for len(c.stepAdditions) < c.step-1 {
		sum := c.policy.additionsOf(c.facts.Server, steps[len(c.stepAdditions)])
		if len(c.stepAdditions) > 0 {
			before := c.stepAdditions[len(c.stepAdditions)-1]
			sum.Labels = tidy.Set(append(sum.Labels, before.Labels...))
			sum.Calls = append(before.Calls, sum.Calls...)
		}
		c.stepAdditions = append(c.stepAdditions, sum)
	}
	return c.stepAdditions[c.step-2]
}

// labels returns the session's, with those of a script's earlier steps.
func (c *call) labels() []string {
	labels := slices.Clone(c.facts.Labels)
	if earlier := c.earlierSteps(); earlier != nil {
		labels = append(labels, earlier.Labels...)
	}
	return tidy.LowerSet(labels)
}

// pastCalls returns the session's, with a script's earlier steps as running.
func (c *call) pastCalls() map[string][]PastCall {
	earlier := c.earlierSteps()
	if earlier == nil {
		return c.facts.Calls
	}
	calls := make(map[string][]PastCall, len(c.facts.Calls))
	for tool, items := range c.facts.Calls {
		calls[tool] = slices.Clip(items)
	}
	for _, step := range earlier.Calls {
		if items, known := calls[step.Tool]; known {
			calls[step.Tool] = append(items, PastCall{At: c.facts.Now, Status: condition.Running, Fields: step.Fields})
		}
	}
	return calls
}
