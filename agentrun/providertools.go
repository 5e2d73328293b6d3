package agentrun

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/realpath"
)

// A ProviderCall is a use of one of a provider's own tools or, for
// [Turn.CallTools], of a host tool.
type ProviderCall struct {
	// ID is the provider's own id for it, unique within the turn.
	ID string
	// Name is the tool's.
	Name string
	// Args is a JSON object.
	Args json.RawMessage
}

type providerCall struct {
	id       ID
	decision *ToolDecision
}

// propose emits tool.proposed for a call of the provider's.
func (t *Turn) propose(r *liveRun, c ProviderCall) ToolCall {
	call := ToolCall{newID(), cmp.Or(summarize(c.Name), "unnamed"), json.RawMessage(r.e.redact(string(c.Args)))}
	if !isObject(call.Args) {
		call.Args = json.RawMessage("{}")
	}
	t.calls[c.ID] = &providerCall{id: call.ID}
	t.endStreams()
	t.t.emit(ToolProposed{Tool: call})
	return call
}

// open finds a call of the provider's that has not completed.
func (t *Turn) open(r *liveRun, id string) *openCall {
	if known := t.calls[id]; known != nil {
		return r.state.work[t.t.node].Turn.call(known.id)
	}
	return nil
}

// ReportCall tells of a call that the provider means to run itself. A report is
// not judged: for that there is [Turn.Ask].
func (t *Turn) ReportCall(c ProviderCall) {
	t.report(func(r *liveRun) {
		if t.open(r, c.ID) == nil {
			t.propose(r, c)
		}
	})
}

// ReportStart tells that a reported call has begun to run.
func (t *Turn) ReportStart(id string) {
	t.report(func(r *liveRun) { t.start(t.open(r, id)) })
}

func (t *Turn) start(c *openCall) {
	if c != nil && !c.Started {
		t.t.emit(ToolStarted{c.Tool})
	}
}

// ReportResult tells what came of a reported call.
func (t *Turn) ReportResult(id string, result ToolResult) {
	t.report(func(r *liveRun) {
		c := t.open(r, id)
		if c == nil {
			return
		}
		result.Output = clip(r.e.redact(result.Output), maxOutput)
		done := ToolCompleted{ToolID: c.Tool.ID, Result: result, Decision: t.calls[id].decision}
		if !result.OK {
			done.Error = &ToolFailure{cmp.Or(summarize(result.Output), "the tool failed")}
		}
		t.start(c)
		t.t.emit(done)
	})
}

