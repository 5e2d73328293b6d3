package process

import (
	"context"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

// FuzzLines gives any line to every reader of lines, in a real turn.
func FuzzLines(f *testing.F) {
	for _, line := range []string{
		`{"type":"item.completed","item":{"id":"1","type":"file_change","changes":null}}`,
		`{"type":"user","message":{"content":[{"type":"tool_result","content":[{"text":1},[null]]}]}}`,
		`{"type":"tool.started","tool":{"args":[1]}}`,
		`{"type":"result","result":{"a":1},"errors":["x"],"usage":{"input_tokens":-1}}`,
		`{"type":"control_request","request":{"subtype":"can_use_tool"}}`,
	} {
		f.Add([]byte(line))
	}
	jsonl, _ := NewCustom(JSONL, Options{Path: "unused"})
	providers := []agentrun.Provider{NewClaude(Options{}), NewCodex(Options{}), NewGemini(Options{}), jsonl}
	f.Fuzz(func(t *testing.T, text []byte) {
		r := rt.New(t, agentrun.Options{Providers: rt.Using(func(ctx context.Context, turn *agentrun.Turn) (string, error) {
			for _, p := range providers {
				s := &session{provider: p.(*provider), tasks: &taskList{}}
				x := s.newExchange(turn, &proc{input: make(chan []byte, 1)})
				x.ctx = ctx
				x.read(line{source: agentrun.Stdout, text: text})
				x.asking.Wait()
			}
			return "", nil
		})})
		r.Turn(r.Node("a"), "go")
	})
}
