package proxy

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const (
	methodTaskResult = "tasks/result"
	// extensionTasks lets a server answer any call with a task.
	extensionTasks = "io.modelcontextprotocol/tasks"
	// maxTasks bounds the tasks that are followed. The oldest gives way, and if it
	// has not ended, its ending stays unknown.
	maxTasks = 10_000
)

// A taskKey keeps callers apart, whatever task id they claim.
type taskKey struct {
	caller sessionKey
	id     string
}

// A task is a call whose ending the proxy learns as the client does.
type task struct {
	*govern.Task
	// completed says that the server has said so, though the result may yet have isError.
	completed atomic.Bool
}

// A taskTable holds the tasks that calls were answered with. Those that have
// ended stay, since a result can be fetched again.
type taskTable struct {
	inUse   atomic.Bool
	mu      sync.Mutex
	byKey   map[taskKey]*task
	inOrder []taskKey
}

func (t *taskTable) add(key taskKey, open *govern.Task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey == nil {
		t.byKey = map[taskKey]*task{}
		t.inUse.Store(true)
	}
	if t.byKey[key] == nil {
		t.inOrder = append(t.inOrder, key)
	}
	t.byKey[key] = &task{Task: open}
	if len(t.inOrder) > maxTasks {
		delete(t.byKey, t.inOrder[0])
		t.inOrder = t.inOrder[1:]
	}
}

// named returns the task whose taskId an object has, or nil.
func (t *taskTable) named(caller sessionKey, object []byte) *task {
	key := taskKey{caller, text(member(object, "taskId"))}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byKey[key]
}

// fetchedBy returns the task whose result a request asks for, or nil. So may the request be.
func (t *taskTable) fetchedBy(caller sessionKey, request *message) *task {
	if request == nil || request.method != methodTaskResult || !request.isRequest() {
		return nil
	}
	return t.named(caller, request.params)
}

// remove takes a caller's tasks out.
func (t *taskTable) remove(caller sessionKey) (removed []*task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.inOrder = slices.DeleteFunc(t.inOrder, func(key taskKey) bool {
		if key.caller != caller {
			return false
		}
		removed = append(removed, t.byKey[key])
		delete(t.byKey, key)
		return true
	})
	return removed
}

// mayBecomeTask reports whether the client has said that it can take a task for an answer.
func (c *toolCall) mayBecomeTask() bool {
	return c.isTask || bytes.Contains(c.capabilities, []byte("tasks")) && member(member(c.capabilities, "extensions"), extensionTasks) != nil
}

// startTask follows the task that a call was answered with. It may be over already.
func (p *Proxy) startTask(caller sessionKey, open *govern.Task, response *message) *message {
	state := member(response.result, "task")
	if state == nil {
		state = response.result
	}
	p.tasks.add(taskKey{caller, text(member(state, "taskId"))}, open)
	p.noteStatus(caller, state)
	return p.followTasks(caller, response, nil)
}

// followTasks learns from a server's message how tasks end, and returns what the
// client gets. fetched is set if the message answers that task's tasks/result.
func (p *Proxy) followTasks(caller sessionKey, m *message, fetched *task) *message {
	switch {
	case !p.tasks.inUse.Load():
	case fetched != nil:
		result, err := heldOutcome(m)
		p.endTask(fetched, result, err != nil)
		return &message{id: m.id, raw: checkedResponse(m, fetched.Show(result, err != nil))}
	case bytes.Contains(m.result, []byte(`"taskId"`)):
		if shown := p.noteStatus(caller, m.result); shown != nil {
			return m.withResult(shown)
		}
	case strings.HasPrefix(m.method, "notifications/tasks"):
		if shown := p.noteStatus(caller, m.params); shown != nil {
			return &message{method: m.method, params: shown, raw: append(oneLine(with(m.raw, "params", shown)), '\n')}
		}
	}
	return m
}

// noteStatus takes in the state of a task, which from 2026-07-28 holds its result
// or its error. It returns the state as the rules on results leave it, or nil if
// they change nothing.
func (p *Proxy) noteStatus(caller sessionKey, state []byte) []byte {
	t := p.tasks.named(caller, state)
	if t == nil {
		return nil
	}
	key := "result"
	switch text(member(state, "status")) {
	case "completed":
		t.completed.Store(true)
	case "failed", "cancelled":
		key = "error"
	default:
		return nil
	}
	outcome := member(state, key)
	failed := key == "error" || reportsError(outcome)
	if failed || outcome != nil {
		p.endTask(t, outcome, failed)
	}
	if outcome == nil {
		return nil
	}
	reply := t.Show(outcome, failed)
	switch {
	case bytes.Equal(reply.Checked, outcome):
		return nil
	case reply.Own == nil:
		return with(state, key, reply.Checked)
	case key == "error":
		return with(state, key, errUnchecked.response(nil).failure)
	}
	return with(state, key, reply.Own)
}

func (p *Proxy) endTask(t *task, result []byte, failed bool) {
	if err := t.End(context.Background(), result, failed); err != nil {
		p.log.Error("the ending of a task was not recorded", "error", err)
	}
}

// dropTasks is for the end of a session. It takes the server's word for the
// completed tasks whose result the client never fetched.
func (p *Proxy) dropTasks(caller sessionKey) {
	for _, t := range p.tasks.remove(caller) {
		if t.completed.Load() {
			p.endTask(t, nil, false)
		}
	}
}
