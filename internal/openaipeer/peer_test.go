package openaipeer

import (
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"testing"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/chatapi"
	"github.com/toolgate/toolgate/internal/testkit/chattest"
)

var script = []chattest.Reply{
	{Text: "I will write it.", Calls: []chattest.Call{
		{Name: "write_file", Args: `{"path":"a.txt","content":"one"}`},
		{Name: "read_file", Args: `{"path":"../outside"}`},
	}},
	{Calls: []chattest.Call{{Name: "list_files", Args: `{"path":"."}`}}},
	{Text: "It is done."},
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, replies ...chattest.Reply) *chattest.Server {
	server := chattest.New(chattest.InOrder(replies...))
	t.Cleanup(server.Close)
	return server
}

func sdkClient(server *chattest.Server) openai.Client {
	return openai.NewClient(option.WithBaseURL(server.BaseURL()), option.WithAPIKey("none"))
}

// providerRequests returns what the provider sends in a turn that follows the script.
func providerRequests(t *testing.T) []chattest.Request {
	server := serve(t, script...)
	provider, err := chatapi.New(chatapi.Options{BaseURL: server.BaseURL(), Model: "m"})
	check(t, err)
	engine, err := agentrun.Open(t.TempDir(), agentrun.Options{
		Roots:     []string{t.TempDir()},
		Providers: map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: provider},
	})
	check(t, err)
	defer engine.Close()
	run, err := engine.CreateRun(agentrun.RunSpec{Mode: agentrun.Interactive})
	check(t, err)
	node, err := engine.AddNode(run.ID, agentrun.NodeSpec{Label: "Lead", Provider: agentrun.Custom, RoleTemplate: "orchestrator"})
	check(t, err)
	_, err = engine.Chat(run.ID, agentrun.ChatMessage{NodeID: node.ID, Content: "Write a.txt."})
	check(t, err)
	for event, err := range engine.Follow(t.Context(), run.ID, 0) {
		check(t, err)
		progress, _ := event.Body.(agentrun.TurnProgress)
		if progress.Status == agentrun.TurnCompleted || progress.Status == agentrun.TurnFailed {
			break
		}
	}
	return server.Requests()
}

// The SDK drops what it does not know, so a request that it sends on unchanged has
// only members and types of the API.
func TestTheSDKRepeatsEachRequestAndReadsEachReply(t *testing.T) {
	requests := providerRequests(t)
	if len(requests) != len(script) {
		t.Fatalf("the provider made %d requests, want %d", len(requests), len(script))
	}
	for i, request := range requests {
		var params openai.ChatCompletionNewParams
		check(t, json.Unmarshal(request.Body, &params))
		server := serve(t, chattest.Reply{Status: http.StatusTooManyRequests}, script[i])
		client := sdkClient(server)
		stream := client.Chat.Completions.NewStreaming(t.Context(), params)
		var whole openai.ChatCompletionAccumulator
		for stream.Next() {
			if !whole.AddChunk(stream.Current()) {
				t.Fatalf("the SDK refuses the chunk %s", stream.Current().RawJSON())
			}
		}
		check(t, errors.Join(stream.Err(), stream.Close()))

		var ours, theirs any
		check(t, json.Unmarshal(request.Body, &ours))
		check(t, json.Unmarshal(server.Requests()[1].Body, &theirs))
		if !reflect.DeepEqual(ours, theirs) {
			t.Errorf("the provider sent\n%s\nand the SDK\n%s", request.Body, server.Requests()[1].Body)
		}
		message := whole.Choices[0].Message
		got := chattest.Reply{Text: message.Content}
		for _, call := range message.ToolCalls {
			got.Calls = append(got.Calls, chattest.Call{Name: call.Function.Name, Args: call.Function.Arguments})
		}
		if !reflect.DeepEqual(got, script[i]) || whole.Usage.TotalTokens != 12 {
			t.Errorf("the SDK read %+v with %d tokens, want %+v with 12", got, whole.Usage.TotalTokens, script[i])
		}
	}
}

func TestTheSDKReadsARefusal(t *testing.T) {
	client := sdkClient(serve(t, chattest.Reply{Status: http.StatusUnauthorized, Text: "wrong key"}))
	params := openai.ChatCompletionNewParams{Model: "m", Messages: []openai.ChatCompletionMessageParamUnion{openai.UserMessage("Hello")}}
	_, err := client.Chat.Completions.New(t.Context(), params)
	refused, ok := errors.AsType[*openai.Error](err)
	if !ok || refused.Message != "wrong key" {
		t.Errorf("got %v, want the server's refusal", err)
	}
}
