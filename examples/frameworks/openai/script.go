package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"
)

// A move is what a scripted model does next: it calls a tool, or else it replies.
type move struct{ tool, args, reply string }

// A script stands in for a model. result is the newest tool result, if there is one.
type script func(prompt, result string) move

func clerk(_, result string) move {
	switch {
	case result == "":
		return move{tool: "get_order", args: `{"order":"A1"}`}
	case strings.Contains(result, "[REDACTED]"):
		return move{tool: "refund", args: `{"order":"A1","cents":40000}`}
	case strings.Contains(result, "Open a ticket instead"):
		return move{tool: "open_ticket", args: `{"order":"A1"}`}
	}
	return move{reply: result}
}

func scripted(s script) openai.Client {
	return openai.NewClient(option.WithAPIKey("none"), option.WithHTTPClient(&http.Client{Transport: s}))
}

// answer plays the Chat Completions API.
func (s script) answer(body io.Reader) (string, error) {
	var request struct {
		Messages []struct{ Role, Content string }
	}
	if err := json.NewDecoder(body).Decode(&request); err != nil {
		return "", err
	}
	result := ""
	if last := request.Messages[len(request.Messages)-1]; last.Role == "tool" {
		result = last.Content
	}
	next := s(request.Messages[0].Content, result)
	if next.tool == "" {
		return fmt.Sprintf(`{"choices":[{"finish_reason":"stop","message":{"role":"assistant","content":%s}}]}`, quote(next.reply)), nil
	}
	made := fmt.Sprintf(`{"id":%q,"type":"function","function":{"name":%q,"arguments":%s}}`, rand.Text(), next.tool, quote(next.args))
	return `{"choices":[{"finish_reason":"tool_calls","message":{"role":"assistant","tool_calls":[` + made + `]}}]}`, nil
}

// RoundTrip answers in this process, so that no request leaves it.
func (s script) RoundTrip(r *http.Request) (*http.Response, error) {
	defer r.Body.Close()
	body, err := s.answer(r.Body)
	if err != nil {
		return nil, err
	}
	header := http.Header{"Content-Type": {"application/json"}}
	return &http.Response{StatusCode: http.StatusOK, Header: header, Body: io.NopCloser(strings.NewReader(body)), Request: r}, nil
}

// quote returns text as a JSON string, and keeps any broken bytes in it.
func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`).Replace(text) + `"`
}
