package mcpgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

const allowAll = "default_verdict: allow"

func TestEveryRevisionIsGoverned(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("read", "delete", "plan")
		r.connect(`
default_verdict: block
rules:
  - {name: reads, effect: allow, match: {tool_names: [read]}}
  - {name: plans, effect: dry_run, match: {tool_names: [plan]}}
  - {name: admins, effect: allow, match: {identities: [admin]}}`)
		r.wantText(r.call("read", `{"a":" b "}`), "ran")
		// The client calls itself admin, which counts for nothing.
		refusal := r.call("delete", `{"secret":"hunter2"}`)
		r.wantRefusal(refusal, "blocked by policy", "default_block")
		if wire := string(must(json.Marshal(refusal))); strings.Contains(wire, `"resultType":"complete"`) != (r.revision == newRevision) || strings.Contains(wire, "hunter2") {
			r.Errorf("the refusal is %s", wire)
		}
		r.wantRefusal(r.call("plan", `{}`), "dry run")
		r.wantRuns(`{"a":" b "}`)
	}, allRevisions...)
}

func TestProgressArrivesAsItHappens(t *testing.T) {
	everywhere(t, func(r *rig) {
		heard := make(chan string, 8)
		r.clientOptions.ProgressNotificationHandler = func(_ context.Context, req *mcp.ProgressNotificationClientRequest) {
			heard <- fmt.Sprint(req.Params.ProgressToken, req.Params.Progress)
		}
		r.tool("work", func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			var steps []string
			for step, token := 1.0, req.Params.GetProgressToken(); token != nil && step <= 3; step++ {
				if err := req.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: token, Progress: step}); err != nil {
					return nil, err
				}
				select { // the tool goes on only once the caller has heard
				case step := <-heard:
					steps = append(steps, step)
				case <-ctx.Done():
				}
			}
			return textResult("heard " + strings.Join(steps, ",")), nil
		})
		r.connect(allowAll)
		p := params("work", `{}`)
		p.SetProgressToken("p")
		r.wantText(r.send(p), "heard p1,p2,p3")
		r.wantText(r.call("work", `{}`), "heard ")
	})
}

func TestCancellationReachesTheServer(t *testing.T) {
	everywhere(t, func(r *rig) {
		running, cancelled, finish := make(chan bool, 2), make(chan bool, 2), make(chan bool)
		r.tool("slow", func(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			running <- true
			select {
			case <-ctx.Done():
				cancelled <- true
			case <-finish:
			}
			return textResult("finished"), nil
		})
		r.connect(allowAll)
		other := r.begin("slow", `{}`)
		ctx, cancel := context.WithCancel(r.Context())
		go r.session.CallTool(ctx, params("slow", `{}`)) //nolint:errcheck // it is cancelled
		receive(r, running)
		receive(r, running) // so calls run side by side
		cancel()
		receive(r, cancelled)
		close(finish)
		r.wantText(receive(r, other), "finished")
	})
}

// asking is a tool that asks the client something before it completes.
func (r *rig) asking(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if c := req.ClientCapabilities(); c.Elicitation == nil {
		return textResult("the client's capabilities are lost"), nil
	}
	if req.Params.InputResponses == nil {
		schema := json.RawMessage(`{"type":"object","properties":{"colour":{"type":"string"}}}`)
		return &mcp.CallToolResult{RequestState: "mine", InputRequests: mcp.InputRequestMap{"q": &mcp.ElicitParams{Message: "colour?", RequestedSchema: schema}}}, nil
	}
	return textResult(fmt.Sprint(req.Params.RequestState, len(req.Params.InputResponses), req.Params.InputResponses["q"].(*mcp.ElicitResult).Content["colour"])), nil
}

