package conformance

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/trace"
)

func TestGaitsFixturesConform(t *testing.T) {
	tree, checked := os.DirFS(testkit.Shared(t, "upstream/gait/policies")), 0
	wantNone(t, fs.WalkDir(tree, ".", func(name string, _ fs.DirEntry, err error) error {
		if !strings.HasSuffix(name, ".json") {
			return err
		}
		data := must(fs.ReadFile(tree, name))
		switch must(decode(data)).(object)["schema_id"] {
		case intent.SchemaID:
			err = CheckIntent(data)
		case trace.SchemaID:
			err = CheckTrace(data, TraceOptions{})
		default:
			return nil
		}
		if checked++; err != nil {
			t.Errorf("%s: %v", name, err)
		}
		return nil
	}))
	if checked < 20 {
		t.Errorf("found only %d fixtures", checked)
	}
}

func TestGaitsArchivesConform(t *testing.T) {
	checked := 0
	for line := range bytes.Lines(must(os.ReadFile(testkit.Shared(t, "cases/evidence.jsonl")))) {
		var c struct {
			Name  string
			Files map[string]json.RawMessage
		}
		wantNone(t, json.Unmarshal(line, &c))
		if !strings.HasSuffix(c.Name, "-current") && !strings.HasSuffix(c.Name, "-1.2.4") { // those that Gait wrote, undamaged
			continue
		}
		dir := t.TempDir()
		for name, content := range c.Files {
			var text string
			var binary struct {
				Data []byte `json:"$base64"`
			}
			if json.Unmarshal(content, &text) == nil {
				content = []byte(text)
			} else if json.Unmarshal(content, &binary) == nil && binary.Data != nil {
				content = binary.Data
			}
			wantNone(t, os.WriteFile(filepath.Join(dir, filepath.Base(name)), content, 0o600))
		}
		for name := range c.Files {
			path := filepath.Join(dir, filepath.Base(name))
			data := must(os.ReadFile(path))
			var err error
			switch entries := entriesOf(data); {
			case entries[packForm.entry] != nil:
				err = CheckPack(data, ArchiveOptions{})
			case entries != nil:
				err = CheckRunpack(data, ArchiveOptions{})
			case strings.HasSuffix(name, "_chain.json"):
				err = CheckChain(path, ArchiveOptions{})
			default:
				continue
			}
			checked++
			for _, fault := range faultsOf(err) {
				// Gait 1.2.4 left this digest empty, which the contract has since forbidden.
				if !strings.HasSuffix(c.Name, "-1.2.4") || !strings.Contains(fault.String(), `/args_digest: is ""`) {
					t.Errorf("%s, %s: %v", c.Name, name, fault)
				}
			}
		}
	}
	if checked < 20 {
		t.Errorf("found only %d archives and chains", checked)
	}
}
