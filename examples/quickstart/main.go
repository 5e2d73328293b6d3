// Command quickstart governs three real file tools in a scratch folder, and then
// seals and verifies the evidence. It needs no set-up: go run ./examples/quickstart
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

// "tools" says which argument is a path and what happens to it. The rule allows
// the workspace; a destructive call needs approval even there.
const policyText = `
default_verdict: block
tools:
  read_file:   {targets: [{arg: /path, kind: path, operation: read}]}
  write_file:  {targets: [{arg: /path, kind: path, operation: write}]}
  delete_file: {targets: [{arg: /path, kind: path, operation: delete}]}
rules:
  - name: workspace-files
    effect: allow
    match: {tool_names: [read_file, write_file, delete_file]}
    endpoint: {path_allowlist: [%q]}
`

func main() {
	scratch := must(os.MkdirTemp("", "toolgate-quickstart-"))
	defer os.RemoveAll(scratch)
	workspace := filepath.Join(scratch, "workspace")
	check(os.Mkdir(workspace, 0o700))
	check(os.WriteFile(filepath.Join(workspace, "notes.txt"), []byte("hello"), 0o600))

	// 1. A policy and a key make a guard.
	policy := must(gate.ParsePolicy(fmt.Appendf(nil, policyText, filepath.ToSlash(workspace)+"/**")))
	key := sign.GenerateKey()
	guard := must(toolgate.New(policy, toolgate.Options{Signer: key, Workspace: workspace, Dir: filepath.Join(scratch, "evidence")}))
	defer guard.Close()

	// 2. Every call goes through Do, which runs the tool only on allow.
	ctx := context.Background()
	var traces [][]byte
	keepTrace := toolgate.OnDecision(func(d *toolgate.Decision) { traces = append(traces, d.TraceJSON()) })
	for _, call := range []toolgate.Call{
		{Tool: "read_file", Args: json.RawMessage(`{"path": "notes.txt"}`)},
		{Tool: "write_file", Args: json.RawMessage(`{"path": "../escape.txt", "text": "x"}`)},
		{Tool: "delete_file", Args: json.RawMessage(`{"path": "notes.txt"}`)},
	} {
		result, err := guard.Do(ctx, call, fileTool(workspace, call.Tool), keepTrace)
		if denied, refused := toolgate.Refused(err); refused {
			fmt.Printf("%s %s\n  %s: %v\n", call.Tool, call.Args, denied.Verdict, denied.Result.ReasonCodes)
			continue
		}
		fmt.Printf("%s %s\n  allow: %s\n", call.Tool, call.Args, must(result, err))
	}

	// 3. Anyone with the public key can verify a trace, and nobody can alter one.
	trusted := sign.KeySet{guard.PublicKey()}
	for _, document := range traces {
		record := must(trace.Verify(document, trusted))
		fmt.Printf("trace verified: %s, %s\n", record.ToolName, record.Verdict)
	}
	forged := bytes.Replace(traces[1], []byte(`"verdict":"block"`), []byte(`"verdict":"allow"`), 1)
	_, err := trace.Verify(forged, trusted)
	fmt.Println("block changed to allow:", err)

	// 4. Seal all the evidence into one file, which an auditor verifies offline.
	sealed := filepath.Join(scratch, "evidence.zip")
	must(guard.Seal(ctx, sealed, evidence.SealOptions{}))
	seal := must(evidence.VerifySeal(ctx, sealed, pack.Options{Keys: trusted}))
	fmt.Printf("sealed and verified: %d calls, none changed, removed, added or moved\n", seal.Calls)
}

// fileTool checks nothing itself: that is the guard's job.
func fileTool(workspace, name string) toolgate.Tool {
	return func(_ context.Context, raw json.RawMessage) (json.RawMessage, error) {
		var args struct{ Path, Text string }
		if err := json.Unmarshal(raw, &args); err != nil {
			return nil, err
		}
		path := args.Path
		if !filepath.IsAbs(path) {
			path = filepath.Join(workspace, path)
		}
		switch name {
		case "write_file":
			return nil, os.WriteFile(path, []byte(args.Text), 0o600)
		case "delete_file":
			return nil, os.Remove(path)
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		return json.Marshal(string(text))
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
