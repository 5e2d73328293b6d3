package process

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/agentrun"
)

// errLeft says that a process ended well after its last turn, and never saw this one.
var errLeft = errors.New("the provider had ended")

// An exchange is one turn's traffic with a process.
type exchange struct {
	*provider
	ctx  context.Context
	turn *agentrun.Turn
	proc *proc

	heard      bool // a line of this turn has come
	done       bool
	failure    error
	text       strings.Builder // the deltas so far
	final      *string         // the reply, if a line gave it whole
	model      string
	streamed   bool // the present block of text came as deltas
	afterTool  bool // a tool has run since the last text
	replying   bool // the main agent has begun a reply that no prompt asked for
	lastStderr string
	advice     string // what to do about a failure that stderr told of

	tasks     *taskList
	taskCalls map[string]taskCall // by the call's id, until its result

	questions     map[string]context.CancelFunc
	asking        sync.WaitGroup
	openQuestions atomic.Int32
	answered      chan struct{}   // signals that openQuestions fell
	awaited       map[string]bool // background calls that were asked about, and have no result
}

// A handler reads one type of line, and reports whether it could.
type handler func(x *exchange, line []byte) bool

// on makes a handler of a function of the decoded line.
func on[Line any](read func(*exchange, Line)) handler {
	return func(x *exchange, text []byte) bool {
		var l Line
		if json.Unmarshal(text, &l) != nil {
			return false
		}
		read(x, l)
		return true
	}
}

func ignore(*exchange, []byte) bool { return true }

func (s *session) newExchange(t *agentrun.Turn, child *proc) *exchange {
	return &exchange{
		provider: s.provider, turn: t, proc: child, model: s.Model, tasks: s.tasks, taskCalls: map[string]taskCall{},
		questions: map[string]context.CancelFunc{}, answered: make(chan struct{}, 1), awaited: map[string]bool{},
	}
}

func (s *session) exchange(ctx context.Context, t *agentrun.Turn, child *proc, prompt string) (string, error) {
	x := s.newExchange(t, child)
	var withdraw context.CancelFunc
	x.ctx, withdraw = context.WithCancel(ctx)
	defer x.asking.Wait()
	defer withdraw()
	if !s.stays {
		defer child.kill()
	}

	var finished bool
	if t.Background {
		finished = x.relay()
	} else {
		finished = x.converse(prompt)
	}
	if !finished {
		x.stop()
		return "", context.Cause(ctx)
	}
	if x.final != nil {
		return *x.final, x.failure
	}
	return x.text.String(), x.failure
}

// converse sends a prompt and reads its answer. It reports false if ctx ended.
func (x *exchange) converse(prompt string) bool {
	x.proc.turns++
	if x.proc.turns > 1 && x.worksOn {
		x.catchUp()
	} else if x.proc.turns > 1 {
		x.drain()
	}
	x.proc.send(x.prompt(x.turn, prompt))
	if !x.stays {
		x.proc.send(nil)
	}
	if !x.listen(x.ctx.Done()) {
		return false
	}
	if !x.stays {
		x.linger()
	}
	return !x.worksOn || x.settle()
}

// listen reads until the turn ends, or reports false once stop is closed.
func (x *exchange) listen(stop <-chan struct{}) bool {
	for !x.done {
		select {
		case l, open := <-x.proc.output:
			switch {
			case !open:
				x.exited()
			case x.worksOn && !x.turn.Background && headOf(l).unprompted():
				x.putOff(l)
			default:
				x.read(l)
			}
		case <-stop:
			return false
		}
	}
	return true
}

func (x *exchange) read(l line) {
	x.proc.took(l)
	switch {
	case l.err != nil:
		x.end(l.err)
	case l.source == agentrun.Stdout && x.lines == nil:
		x.say(string(l.text) + "\n")
	case l.source == agentrun.Stdout && x.handle(l.text):
		x.heard = true
	default:
		x.log(l)
	}
}

func typeOf(line []byte) string {
	var head struct {
		Type string `json:"type"`
	}
	_ = json.Unmarshal(line, &head) // a line that is not JSON has no type
	return head.Type
}

func (x *exchange) handle(line []byte) bool {
	kind := typeOf(line)
	if x.proc.trailing && !x.heard && closes(kind) {
		x.proc.trailing = false
		return false
	}
	read := x.lines[kind]
	return read != nil && read(x, line)
}

func closes(kind string) bool { return kind == "result" || kind == "message_end" }

func (x *exchange) log(l line) {
	text := string(bytes.TrimRight(l.text, " \t"))
	if text == "" {
		return
	}
	x.turn.Log(l.source, text)
	if l.source != agentrun.Stderr {
		return
	}
	x.lastStderr = text
	if x.explainExit != nil {
		x.advice = cmp.Or(x.advice, x.explainExit(0, text))
	}
}

