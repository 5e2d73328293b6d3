package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/schemas"
)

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
