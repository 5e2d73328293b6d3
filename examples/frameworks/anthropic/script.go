package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/anthropics/anthropic-sdk-go/v2/option"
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

func scripted(s script) anthropic.Client {
	return anthropic.NewClient(option.WithoutEnvironmentDefaults(), option.WithAPIKey("none"), option.WithHTTPClient(&http.Client{Transport: s}))
}

// answer plays the Messages API.
func (s script) answer(body io.Reader) (string, error) {
	type block struct {
		Text    string
		Content []block
	}
	var request struct{ Messages []block }
	if err := json.NewDecoder(body).Decode(&request); err != nil {
		return "", err
	}
	result := ""
	if last := request.Messages[len(request.Messages)-1].Content[0]; len(last.Content) > 0 {
		result = last.Content[0].Text
	}
	const message = `{"id":"msg","type":"message","role":"assistant","stop_reason":%q,"content":[%s]}`
	next := s(request.Messages[0].Content[0].Text, result)
	if next.tool == "" {
		return fmt.Sprintf(message, "end_turn", `{"type":"text","text":`+quote(next.reply)+`}`), nil
	}
	return fmt.Sprintf(message, "tool_use", fmt.Sprintf(`{"type":"tool_use","id":%q,"name":%q,"input":%s}`, rand.Text(), next.tool, next.args)), nil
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

// quote returns text as a JSON string.
func quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`).Replace(text) + `"`
}