// drain logs what the process wrote between turns, which is no answer to this one.
func (x *exchange) drain() {
	for range len(x.proc.output) {
		x.late(<-x.proc.output)
	}
}

// late takes a line that came after the end of a turn.
func (x *exchange) late(l line) {
	x.proc.took(l)
	switch kind := typeOf(l.text); {
	case closes(kind):
		x.proc.trailing = false
	case kind == "telemetry.usage" && x.handle(l.text):
	default:
		x.log(l)
	}
}

// linger lets a process that has replied save its session and leave.
func (x *exchange) linger() {
	timeout := time.After(2 * grace)
	for {
		select {
		case l, open := <-x.proc.output:
			if !open {
				return
			}
			x.late(l)
		case <-timeout:
			return
		}
	}
}

func (x *exchange) exited() {
	switch err := x.proc.err; {
	case err != nil:
		x.end(x.explained(fmt.Errorf("the provider ended with %w%s", err, x.lastWords())))
	case x.proc.turns > 1 && !x.heard:
		x.end(errLeft)
	case x.endsAtExit:
		x.end(nil)
	default:
		x.end(fmt.Errorf("the provider ended without finishing its turn%s", x.lastWords()))
	}
}

// explained puts the provider's advice first, where a node's summary shows it.
func (x *exchange) explained(failure error) error {
	if x.explainExit == nil {
		return failure
	}
	advice := cmp.Or(x.advice, x.explainExit(x.proc.cmd.ProcessState.ExitCode(), ""))
	if advice == "" {
		return failure
	}
	return fmt.Errorf("%s (%w)", advice, failure)
}

func (x *exchange) lastWords() string {
	if x.lastStderr == "" {
		return ""
	}
	return ": " + x.lastStderr
}

// stop asks the process to end its turn, and kills it if it does not.
func (x *exchange) stop() {
	if x.done || x.turn.Background && !x.replying { // no reply is under way
		return
	}
	if x.interrupt != nil {
		x.proc.send(x.interrupt)
	} else if x.proc.cmd.Process.Signal(os.Interrupt) != nil {
		x.proc.kill()
	}
	patience, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if !x.listen(patience.Done()) {
		x.proc.kill()
	}
}

func (x *exchange) end(failure error) { x.done, x.failure = true, failure }

func (x *exchange) say(delta string) {
	if x.ctx.Err() == nil {
		x.text.WriteString(delta)
		x.turn.Say(delta)
	}
}

func (x *exchange) usage(model string, u agentrun.Usage) {
	if u != (agentrun.Usage{}) {
		x.turn.AddUsage(cmp.Or(model, x.model), u)
	}
}

// ask puts a question to the Guard and writes the answer, while the process's
// output is still read: it may withdraw the question, or die.
func (x *exchange) ask(id string, call agentrun.ProviderCall, answer func(args json.RawMessage, refused error) any) {
	if call.Args == nil {
		call.Args = json.RawMessage("{}")
	}
	ctx, cancel := context.WithCancel(x.ctx)
	x.questions[id] = cancel
	x.openQuestions.Add(1)
	x.asking.Go(func() {
		defer x.closeQuestion()
		defer cancel()
		args, err := x.turn.Ask(ctx, call)
		if errors.Is(ctx.Err(), context.Canceled) && x.ctx.Err() == nil {
			return // the provider withdrew it
		}
		// A process that works on would wait for ever for a question that the turn took with it.
		if ctx.Err() == nil || x.worksOn {
			x.proc.send(jsonLine(answer(args, cmp.Or(err, ctx.Err()))))
		}
	})
}

func (x *exchange) closeQuestion() {
	x.openQuestions.Add(-1)
	select {
	case x.answered <- struct{}{}:
	default:
	}
}

func (x *exchange) withdraw(id string) {
	if cancel := x.questions[id]; cancel != nil {
		cancel()
	}
}

// object is a JSON object that is only ever written.
type object map[string]any

func jsonLine(v any) []byte {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(v) // strings, and JSON that has been checked
	return line.Bytes()
}

// text is a JSON value of any shape, as the words that it holds: a string, a list
// of blocks, an object with a message, or else its own JSON.
type text string

func (t *text) UnmarshalJSON(raw []byte) error {
	var value any
	if err := json.Unmarshal(raw, &value); err != nil {
		return err
	}
	words, found := wordsOf(value)
	if *t = text(words); !found {
		*t = text(raw)
	}
	return nil
}

func wordsOf(value any) (words string, found bool) {
	switch v := value.(type) {
	case nil:
		return "", true
	case string:
		return v, true
	case []any:
		var parts []string
		for _, item := range v {
			if part, ok := wordsOf(item); ok {
				parts = append(parts, part)
			}
		}
		return strings.Join(parts, "\n"), parts != nil || len(v) == 0
	case map[string]any:
		for _, key := range []string{"text", "message", "content"} {
			if inner, ok := v[key]; ok {
				return wordsOf(inner)
			}
		}
	}
	return "", false
}
