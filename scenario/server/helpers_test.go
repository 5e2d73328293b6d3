package server

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/frame"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func open(t *testing.T, config string, opts Options) *Server {
	t.Helper()
	if opts.Log == nil {
		opts.Log = io.Discard
	}
	parsed, err := ParseConfig([]byte(config))
	if err != nil {
		t.Fatal(err)
	}
	s := must(Open(t.Context(), parsed, opts))
	t.Cleanup(func() { check(s.Close()) })
	return s
}

func writeFile(path string, data []byte) {
	check(os.MkdirAll(filepath.Dir(path), 0o750))
	check(os.WriteFile(path, data, 0o600))
}

// A client calls a tool. The text of a refusal starts with its kind.
type client func(tool string, arguments []byte) (json.RawMessage, error)

// ok calls a tool that must succeed, and whose result must hold what want does.
func (c client) ok(t *testing.T, tool, arguments, want string) json.RawMessage {
	t.Helper()
	got, err := c(tool, []byte(arguments))
	if err != nil {
		t.Fatalf("%s: %v", tool, err)
	}
	if !holds(must(document.Tree(got)), must(document.Tree([]byte(want)))) {
		t.Errorf("%s:\n got %s\nwant %s", tool, got, want)
	}
	return got
}

func (c client) refused(t *testing.T, tool, arguments, want string) {
	t.Helper()
	if got, err := c(tool, []byte(arguments)); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("%s: got %s, %v; want %s", tool, got, err, want)
	}
}

// holds reports whether objects are supersets and arrays match item by item.
func holds(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		object, ok := got.(map[string]any)
		for key, value := range want {
			member, found := object[key]
			ok = ok && found && holds(member, value)
		}
		return ok
	case []any:
		items, ok := got.([]any)
		ok = ok && len(items) == len(want)
		for i := range want {
			ok = ok && holds(items[i], want[i])
		}
		return ok
	}
	return reflect.DeepEqual(got, want)
}

func listen(t *testing.T, s *Server) string {
	server := httptest.NewServer(s.Handler())
	t.Cleanup(server.Close)
	return server.URL
}

// post sends a body with headers, given as names and values.
func post(c *http.Client, url string, body []byte, headers ...string) (status int, header http.Header, reply []byte) {
	req := must(http.NewRequest(http.MethodPost, url, bytes.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	req.Host = req.Header.Get("Host")
	resp, err := c.Do(req)
	check(err)
	defer resp.Body.Close()
	return resp.StatusCode, resp.Header, must(io.ReadAll(resp.Body))
}

func plain(exchange func([]byte) []byte) client {
	return func(tool string, arguments []byte) (json.RawMessage, error) {
		var reply struct {
			Result struct {
				Content []struct {
					Type string
					JSON json.RawMessage
				}
			}
			Error *struct {
				Message string
				Data    struct{ Kind string }
			}
		}
		check(json.Unmarshal(exchange(fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":%q,"arguments":%s}}`, tool, arguments)), &reply))
		if reply.Error != nil {
			return nil, errors.New(reply.Error.Data.Kind + ": " + reply.Error.Message)
		}
		if reply.Result.Content[0].Type != "json" {
			panic("the content is not of type json")
		}
		return reply.Result.Content[0].JSON, nil
	}
}

func overRPC(url string, headers ...string) client {
	return plain(func(request []byte) []byte {
		_, _, reply := post(http.DefaultClient, url+"/rpc", request, headers...)
		return reply
	})
}

func pipes(t *testing.T, s *Server) (io.ReadCloser, io.WriteCloser) {
	serverIn, clientOut := io.Pipe()
	clientIn, serverOut := io.Pipe()
	done := make(chan error)
	go func() { done <- s.ServeStdio(context.Background(), serverIn, serverOut) }()
	t.Cleanup(func() { clientOut.Close(); check(<-done) })
	return clientIn, clientOut
}

func overFrames(t *testing.T, s *Server) client {
	r, w := pipes(t, s)
	replies := bufio.NewReader(r)
	return plain(func(request []byte) []byte {
		check(frame.Write(w, request))
		return must(frame.Read(replies, 1<<24))
	})
}

func connect(t *testing.T, transport mcp.Transport) *mcp.ClientSession {
	session := must(mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), transport, nil))
	t.Cleanup(func() { session.Close() })
	return session
}

func overMCP(t *testing.T, transport mcp.Transport) client {
	session := connect(t, transport)
	return func(tool string, arguments []byte) (json.RawMessage, error) {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage(arguments)})
		if err != nil {
			return nil, err
		}
		text := result.Content[0].(*mcp.TextContent).Text
		if result.IsError {
			return nil, errors.New(text)
		}
		var fromText any
		if check(json.Unmarshal([]byte(text), &fromText)); !reflect.DeepEqual(fromText, result.StructuredContent) {
			t.Errorf("%s: the structured content differs from the text", tool)
		}
		return json.RawMessage(text), nil
	}
}

// recipes returns the arguments of the manual's example calls, by tool.
func recipes() map[string]string {
	arguments := map[string]string{}
	for _, block := range strings.Split(string(must(manualFiles.ReadFile("manual/recipes.md"))), "```json")[1:] {
		var call struct {
			Name      string
			Arguments json.RawMessage
		}
		check(json.NewDecoder(strings.NewReader(block)).Decode(&call))
		arguments[call.Name] = string(call.Arguments)
	}
	return arguments
}