func TestServersQuestionsReachTheClient(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.clientOptions.ElicitationHandler = func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"colour": "red"}}, nil
		}
		r.tool("ask", r.asking)
		r.connect(`rules: [{name: twice, effect: allow, rate_limit: {requests: 2, window: hour}}]`)
		// On the new revision each call arrives twice, and is charged once.
		r.wantText(r.call("ask", `{}`), "mine1red")
		r.wantText(r.call("ask", `{}`), "mine1red")
		r.wantRefusal(r.call("ask", `{}`), "rate_limit_exceeded")
	})
}

func TestStructuredResults(t *testing.T) {
	everywhere(t, func(r *rig) {
		type out struct {
			N int `json:"n"`
		}
		mcp.AddTool(r.server, &mcp.Tool{Name: "count"}, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, out, error) {
			return textResult("one"), out{1}, nil
		})
		r.connect(`rules: [{name: once, effect: allow, rate_limit: {requests: 1, window: hour}}]`)
		result := r.call("count", `{}`)
		if r.wantText(result, "one"); string(must(json.Marshal(result.StructuredContent))) != `{"n":1}` {
			r.Errorf("the structured part is %v", result.StructuredContent)
		}
		result = r.call("count", `{}`)
		if r.wantRefusal(result, "rate_limit_exceeded"); result.StructuredContent != nil {
			r.Errorf("the refusal has the structured part %v", result.StructuredContent)
		}
	})
}

func TestLargeResultsArriveWhole(t *testing.T) {
	everywhere(t, func(r *rig) {
		large := strings.Repeat("x", 1<<20)
		r.tool("large", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return textResult(large), nil
		})
		r.connect(allowAll)
		r.wantText(r.call("large", `{"a":"`+large[:100<<10]+`"}`), large)
	})
}

func TestArgumentsOfEveryShape(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("open", "shut")
		r.connect(`{default_verdict: block, rules: [{name: open, effect: allow, match: {tool_names: [open]}}]}`)
		for _, args := range []string{`{}`, `null`} {
			r.wantText(r.call("open", args), "ran")
			r.wantRefusal(r.call("shut", args), "default_block")
		}
		for _, args := range []string{`[]`, `"x"`, `7`} {
			_, err := r.session.CallTool(r.Context(), params("open", args))
			if rpc, ok := errors.AsType[*jsonrpc.Error](err); !ok || rpc.Code != jsonrpc.CodeInvalidParams {
				r.Errorf("arguments %s: %v", args, err)
			}
		}
		for _, args := range []string{`{"a":1,"a":2}`, `{"a":"\ud800"}`, "{\"a\":\"\xff\"}"} {
			if result, err := r.session.CallTool(r.Context(), params("open", args)); err == nil && !result.IsError {
				r.Errorf("arguments %s were let through", args)
			}
		}
		r.wantText(r.call("open", `{"n":9007199254740993}`), "ran")
		r.wantRuns(`{}`, `null`, `{"n":9007199254740993}`)
	})
}

func TestPathRulesSeeThroughSpelling(t *testing.T) {
	everywhere(t, func(r *rig) {
		dir := r.TempDir()
		if err := errors.Join(os.Mkdir(dir+"/vault", 0o700), os.Mkdir(dir+"/pub", 0o700), os.WriteFile(dir+"/vault/k", nil, 0o600), os.Symlink(dir+"/vault", dir+"/pub/ln")); err != nil {
			r.Skip("no links here:", err)
		}
		r.guardOptions.Workspace, r.guardOptions.SharedFileSystem = dir, true
		r.plain("read")
		r.connect(fmt.Sprintf(`
tools: {read: {targets: [{arg: /path, kind: path, operation: read}]}}
rules: [{name: not-the-vault, effect: allow, endpoint: {path_denylist: [%q]}}]`, filepath.ToSlash(dir)+"/vault/**"))
		for _, path := range []string{"vault/k", "pub/../vault/k", "pub/ln/k", "pub/ln/new"} {
			r.wantRefusal(r.call("read", `{"path":"`+path+`"}`), "endpoint_path_denied")
		}
		r.wantRefusal(r.call("read", `{"path":"pub/a","Path":"vault/k"}`), "tool_target_unreadable")
		r.wantText(r.call("read", `{"path":"vault2/k"}`), "ran")
		r.wantRuns(`{"path":"vault2/k"}`)
	})
}

