package mcpprovider_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/frame"
	"github.com/toolgate/toolgate/scenario/mcpprovider"
)

var contract = scenario.Contract{ProviderID: "ci", Transport: scenario.TransportMCP, ConfigSchema: []byte(`{}`), Checks: []scenario.Check{{
	CheckID: "count", Determinism: scenario.Deterministic, ParamsSchema: []byte(`{}`), ResultSchema: []byte(`{"type":"integer"}`),
	AllowedComparators: []scenario.Comparator{scenario.Equals},
}}}

func Example() {
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"json","json":{"value":{"kind":"json","value":3}}}]}}`)
	}))
	defer remote.Close()
	p, err := mcpprovider.New(contract, mcpprovider.Options{URL: remote.URL, AllowHTTP: true})
	if err != nil {
		log.Panic(err)
	}
	defer p.Close()
	evidence, err := p.Query(context.Background(), scenario.Query{ProviderID: "ci", CheckID: "count"}, scenario.QueryContext{TriggerTime: scenario.Logical(1)})
	fmt.Println(string(evidence.Value.Data), err)
	// Output: 3 <nil>
}

const count = "9007199254740993"

// evidence is what the test's provider answers, or "" for an error.
func evidence(ctx context.Context, arguments []byte) string {
	var args struct{ Query scenario.Query }
	_ = json.Unmarshal(arguments, &args)
	switch args.Query.CheckID {
	case "count":
		return `{"value":{"kind":"json","value":` + count + `}}`
	case "huge":
		return `{"value":{"kind":"json","value":"` + strings.Repeat("x", 3<<20) + `"}}`
	case "malformed":
		return `{"value":{"kind":"json"}}`
	case "hang":
		select {
		case <-ctx.Done():
		case <-time.After(5 * time.Second):
		}
	case "pid":
		return fmt.Sprintf(`{"value":{"kind":"json","value":%d}}`, os.Getpid())
	case "exit":
		os.Exit(1)
	}
	return ""
}

func plainReply(ctx context.Context, request []byte) []byte {
	var req struct {
		Params struct{ Arguments json.RawMessage }
	}
	_ = json.Unmarshal(request, &req)
	if e := evidence(ctx, req.Params.Arguments); e != "" {
		return []byte(`{"result":{"content":[{"type":"json","json":` + e + `}]}}`)
	}
	return []byte(`{"error":{"code":-32602,"message":"no such check"}}`)
}

func standardServer() *mcp.Server {
	s := mcp.NewServer(&mcp.Implementation{Name: "ci"}, nil)
	s.AddTool(&mcp.Tool{Name: "evidence_query", InputSchema: map[string]any{"type": "object"}}, func(ctx context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if e := evidence(ctx, req.Params.Arguments); e != "" {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: e}}, StructuredContent: json.RawMessage(e)}, nil
		}
		if strings.Contains(string(req.Params.Arguments), "refused") {
			return nil, errors.New("refused")
		}
		return &mcp.CallToolResult{IsError: true}, nil
	})
	return s
}

func TestMain(m *testing.M) {
	switch os.Args[len(os.Args)-1] {
	case "serve-standard":
		_ = standardServer().Run(context.Background(), &mcp.StdioTransport{})
	case "serve-plain":
		for in := bufio.NewReader(os.Stdin); ; {
			request, err := frame.Read(in, 1<<20)
			if err != nil || frame.Write(os.Stdout, plainReply(context.Background(), request)) != nil {
				return
			}
		}
	default:
		m.Run()
	}
}

func TestWires(t *testing.T) {
	standard := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return standardServer() },
		&mcp.StreamableHTTPOptions{Stateless: true, PropagateRequestCancellation: true})
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("Authorization") != "Bearer token":
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/mcp":
			standard.ServeHTTP(w, r)
		default:
			request, _ := io.ReadAll(r.Body)
			_, _ = w.Write(plainReply(r.Context(), request))
		}
	}))
	defer remote.Close()
	for name, opts := range map[string]mcpprovider.Options{
		"plain stdio":    {Command: []string{os.Args[0], "serve-plain"}},
		"standard stdio": {Command: []string{os.Args[0], "serve-standard"}, Standard: true},
		"plain http":     {URL: remote.URL},
		"standard http":  {URL: remote.URL + "/mcp", Standard: true},
	} {
		t.Run(name, func(t *testing.T) {
			open := func(timeout time.Duration) *mcpprovider.Provider {
				opts.AllowHTTP, opts.BearerToken, opts.ConnectTimeout, opts.RequestTimeout = true, "token", time.Minute, timeout
				p, err := mcpprovider.New(contract, opts)
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { p.Close() })
				return p
			}
			ask := func(ctx context.Context, p scenario.Provider, check string) (scenario.Evidence, error) {
				return p.Query(ctx, scenario.Query{CheckID: check}, scenario.QueryContext{TriggerTime: scenario.Logical(1)})
			}
			p, faults := open(time.Minute), []string{"unknown", "huge", "malformed", "hang"}
			conformance.EvidenceProvider(t, p, scenario.Query{ProviderID: "ci", CheckID: "count"})
			if opts.Command != nil {
				faults = append(faults, "exit")
			}
			for _, check := range faults {
				ctx, cancel := context.WithCancel(t.Context())
				if check == "hang" {
					time.AfterFunc(50*time.Millisecond, cancel)
				}
				if _, err := ask(ctx, p, check); err == nil {
					t.Errorf("%s was answered", check)
				}
				cancel()
				if e, err := ask(t.Context(), p, "count"); err != nil || string(e.Value.Data) != count {
					t.Errorf("after %s: %v, %v", check, e.Value, err)
				}
			}
			if _, err := ask(t.Context(), open(50*time.Millisecond), "hang"); err == nil || strings.Contains(err.Error(), "no such check") {
				t.Errorf("the request's timeout gave %v", err)
			}
		})
	}
}

func TestARefusedQueryLeavesTheProviderRunning(t *testing.T) {
	p, err := mcpprovider.New(contract, mcpprovider.Options{Command: []string{os.Args[0], "serve-standard"}, Standard: true, RequestTimeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	var answers []string
	for _, check := range []string{"pid", "refused", "pid"} {
		if e, err := p.Query(t.Context(), scenario.Query{CheckID: check}, scenario.QueryContext{TriggerTime: scenario.Logical(1)}); err == nil {
			answers = append(answers, string(e.Value.Data))
		}
	}
	if len(answers) != 2 || answers[0] != answers[1] {
		t.Errorf("the processes %v answered", answers)
	}
}

func TestBadOptions(t *testing.T) {
	for _, opts := range []mcpprovider.Options{{}, {URL: "http://ci.example"}, {URL: "https://u:p@ci.example"}, {Command: []string{"./no-such-program"}}} {
		if _, err := mcpprovider.New(contract, opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
}
