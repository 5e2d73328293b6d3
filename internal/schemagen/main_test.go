package main

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/schemas"
)

func Example() {
	d := document{name: "gate/gate_result", schemaID: gate.ResultSchemaID, of: reflect.TypeFor[gate.Result]()}
	schema := d.schema(newSource("../.."))
	fmt.Println(schema.ID, schema.Properties.Value("verdict").Enum)
	// Output: urn:toolgate:schemas:v1:gate/gate_result [allow dry_run require_approval block]
}

func TestSchemasAreFresh(t *testing.T) {
	files, err := generate(testkit.Root(t))
	if err != nil {
		t.Fatal(err)
	}
	if len(files) != len(schemas.Names()) {
		t.Errorf("%d schemas are embedded, want %d; run go generate ./schemas", len(schemas.Names()), len(files))
	}
	for file, want := range files {
		if got, _ := schemas.Read(schemas.Name(strings.TrimSuffix(file, ".schema.json"))); !bytes.Equal(got, want) {
			t.Errorf("%s is stale; run go generate ./schemas", file)
		}
	}
}
