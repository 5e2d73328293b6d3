package toolgate_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/sign"
)

func TestREADMESnippet(t *testing.T) {
	page, err := os.ReadFile("README.md")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	for _, block := range repocheck.Blocks(string(page)) {
		if block.Language == "yaml" {
			err = os.WriteFile("policy.yaml", []byte(block.Text), 0o600)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"a.txt": "written <nil>", "../a.txt": " toolgate: write_file: block"} {
		if got := readmeSnippet(t.Context(), fmt.Appendf(nil, `{"path":%q}`, path), returning("written", nil)); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func readmeSnippet(ctx context.Context, args json.RawMessage, writeFile toolgate.Tool) string {
	policy, err := gate.LoadPolicy("policy.yaml")
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{Signer: sign.GenerateKey(), Workspace: "/workspace"})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()
	result, err := guard.Do(ctx, toolgate.Call{Tool: "write_file", Args: args}, writeFile)
	return fmt.Sprintf("%s %.27v", result, err)
}
