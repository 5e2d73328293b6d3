package resultscel

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/store"
)

const requiring = `
default_verdict: allow
tools:
  login: {remember: {user: /args/user}}
  get:
    result:
      require:
        - {expr: 'result.tenant == facts.tenant && succeeded.login.exists(l, l.user == args.user)', message: Not yours.}`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func guardOf(t *testing.T, policy *gate.Policy, s store.Store) *toolgate.Guard {
	g := must(toolgate.New(policy, toolgate.Options{Store: s}))
	t.Cleanup(func() { _ = g.Close() })
	return g
}

func giving(result string, err error) toolgate.Tool {
	return func(context.Context, json.RawMessage) (json.RawMessage, error) { return json.RawMessage(result), err }
}

// loggedIn returns a Guard, and a context and a call whose results may be those of the tenant "a".
func loggedIn(t *testing.T, s store.Store) (*toolgate.Guard, context.Context, toolgate.Call) {
	g := guardOf(t, must(cel.ParsePolicy([]byte(requiring))), s)
	ctx := toolgate.ContextWith(t.Context(), toolgate.WithSession("s"), toolgate.WithFacts(json.RawMessage(`{"tenant":"a"}`)))
	args := json.RawMessage(`{"user":"ann"}`)
	must(g.Do(ctx, toolgate.Call{Tool: "login", Args: args}, giving(`{}`, nil)))
	return g, ctx, toolgate.Call{Tool: "get", Args: args}
}

func TestARequirementJudgesWhateverCame(t *testing.T) {
	g, ctx, call := loggedIn(t, nil)
	for _, c := range []struct {
		form     results.Form
		result   string
		err      error
		withheld bool
	}{
		{results.Plain, `{"tenant":"a"}`, nil, false},
		{results.Plain, `{"tenant":"b"}`, nil, true},
		{results.Plain, `{"tenant":"b"}`, io.EOF, true},
		{results.Plain, `tenant a`, nil, true},
		{results.Plain, ``, io.EOF, false},
		{results.Text, `{"result":"{\"tenant\":\"a\"}"}`, nil, false},
		{results.MCP, `{"content":[{"type":"text","text":"{\"tenant\":\"a\"}"}]}`, nil, false},
		{results.MCP, `{"tenant":"a","structuredContent":{"tenant":"b"}}`, nil, true},
		{results.MCP, `{"content":[{"type":"text","text":"not found"}],"isError":true}`, io.EOF, false},
	} {
		form := judge.Option[toolgate.CallOption](func(o *judge.Options) { o.Form = c.form })
		got, err := g.Do(ctx, call, giving(c.result, c.err), form)
		_, withheld := errors.AsType[*toolgate.Withheld](err)
		if withheld != c.withheld || withheld && got != nil || !withheld && string(got) != c.result {
			t.Errorf("%s, %v: got %s, %v", c.result, c.err, got, err)
		}
	}
}

func TestADetachedPermitKeepsWhatItsRequirementsSee(t *testing.T) {
	shared := store.NewMemory(store.Options{})
	g, ctx, call := loggedIn(t, shared)
	withEngine := guardOf(t, must(cel.ParsePolicy([]byte("default_verdict: block"))), shared)
	without := guardOf(t, must(gate.ParsePolicy([]byte("default_verdict: block"))), shared)
	end := func(by *toolgate.Guard, result string) error {
		id := must(must(g.Begin(ctx, call)).Detach(ctx))
		_, err := must(by.Resume(t.Context(), id)).End(t.Context(), json.RawMessage(result), nil)
		return err
	}
	if err := end(withEngine, `{"tenant":"a"}`); err != nil {
		t.Error(err)
	}
	if err := end(withEngine, `{"tenant":"b"}`); err == nil || !strings.Contains(err.Error(), "Not yours.") {
		t.Errorf("another tenant's: %v", err)
	}
	if err := end(without, `{"tenant":"a"}`); err == nil || !strings.Contains(err.Error(), "gate/cel") {
		t.Errorf("with no engine: %v", err)
	}
}

func TestTheManualsExample(t *testing.T) {
	blocks := repocheck.Blocks(string(must(os.ReadFile("../../docs/results.md"))))
	given, want, _ := strings.Cut(strings.TrimSpace(blocks[1].Text), "\n")
	g := guardOf(t, must(cel.ParsePolicy([]byte(blocks[0].Text))), nil)
	got, err := g.Do(t.Context(), toolgate.Call{Tool: "get_customer"}, giving(given, nil), toolgate.WithIdentity("acme"))
	if string(got) != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}
