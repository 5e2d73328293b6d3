package toolrun_test

import (
	"context"
	"fmt"
	"log"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/native"
)

func Example() {
	policy, err := gate.ParsePolicy([]byte(`
default_verdict: block
rules: [{name: billing, effect: allow, match: {identities: [clerk], capabilities: [pay]}}]`))
	if err != nil {
		log.Panic(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer guard.Close()

	type payment struct {
		Cents int `json:"cents"`
	}
	paid := 0
	pay := native.Func(toolrun.Definition{Name: "pay", Capabilities: []string{"pay"}}, func(_ context.Context, in payment) (string, error) {
		paid += in.Cents
		return fmt.Sprint("paid ", paid), nil
	})
	runtime, err := toolrun.New(toolrun.Options{Guard: guard, Tools: []toolrun.Definition{pay}, Native: native.Backend{}})
	if err != nil {
		log.Panic(err)
	}
	defer runtime.Close()

	for _, agent := range []string{"clerk", "clerk", "scout"} {
		resp := runtime.Execute(context.Background(), toolrun.Request{
			RequestID: "r-1", Agent: agent, Tool: toolrun.ToolRef{Name: "pay"}, InputRaw: `{"cents":250}`, IdempotencyKey: "invoice-7",
		})
		fmt.Printf("%s %q replayed=%t\n", resp.Status, resp.Output.Result, resp.Replayed)
	}
	// Output:
	// ok "paid 250" replayed=false
	// ok "paid 250" replayed=true
	// denied "" replayed=false
}

func ExampleRuntime_Execute() {
	ctx := context.Background()
	policy, _ := gate.ParsePolicy([]byte("default_verdict: allow"))
	guard, _ := toolgate.New(policy, toolgate.Options{})
	defer guard.Close()

	type forecast struct {
		City string `json:"city" jsonschema:"description=The city's name"`
	}
	weather := native.Func(toolrun.Definition{Name: "weather", Capabilities: []string{"net.read"}},
		func(ctx context.Context, in forecast) (string, error) { return "Sun in " + in.City, nil })

	runtime, err := toolrun.New(toolrun.Options{Guard: guard, Tools: []toolrun.Definition{weather}, Native: native.Backend{}})
	if err != nil {
		log.Panic(err)
	}
	defer runtime.Close()

	resp := runtime.Execute(ctx, toolrun.Request{
		RequestID: "r-1", Agent: "scout", Tool: toolrun.ToolRef{Name: "weather"}, InputRaw: `{"city":"Oslo"}`,
	})
	fmt.Println(resp.Status, resp.Output.Result, resp.Err())
	// Output: ok Sun in Oslo <nil>
}
