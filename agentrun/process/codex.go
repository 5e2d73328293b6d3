package process

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate/agentrun"
)

// NewCodex runs "codex exec", one process for each turn. It never asks, so its own
// tools are only reported. Its sandbox is read-only unless
// [agentrun.Turn.SkipChecks] allows more, and even then runs commands that only read.
func NewCodex(opts Options) agentrun.Provider {
	return newProvider(provider{
		Options: opts.stock("codex", codexKeys, codexSettings), prompt: plainPrompt, resumes: true,
		flags: func(t *agentrun.Turn, sessionID string) (flags, resume []string) {
			sandbox := "read-only"
			if t.SkipChecks() {
				sandbox = "workspace-write"
			}
			if sessionID != "" {
				resume = []string{"resume", sessionID}
			}
			flags = []string{"exec", "--json", "--skip-git-repo-check", "--cd", t.Cwd, "--sandbox", sandbox}
			return append(flags, opts.modelFlag()...), append(resume, "-")
		},
		lines: map[string]handler{
			"thread.started": on(func(x *exchange, l codexLine) { x.turn.SetSessionID(l.ThreadID) }),
			"turn.started":   ignore,
			"item.started":   on(codexItem), "item.updated": on(codexItem), "item.completed": on(codexItem),
			"error": on(notice),
			"turn.completed": on(func(x *exchange, l codexLine) {
				if total := l.Usage.usage(); total != (agentrun.Usage{}) {
					x.turn.SetSessionUsage(x.model, total) // it counts the whole thread
				}
				x.end(nil)
			}),
			"turn.failed": on(func(x *exchange, l codexLine) {
				x.end(errors.New("the provider reported a failure: " + cmp.Or(string(l.Error), "no cause given")))
			}),
		},
	})
}

// notice logs an error line that does not end the turn.
func notice(x *exchange, l struct{ Message text }) { x.turn.Log(agentrun.Stdout, string(l.Message)) }

type codexLine struct {
	Type     string  `json:"type"`
	ThreadID string  `json:"thread_id"`
	Usage    counted `json:"usage"`
	Error    text    `json:"error"`
	Item     struct {
		ID        string          `json:"id"`
		Type      string          `json:"type"`
		Status    string          `json:"status"`
		Text      string          `json:"text"`
		Message   string          `json:"message"`
		Command   string          `json:"command"`
		Output    text            `json:"aggregated_output"`
		Changes   json.RawMessage `json:"changes"`
		Server    string          `json:"server"`
		Tool      string          `json:"tool"`
		Arguments json.RawMessage `json:"arguments"`
		Result    text            `json:"result"`
		Error     text            `json:"error"`
		Query     string          `json:"query"`
		Items     []codexTodo     `json:"items"`
	} `json:"item"`
}

type codexTodo struct {
	Text      string `json:"text"`
	Completed bool   `json:"completed"`
}

func codexItem(x *exchange, l codexLine) {
	item, completed := &l.Item, l.Type == "item.completed"
	tool := func(name string, args json.RawMessage) {
		x.turn.ReportCall(agentrun.ProviderCall{ID: item.ID, Name: name, Args: args})
		x.turn.ReportStart(item.ID)
		if completed {
			ok := cmp.Or(item.Status, "completed") == "completed"
			x.turn.ReportResult(item.ID, agentrun.ToolResult{OK: ok, Output: string(cmp.Or(item.Output, item.Error, item.Result))})
		}
	}
	switch {
	case item.Type == "command_execution":
		tool("command", jsonLine(object{"cmd": item.Command}))
	case item.Type == "file_change":
		tool("file_change", jsonLine(object{"changes": item.Changes}))
	case item.Type == "mcp_tool_call":
		tool("mcp__"+item.Server+"__"+item.Tool, item.Arguments)
	case item.Type == "web_search":
		tool("web_search", jsonLine(object{"query": item.Query}))
	case item.Type == "todo_list":
		x.turn.SetTodos(todosOf(item.Items))
	case !completed:
	case item.Type == "agent_message":
		x.sayAfterTools(item.Text)
		x.final, x.afterTool = &item.Text, true
	case item.Type == "reasoning":
		x.turn.Thought(item.Text)
	default:
		x.turn.Log(agentrun.Stdout, cmp.Or(item.Message, "an item of the unknown type "+item.Type))
	}
}

func todosOf(items []codexTodo) (todos []agentrun.Todo) {
	for _, item := range items {
		todo := agentrun.Todo{Content: item.Text, Status: agentrun.TodoPending, ActiveForm: item.Text}
		if item.Completed {
			todo.Status = agentrun.TodoCompleted
		}
		todos = append(todos, todo)
	}
	return todos
}
