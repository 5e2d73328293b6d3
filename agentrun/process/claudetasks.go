package process

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
)

// A taskList is the plan that claude builds with TaskCreate and TaskUpdate.
type taskList struct {
	tasks  []task
	lastID int
}

type task struct {
	id   string
	todo agentrun.Todo
}

// A taskCall is a use of either tool. It counts once its result has come.
type taskCall struct {
	creates    bool
	TaskID     text                `json:"taskId"`
	Subject    string              `json:"subject"`
	ActiveForm string              `json:"activeForm"`
	Status     agentrun.TodoStatus `json:"status"`
}

// createdTask finds the id in a result such as "Task #3 created successfully".
var createdTask = regexp.MustCompile(`#(\w+)`)

// resumedTasks numbers a node's plan as claude does, for a session that is taken up again.
func resumedTasks(todos []agentrun.Todo) *taskList {
	list := &taskList{}
	for _, todo := range todos {
		list.add("", todo)
	}
	return list
}

func (list *taskList) add(id string, todo agentrun.Todo) {
	list.lastID++
	if number, err := strconv.Atoi(id); err == nil {
		list.lastID = number
	}
	list.tasks = append(list.tasks, task{cmp.Or(id, strconv.Itoa(list.lastID)), todo})
}

func (list *taskList) apply(call taskCall, result string) {
	if call.creates {
		id := ""
		if match := createdTask.FindStringSubmatch(result); match != nil {
			id = match[1]
		}
		list.add(id, agentrun.Todo{Content: call.Subject, Status: agentrun.TodoPending, ActiveForm: cmp.Or(call.ActiveForm, call.Subject)})
		return
	}
	id := strings.TrimPrefix(string(call.TaskID), "#")
	i := slices.IndexFunc(list.tasks, func(t task) bool { return t.id == id })
	if i < 0 {
		return
	}
	todo := &list.tasks[i].todo
	todo.Content = cmp.Or(call.Subject, todo.Content)
	todo.ActiveForm = cmp.Or(call.ActiveForm, todo.ActiveForm)
	switch call.Status {
	case agentrun.TodoPending, agentrun.TodoInProgress, agentrun.TodoCompleted:
		todo.Status = call.Status
	case "deleted":
		list.tasks = slices.Delete(list.tasks, i, i+1)
	}
}

func (list *taskList) todos() []agentrun.Todo {
	var todos []agentrun.Todo
	for _, t := range list.tasks {
		todos = append(todos, t.todo)
	}
	return todos
}

// notePlanCall takes up a call of the main agent's that changes its plan.
func (x *exchange) notePlanCall(id, tool string, input json.RawMessage) {
	switch tool {
	case "TodoWrite":
		var plan struct{ Todos []agentrun.Todo }
		if json.Unmarshal(input, &plan) == nil {
			x.turn.SetTodos(plan.Todos)
		}
	case "TaskCreate", "TaskUpdate":
		call := taskCall{creates: tool == "TaskCreate"}
		if json.Unmarshal(input, &call) == nil {
			x.taskCalls[id] = call
		}
	}
}

func (x *exchange) notePlanResult(id string, result agentrun.ToolResult) {
	call, found := x.taskCalls[id]
	delete(x.taskCalls, id)
	if found && result.OK {
		x.tasks.apply(call, result.Output)
		x.turn.SetTodos(x.tasks.todos())
	}
}
