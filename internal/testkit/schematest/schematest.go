// Package schematest checks what toolgate writes against Gait's own schemas.
package schematest

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/internal/testkit"
)

// Upstream fails the test unless a document is valid by the schema of that name,
// such as "gate/trace_record", in the reference material.
func Upstream(t testing.TB, name string, document []byte) {
	t.Helper()
	dir := testkit.Shared(t, "upstream/gait/schemas")
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat = true
	compiler.LoadURL = func(url string) (io.ReadCloser, error) { // always from the folder, never from the network
		parts := strings.Split(url, "/")
		return os.Open(filepath.Join(dir, filepath.Join(parts[len(parts)-2:]...)))
	}
	schema, err := compiler.Compile("https://schemas.invalid/" + name + ".schema.json")
	if err != nil {
		t.Fatal(err)
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.UseNumber()
	if err = decoder.Decode(&value); err == nil {
		err = schema.Validate(value)
	}
	if err != nil {
		t.Errorf("Gait's %s refuses %s: %#v", name, document, err)
	}
}
