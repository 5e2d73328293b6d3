package typed_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
)

// everyGET returns the options that choose all of a document's GET operations.
func everyGET(t *testing.T, text []byte) typed.ImportOptions {
	var api struct {
		Paths map[string]struct {
			Get *struct{ OperationID string }
		}
		Components struct{ SecuritySchemes map[string]any }
	}
	if err := json.Unmarshal(text, &api); err != nil {
		t.Fatal(err)
	}
	opts := typed.ImportOptions{Credentials: map[string]typed.Credential{}}
	for _, item := range api.Paths {
		if item.Get != nil {
			opts.Operations = append(opts.Operations, item.Get.OperationID)
		}
	}
	for id := range api.Components.SecuritySchemes {
		opts.Credentials[id] = typed.Credential{Locator: "secret://s"}
	}
	return opts
}

// Nothing is called: the documents are only imported, stored and opened again.
func TestPublicDocuments(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(testkit.Shared(t, "upstream/openapi"), "*.json.gz")))
	if len(files) == 0 {
		t.Fatal("there are no documents")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(file)))))))
			opts := everyGET(t, text)
			catalog := typed.NewCatalog(store.NewMemory(store.Options{}), typed.Options{})
			release := typed.Release{Key: typed.Key{Scope: scope, ProviderID: "p"}, Version: "1", Activate: true}
			_, report, err := catalog.Import(t.Context(), release, text, opts)
			if err != nil {
				t.Fatal(err, report.Findings)
			}
			checks := must(catalog.Active(t.Context(), scope, "p")).Contract().Checks
			if len(checks) != len(opts.Operations) {
				t.Errorf("%d of %d operations were imported", len(checks), len(opts.Operations))
			}
			t.Logf("%d operations, %d warnings", len(checks), len(report.Warnings))
		})
	}
}
