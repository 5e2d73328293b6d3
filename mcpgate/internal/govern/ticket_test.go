package govern_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

func TestARequestStateIsForOneOriginOnEveryReplica(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte("default_verdict: require_approval"))
	if err != nil {
		t.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer guard.Close()
	call := govern.Call{Tool: "pay", Rounds: true, CanElicit: true, Client: user("")}
	arrive := func(from govern.Origin) govern.Reply {
		call.Origin = from
		replica := &govern.Gate{Guard: guard, Log: slog.New(slog.DiscardHandler)}
		reply, err := replica.Do(t.Context(), call, func(context.Context, govern.Allowed) (json.RawMessage, error) { return []byte(`"paid"`), nil })
		if err != nil {
			t.Fatal(err)
		}
		return reply
	}

	ann := govern.Origin{Identity: "ann"}
	var question struct{ RequestState string }
	if err := json.Unmarshal(arrive(ann).Own, &question); err != nil {
		t.Fatal(err)
	}
	call.State = question.RequestState
	call.Responses = []byte(`{"toolgate_approval":{"action":"accept","content":{"approve":true}}}`)
	for _, other := range []govern.Origin{{Identity: "bob"}, {Identity: "ann", Session: "s"}, {Identity: "ann", Server: intent.Server{Name: "bank"}}} {
		if reply := arrive(other); !strings.Contains(reply.Refusal, "request_state_invalid") {
			t.Errorf("%+v got %s", other, reply.Own)
		}
	}
	if reply := arrive(ann); string(reply.Checked) != `"paid"` {
		t.Errorf("the caller got %s", reply.Own)
	}
}
