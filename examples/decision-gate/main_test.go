package main

import (
	"context"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"decision-gate": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Cmds: map[string]func(*testscript.TestScript, bool, []string){"call": call}})
}

// call FILE starts the server as an MCP client does, makes the file's calls and prints their results.
func call(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command("decision-gate", "serve")
	cmd.Dir = ts.MkAbs(".")
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(context.Background(), &mcp.CommandTransport{Command: cmd}, nil)
	ts.Check(err)
	for calls := json.NewDecoder(strings.NewReader(ts.ReadFile(args[0]))); calls.More(); {
		var params mcp.CallToolParams
		ts.Check(calls.Decode(&params))
		result, err := session.CallTool(context.Background(), &params)
		ts.Check(err)
		ts.Check(json.NewEncoder(ts.Stdout()).Encode(result.StructuredContent))
	}
	ts.Check(session.Close())
}
