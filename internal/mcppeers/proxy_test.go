package mcppeers

import (
	"context"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const policy = `
default_verdict: block
rules:
  - {name: echo, effect: allow, match: {tool_names: [echo]}}
  - {name: pay, effect: require_approval, match: {tool_names: [pay]}}
  - {name: ask, effect: require_approval, match: {tool_names: [ask]}, rate_limit: {requests: 1, window: hour}}`

func TestBetweenImplementations(t *testing.T) {
	for _, pair := range []struct {
		name   string
		client func(*testing.T, endpoint, string, user) client
		server func() server
	}{
		{"mark3labs to mark3labs", markClient, newMarkServer},
		{"mark3labs to official", markClient, newOfficialServer},
		{"official to mark3labs", officialClient, newMarkServer},
	} {
		for transport, over := range map[string]func(*testing.T, *proxy.Proxy, server, string) endpoint{"stdio": overStdio, "http": overHTTP, "stdio to http": fromStdioToHTTP} {
			for _, revision := range []string{"2025-06-18", "2025-11-25", newRevision} {
				t.Run(pair.name+"/"+transport+"/"+revision, func(t *testing.T) {
					if transport != "stdio" { // mcp-go keeps one stdio session for the whole process
						t.Parallel()
					}
					now := time.Now() // a limit's window must not turn during the test
					guard := must(toolgate.New(must(gate.ParsePolicy([]byte(policy))), toolgate.Options{Now: func() time.Time { return now }}))
					p := proxy.New(guard, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))})
					converse(t, func(u user) client { return pair.client(t, over(t, p, pair.server(), revision), revision, u) })
				})
			}
		}
	}
}

func converse(t *testing.T, connect func(user) client) {
	var approvals atomic.Int32
	call := connect(func(message string) (string, map[string]any) {
		switch {
		case message == "colour?":
			return "accept", map[string]any{"colour": "red"}
		case strings.Contains(message, "amount: 500"):
			return "decline", nil
		}
		approvals.Add(1)
		return "accept", map[string]any{"approve": true}
	})
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	large := `{"text":"` + strings.Repeat("x", 100<<10) + `"}`
	for _, step := range []struct {
		tool, args, want string
		refused          bool
	}{
		{"echo", `{"a":" é "}`, `ran {"a":" é "}`, false},
		{"echo", large, "ran " + large, false},
		{"wipe", `{}`, "default_block", true},
		{"unlisted", `{}`, "tool_not_listed", true},
		{"pay", `{"amount":5}`, `ran {"amount":5}`, false},
		{"pay", `{"amount":500}`, "approval_denied", true},
		{"ask", `{}`, "map[colour:red]", false},
		{"ask", `{}`, "rate_limit_exceeded", true},
	} {
		text, refused, err := call(ctx, step.tool, step.args)
		if err != nil || refused != step.refused || text != step.want && (!refused || !strings.Contains(text, step.want)) {
			t.Fatalf("%s %.40s: %.300q, refused %v, %v", step.tool, step.args, text, refused, err)
		}
	}
	if n := approvals.Load(); n != 2 {
		t.Errorf("the user approved %d times, for two calls", n)
	}
}
