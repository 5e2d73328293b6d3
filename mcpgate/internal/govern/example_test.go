package govern_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"log/slog"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// A user is a client whose user answers every form in one way.
type user string

func (user) Waiting() {}

func (user) Progress(context.Context, float64, string) {}

func (u user) Elicit(context.Context, json.RawMessage) (json.RawMessage, error) {
	return json.RawMessage(u), nil
}

func Example() {
	policy, err := gate.ParsePolicy([]byte("default_verdict: require_approval"))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()
	g := &govern.Gate{Guard: guard, Log: slog.New(slog.DiscardHandler)}
	for _, answer := range []user{`{"action":"accept","content":{"approve":true}}`, `{"action":"accept"}`} {
		reply, err := g.Do(context.Background(), govern.Call{Tool: "pay", CanElicit: true, Client: answer},
			func(context.Context, govern.Allowed) (json.RawMessage, error) {
				fmt.Println("paid")
				return nil, nil
			})
		fmt.Println("refused:", reply.Own != nil, err)
	}
	// Output:
	// paid
	// refused: false <nil>
	// refused: true <nil>
}