func TestAnnotationsCountOnlyWhereARuleAsks(t *testing.T) {
	everywhere(t, func(r *rig) {
		add := func(name string, a *mcp.ToolAnnotations) {
			r.server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(`{"type":"object"}`), Annotations: a}, r.note)
		}
		add("peek", &mcp.ToolAnnotations{ReadOnlyHint: true})
		add("silent", nil)
		r.connect(`default_verdict: block`)
		r.wantRefusal(r.call("peek", `{}`), "default_block")
		r.setPolicy(`
default_verdict: block
rules:
  - {name: readers, effect: allow, match: {tool_annotations: {readOnlyHint: true}}}
  - {name: wreckers, effect: block, match: {tool_annotations: {destructiveHint: true}}}`)
		r.wantText(r.call("peek", `{}`), "ran")
		r.wantRefusal(r.call("silent", `{}`), "matched_rule_wreckers")
	})
}

func TestEvidenceSeals(t *testing.T) {
	everywhere(t, func(r *rig) {
		private, public := testkit.Key(1)
		r.guardOptions.Signer, r.guardOptions.Dir, r.guardOptions.NoSync = private, r.TempDir(), true
		r.plain("read", "delete")
		r.connect(`{default_verdict: block, rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]}`)
		r.wantText(r.call("read", `{}`), "ran")
		r.wantRefusal(r.call("delete", `{}`), "default_block")
		if err := r.guard.Close(); err != nil {
			r.Fatal(err)
		}
		path := filepath.Join(r.TempDir(), "run.zip")
		must(r.guard.Seal(r.Context(), path, evidence.SealOptions{}))
		var got []string
		for c, err := range evidence.RecordedCalls(path, pack.Options{Keys: sign.KeySet{public}}) {
			c = must(c, err)
			got = append(got, fmt.Sprintf("%s %s %v", c.Trace.ToolName, c.Trace.Verdict, c.Result != nil && c.Result.Status == "ok"))
		}
		if want := "read allow true, delete block false"; strings.Join(got, ", ") != want {
			r.Errorf("the pack holds %q, want %q", got, want)
		}
	})
}

func TestShadowModeRunsEverything(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Shadow = true
		r.plain("delete")
		r.connect(`default_verdict: require_approval`)
		r.wantText(r.call("delete", `{}`), "ran")
	})
}

func TestShellAllowlistReadsTheWholeLine(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("bash")
		r.connect(`{default_verdict: block, rules: [{name: git, effect: allow, match: {args: {/command: {only_commands: [git status]}}}}]}`)
		for _, rest := range []string{" && touch x", " $(touch x)", "x", "; touch x", " | tee x", "\ntouch x", " `touch x`", " > x", " '"} {
			r.wantRefusal(r.call("bash", fmt.Sprintf(`{"command":%q}`, "git status"+rest)), "default_block")
		}
		r.wantText(r.call("bash", `{"command":"git status -s"}`), "ran")
		r.wantRuns(`{"command":"git status -s"}`)
	})
}

func TestRulesCompareExactIntegers(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("pay")
		r.connect(`{default_verdict: block, rules: [{name: one, effect: allow, match: {args: {/account: {equals: 9007199254740993}}}}]}`)
		r.wantRefusal(r.call("pay", `{"account":9007199254740992}`), "default_block")
		r.wantText(r.call("pay", `{"account":9007199254740993}`), "ran")
	})
}

func TestHistoryHoldsAcrossCalls(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("fetch", "send_mail")
		r.connect(`{default_verdict: allow, rules: [{name: leak, effect: block, match: {tool_patterns: ["send_*"], after_tools: [fetch]}}]}`)
		r.wantText(r.call("send_mail", `{}`), "ran")
		r.wantText(r.call("fetch", `{}`), "ran")
		r.wantRefusal(r.call("send_mail", `{}`), "matched_rule_leak")
	})
}
