// Package chattest is a scripted server of the OpenAI-compatible chat API. Like the
// real one, it refuses a conversation in which calls and results do not pair up.
package chattest

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
)

// A Request is what a client sent.
type Request struct {
	Model    string    `json:"model"`
	Messages []Message `json:"messages"`
	Tools    []struct {
		Function struct{ Name string }
	} `json:"tools"`
	StreamOptions struct {
		IncludeUsage bool `json:"include_usage"`
	} `json:"stream_options"`
	Authorization string `json:"-"`
	Body          []byte `json:"-"`
}

// A Message is one of a request's messages.
type Message struct {
	Role       string                `json:"role"`
	Content    string                `json:"content"`
	ToolCallID string                `json:"tool_call_id"`
	ToolCalls  []struct{ ID string } `json:"tool_calls"`
}

// Last returns the newest message.
func (r Request) Last() Message { return r.Messages[len(r.Messages)-1] }

// A Reply is what the model says. Each counts as 10 prompt and 2 completion tokens.
type Reply struct {
	Text  string
	Calls []Call
	// Status, if given, refuses the request with Text as the cause.
	Status int
	// Raw, if given, is the whole body.
	Raw string
	// Hang stops after the text, until the client leaves.
	Hang bool
}

// A Call is a tool's name, and its arguments as the model writes them.
type Call struct{ Name, Args string }

// Calling returns a reply with one call.
func Calling(name, args string) Reply { return Reply{Calls: []Call{{name, args}}} }

// A Server answers on loopback.
type Server struct {
	*httptest.Server
	script func(Request) Reply

	mu       sync.Mutex
	requests []Request
}

// New starts a server, which calls script for one request at a time.
func New(script func(Request) Reply) *Server {
	s := &Server{script: script}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/chat/completions", s.serve)
	s.Server = httptest.NewServer(mux)
	return s
}

// InOrder is a script that gives the replies one by one, and then the last for ever.
func InOrder(replies ...Reply) func(Request) Reply {
	return func(Request) Reply {
		next := replies[0]
		if len(replies) > 1 {
			replies = replies[1:]
		}
		return next
	}
}

// BaseURL is the address for a client.
func (s *Server) BaseURL() string { return s.URL + "/v1" }

// Requests returns the well-formed requests so far.
func (s *Server) Requests() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	request := Request{Body: body, Authorization: r.Header.Get("Authorization")}
	if err := errors.Join(err, json.Unmarshal(body, &request), check(request.Messages)); err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	s.mu.Lock()
	s.requests = append(s.requests, request)
	number := len(s.requests)
	reply := s.script(request)
	s.mu.Unlock()

	w.Header().Set("Content-Type", "text/event-stream")
	switch {
	case reply.Status != 0:
		refuse(w, reply.Status, reply.Text)
	case reply.Raw != "":
		_, _ = io.WriteString(w, reply.Raw)
	default:
		stream(w, r, request, reply, number)
	}
}

func check(messages []Message) error {
	var open []string
	for i, m := range messages {
		switch {
		case m.Content == "" && len(m.ToolCalls) == 0:
			return fmt.Errorf("messages[%d] has no content", i)
		case m.Role != "tool" && len(open) > 0:
			return fmt.Errorf("messages[%d] comes before the results of %q", i, open)
		case m.Role == "tool" && !slices.Contains(open, m.ToolCallID):
			return fmt.Errorf("messages[%d] answers no call", i)
		}
		open = slices.DeleteFunc(open, func(id string) bool { return id == m.ToolCallID })
		for _, call := range m.ToolCalls {
			open = append(open, call.ID)
		}
	}
	if len(messages) == 0 || len(open) > 0 {
		return errors.New("the conversation is empty, or ends in a call")
	}
	return nil
}

type object = map[string]any

func refuse(w http.ResponseWriter, status int, cause string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Retry-After-Ms", "1")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(object{"error": object{"message": cause, "type": "error", "param": nil, "code": nil}})
}

func stream(w http.ResponseWriter, r *http.Request, request Request, reply Reply, number int) {
	send := func(choices []object, usage object) {
		chunk, _ := json.Marshal(object{
			"id": fmt.Sprint("chatcmpl-", number), "object": "chat.completion.chunk", "created": 1, "model": request.Model,
			"choices": choices, "usage": usage,
		})
		_, _ = fmt.Fprintf(w, "data: %s\n\n", chunk)
		_ = http.NewResponseController(w).Flush()
	}
	delta := func(part object) { send([]object{{"index": 0, "delta": part, "finish_reason": nil}}, nil) }

	delta(object{"role": "assistant"})
	for word := range strings.SplitAfterSeq(reply.Text, " ") {
		delta(object{"content": word})
	}
	if reply.Hang {
		<-r.Context().Done()
		return
	}
	finish := "stop"
	for i, call := range reply.Calls {
		finish = "tool_calls"
		id := fmt.Sprintf("call_%d_%d", number, i)
		delta(object{"tool_calls": []object{{"index": i, "id": id, "type": "function", "function": object{"name": call.Name, "arguments": ""}}}})
		for part := range strings.SplitAfterSeq(call.Args, ":") {
			delta(object{"tool_calls": []object{{"index": i, "function": object{"arguments": part}}}})
		}
	}
	send([]object{{"index": 0, "delta": object{}, "finish_reason": finish}}, nil)
	if request.StreamOptions.IncludeUsage {
		send([]object{}, object{"prompt_tokens": 10, "completion_tokens": 2, "total_tokens": 12})
	}
	_, _ = io.WriteString(w, "data: [DONE]\n\n")
}
