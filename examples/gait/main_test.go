package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"gait": main}) }

func TestScripts(t *testing.T) {
	docs := filepath.Join(testkit.Root(t), "docs")
	testscript.Run(t, testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Cmds: map[string]func(*testscript.TestScript, bool, []string){
		// "fromdocs PAGE FILE" saves the page's first block in the language of the file's extension.
		"fromdocs": func(ts *testscript.TestScript, _ bool, args []string) {
			blocks := repocheck.Blocks(ts.ReadFile(filepath.Join(docs, args[0])))
			language := filepath.Ext(args[1])[1:]
			i := slices.IndexFunc(blocks, func(b repocheck.Block) bool { return b.Language == language })
			if i < 0 || language == "json" && !json.Valid([]byte(blocks[i].Text)) {
				ts.Fatalf("%s has no valid block of %s", args[0], language)
			}
			ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(blocks[i].Text), 0o600))
		},
	}})
}

func Example() {
	exit := run([]string{"gait", "mcp-verify"}, cli.Streams{Stdout: os.Stdout, Stderr: os.Stderr})
	fmt.Println("exit", exit)
	// Output:
	// gait error: "gait mcp-verify" is a draft spelling
	// hint: use "gait mcp verify"
	// exit 6
}