// Ask puts a call of the provider's own tool to the Guard, and waits for a person
// if the Guard wants one. It returns the arguments to run it with, which a person
// may have changed. After an error the tool must not run. Ending ctx withdraws
// the question.
func (t *Turn) Ask(ctx context.Context, c ProviderCall) (json.RawMessage, error) {
	if c.Args = json.RawMessage(t.t.r.e.redact(string(c.Args))); !isObject(c.Args) {
		return nil, errors.New("the arguments are not a JSON object")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.t.ctx, cancel)()
	select {
	case t.asking <- struct{}{}:
		defer func() { <-t.asking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	call, known := t.question(c)
	if known == nil {
		return nil, errTurnOver
	}
	for {
		j := t.t.judge(ctx, call)
		if !j.pending {
			return t.settle(call, known, j)
		}
		var err error
		if call.Answers, err = t.wait(ctx, call.Tool, j); err != nil {
			return t.settle(call, known, judgement{err: err, decision: j.decision})
		}
		call.Asked = true
	}
}

// question finds or proposes the call that is asked about. An answer belongs to
// one question, so a call that was asked about before is proposed anew.
func (t *Turn) question(c ProviderCall) (call openCall, known *providerCall) {
	t.report(func(r *liveRun) {
		if open := t.open(r, c.ID); open == nil || open.Asked || open.Started {
			t.propose(r, c)
		}
		known = t.calls[c.ID]
		call.Tool = ToolCall{known.id, cmp.Or(summarize(c.Name), "unnamed"), c.Args}
	})
	return call, known
}

// wait asks a person, and gives up the turn's slot and stops its clock meanwhile.
func (t *Turn) wait(ctx context.Context, call ToolCall, j judgement) (answers []Resolution, err error) {
	wake := make(chan struct{})
	err = errTurnOver
	t.report(func(r *liveRun) {
		r.requestApproval(t.t.node, call, j)
		t.t.deadline.Stop()
		t.t.wake, t.t.left, err = wake, time.Until(t.t.dueAt), nil
	})
	if err != nil {
		return nil, err
	}
	select {
	case <-wake:
	case <-ctx.Done():
	}
	err = errTurnOver
	t.report(func(r *liveRun) {
		r.denyApprovals(t.t.node, "the provider withdrew the question")
		if c := r.state.work[t.t.node].Turn.call(call.ID); t.t.withdraw() && c != nil {
			answers, err = c.Answers, ctx.Err()
		}
	})
	return answers, err
}

// unpark lets a turn go on that was waiting for a person.
func (t *turn) unpark() {
	close(t.wake)
	t.wake = nil
	t.startClock()
	t.running(TurnWaitingForModel)
}

// withdraw ends the wait of a provider that has gone on by itself, and reports
// whether the turn may too.
func (t *turn) withdraw() bool {
	if t.wake != nil && t.r.state.Status != RunRunning {
		t.r.interrupt(t.node, errPaused.Error())
	} else if t.wake != nil {
		t.unpark()
	}
	return !t.over
}

// settle logs the end of a question. One that no person saw gets both approval
// events all the same, so that a client sees every question answered.
func (t *Turn) settle(call openCall, known *providerCall, j judgement) (json.RawMessage, error) {
	t.report(func(r *liveRun) {
		known.decision = j.decision
		if j.err != nil && r.state.work[t.t.node].Turn.call(call.Tool.ID) != nil {
			if !call.Asked && j.decision != nil && j.decision.Verdict != gate.RequireApproval {
				t.t.answeredByRule(call.Tool, Resolution{Status: Denied, Reason: j.err.Error()})
			}
			t.t.emit(ToolCompleted{ToolID: call.Tool.ID, Error: &ToolFailure{j.err.Error()}, Decision: j.decision})
		}
	})
	if j.err != nil {
		return nil, fmt.Errorf("refused: %w", j.err)
	}
	return json.RawMessage(j.output), nil
}

func (t *turn) answeredByRule(call ToolCall, answer Resolution) {
	id := newID()
	answer.By = byRule
	t.emit(ApprovalRequested{id, call, "the provider asked, and the rules answer"}, ApprovalResolved{id, answer})
}

// planProviderCall holds a provider's own tool to the node's rights, as far as its
// name tells what it does.
func (c caller) planProviderCall(name string, raw json.RawMessage) (action, error) {
	var args struct {
		Path         string `json:"path"`
		FilePath     string `json:"file_path"`
		NotebookPath string `json:"notebook_path"`
		Cwd          string `json:"cwd"`
	}
	if err := decodeArgs(raw, &args); err != nil {
		return action{}, err
	}
	var touch func(path string) (action, error)
	paths := []string{args.Path, args.FilePath, args.NotebookPath}
	switch name {
	case "Bash", "PowerShell", "Monitor", "run_shell_command", toolCommand:
		return c.mayRun(args.Cwd)
	case "Write", "Edit", "MultiEdit", "NotebookEdit", "replace", toolWriteFile:
		touch = func(path string) (action, error) { return c.mayTouch(path, opWrite) }
	case toolDeleteFile:
		touch = func(path string) (action, error) { return c.mayTouch(path, opDelete) }
	case "Read", "Glob", "Grep", "LS", toolReadFile, toolListFiles:
		touch = func(path string) (action, error) { return c.mayTouch(cmp.Or(path, "."), opRead) }
	case toolTodoWrite, "TaskCreate", "TaskUpdate", "TaskGet", "TaskList":
		return action{}, nil
	default:
		return c.mayDoAnything(), nil
	}
	if cmp.Or(paths...) == "" {
		return touch("")
	}
	var all action // a tool may read any of the arguments, so each must pass
	for _, path := range paths {
		if path == "" {
			continue
		}
		one, err := touch(path)
		if all.targets = append(all.targets, one.targets...); err != nil {
			return all, err
		}
		if err := c.oneReading(path); err != nil {
			return all, err
		}
	}
	return all, nil
}

// oneReading refuses a path by which a provider could open another file than the one
// that was judged: programs differ on a leading ~, and on .. after a link.
func (c caller) oneReading(path string) error {
	if first, _, _ := strings.Cut(filepath.ToSlash(path), "/"); first == "~" || first != path && strings.HasPrefix(first, "~") {
		return refuse("path_outside_workspace", "a path that starts with ~ may lead outside the run's folder")
	}
	if !filepath.IsAbs(path) {
		path = c.cwd + string(filepath.Separator) + path
	}
	walked, walkErr := realpath.Resolve(path)
	cleaned, cleanErr := realpath.Resolve(filepath.Clean(path))
	if walked != cleaned {
		return invalid("path", "has .. after a link, and so could name either of two files")
	}
	return cmp.Or(walkErr, cleanErr)
}

// mayDoAnything asks a person unless the node has every right that a tool of
// unknown effect could need.
func (c caller) mayDoAnything() action {
	can := c.node.Capabilities
	if can.WriteCode && can.WriteDocs && can.RunCommands && !can.DelegateOnly && c.r.state.GlobalMode == Implementation {
		return action{}
	}
	return action{ask: askFor("unknown_provider_tool", "the node's rights are limited, and what this tool does is unknown")}
}
