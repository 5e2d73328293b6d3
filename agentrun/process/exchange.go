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
	lastStderr string

	questions map[string]context.CancelFunc
	asking    sync.WaitGroup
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

func (p *provider) exchange(ctx context.Context, t *agentrun.Turn, child *proc, prompt string) (string, error) {
	x := &exchange{provider: p, turn: t, proc: child, model: p.Model, questions: map[string]context.CancelFunc{}}
	var withdraw context.CancelFunc
	x.ctx, withdraw = context.WithCancel(ctx)
	defer x.asking.Wait()
	defer withdraw()

	if child.turns++; child.turns > 1 {
		x.drain()
	}
	if child.send(p.prompt(t, prompt)); !p.stays {
		child.send(nil)
		defer child.kill()
	}
	if !x.listen(ctx.Done()) {
		x.stop()
		return "", context.Cause(ctx)
	}
	if !p.stays {
		x.linger()
	}
	if x.final != nil {
		return *x.final, x.failure
	}
	return x.text.String(), x.failure
}

// listen reads until the turn ends, or reports false once stop is closed.
func (x *exchange) listen(stop <-chan struct{}) bool {
	for !x.done {
		select {
		case l, open := <-x.proc.output:
			if open {
				x.read(l)
			} else {
				x.exited()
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
	if text := string(bytes.TrimRight(l.text, " \t")); text != "" {
		if x.turn.Log(l.source, text); l.source == agentrun.Stderr {
			x.lastStderr = text
		}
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
		x.end(fmt.Errorf("the provider ended with %w%s", err, x.lastWords()))
	case x.proc.turns > 1 && !x.heard:
		x.end(errLeft)
	case x.endsAtExit:
		x.end(nil)
	default:
		x.end(fmt.Errorf("the provider ended without finishing its turn%s", x.lastWords()))
	}
}

func (x *exchange) lastWords() string {
	if x.lastStderr == "" {
		return ""
	}
	return ": " + x.lastStderr
}

// stop asks the process to end its turn, and kills it if it does not.
func (x *exchange) stop() {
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
	x.asking.Go(func() {
		defer cancel()
		args, err := x.turn.Ask(ctx, call)
		if ctx.Err() == nil {
			x.proc.send(jsonLine(answer(args, err)))
		}
	})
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
