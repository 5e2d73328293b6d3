package proxy_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// This is the heart of the mcp-proxy command.
func ExampleProxy_Run() {
	policy, err := gate.LoadPolicy("policy.yaml")
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{SharedFileSystem: true})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()
	p := proxy.New(guard, proxy.Options{PolicyFile: "policy.yaml"})
	if err := p.Run(context.Background(), proxy.Conn{From: os.Stdin, To: os.Stdout}, exec.Command("my-server")); err != nil {
		log.Print(err)
	}
}

func Example() {
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte("default_verdict: block"))), toolgate.Options{}))
	defer guard.Close()
	handler := must(proxy.New(guard, proxy.Options{}).Handler("http://upstream.invalid/mcp", proxy.HTTPOptions{}))

	response := post(handler, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"wipe"}}`)
	fmt.Print(response.Body)
	// Output:
	// {"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"The call was blocked by policy, and nothing ran. Keep within the reason below, or tell the user; do not try to get around it.\ntoolgate: wipe: block (default_block)"}],"isError":true}}
}
