// Toolprobe is the tool that conformance.ToolRuntime calls on an isolating backend.
// Build it with GOOS=wasip1 GOARCH=wasm for a module, or with CGO_ENABLED=0 as the
// entrypoint of an image.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"runtime"

	"github.com/toolgate/toolgate/internal/toolprobe"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprint(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	stdin, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	module := runtime.GOOS == "wasip1"
	call := toolprobe.Call{Input: string(stdin), Credential: credentialInEnvironment(), Wire: string(stdin)}
	if module {
		if call, err = moduleCall(stdin); err != nil {
			return err
		}
	}
	answer := toolprobe.Run(context.Background(), call)
	out := []byte(answer.Text)
	switch {
	case answer.Do == toolprobe.Crash:
		return fmt.Errorf("%s", out)
	case answer.Do == toolprobe.Print:
	case module:
		out = toolprobe.ModuleResponse(answer)
	case answer.Do == toolprobe.Fail:
		out = toolprobe.Envelope(answer)
	}
	_, err = os.Stdout.Write(out)
	return err
}

func moduleCall(stdin []byte) (toolprobe.Call, error) {
	var request struct {
		Input string
		Auth  struct{ Headers map[string]string }
	}
	err := json.Unmarshal(stdin, &request)
	call := toolprobe.Call{Input: request.Input, Wire: string(stdin)}
	for name, value := range request.Auth.Headers {
		call.Credential += name + ": " + value
	}
	return call, err
}

func credentialInEnvironment() (header string) {
	for _, v := range [][2]string{
		{"TOOL_AUTH_BEARER", "Authorization: Bearer "},
		{"TOOL_AUTH_BASIC", "Authorization: Basic "},
		{"TOOL_AUTH_HEADER_VALUE", os.Getenv("TOOL_AUTH_HEADER_NAME") + ": "},
	} {
		if value := os.Getenv(v[0]); value != "" {
			header += v[1] + value
		}
	}
	return header
}
