package conformance_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// runTest runs the body of a test for an example, which has no *testing.T of its
// own, and prints how it ended. The test's own output is shown only if it fails.
func runTest(body func(t *testing.T)) {
	output, err := os.CreateTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.Remove(output.Name())
	stdout, skip := os.Stdout, flag.Lookup("test.skip").Value.String()
	os.Stdout = output
	ok := testing.RunTests(func(pattern, _ string) (bool, error) { return pattern != skip, nil }, []testing.InternalTest{{Name: "Example", F: body}})
	os.Stdout = stdout
	if output.Close(); ok {
		fmt.Println("PASS")
		return
	}
	text, err := os.ReadFile(output.Name())
	fmt.Println(string(text), err)
}

func Example() {
	err := conformance.CheckResult([]byte(`{
		"schema_id": "gait.gate.result", "schema_version": "1.0.0", "created_at": "yesterday",
		"producer_version": "2.1", "verdict": "deny", "reason_codes": []
	}`))
	fmt.Println(err)
	// Output:
	// conformance: the result does not conform:
	// 	/created_at: is "yesterday", want an RFC 3339 time [value]
	// 	/verdict: is "deny", want one of allow, block, dry_run, require_approval [value]
	// 	/violations: is missing [required]
}

func ExampleCheckTrace() {
	policy, err := gate.LoadPolicy("testdata/policy.yaml")
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()
	d, err := guard.DecideCall(context.Background(), toolgate.Call{Tool: "refund"})
	if err != nil {
		panic(err)
	}
	document, keys := bytes.Replace(d.TraceJSON(), []byte(`"block"`), []byte(`"allow"`), 1), sign.KeySet{guard.PublicKey()}

	err = conformance.CheckTrace(document, conformance.TraceOptions{Keys: keys})
	var faults *conformance.FaultError
	if errors.As(err, &faults) {
		for _, fault := range faults.Faults {
			fmt.Println(fault.Rule, fault.Place)
		}
	}
	// Output:
	// binding /trace_id
	// signature /signature/signed_digest
	// signature /signature
}

func ExampleAdapter() {
	runTest(func(t *testing.T) {
		conformance.Adapter(t, func(_ *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
			// Register tool with your framework here, and return a way to call it.
			return func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
				return guard.Do(ctx, toolgate.Call{Tool: name, Args: args}, tool)
			}
		})
	})
	// Output: PASS
}

func ExamplePolicy() {
	runTest(func(t *testing.T) {
		conformance.Policy(t, "testdata/policy.yaml",
			conformance.PolicyCase{Tool: "write_file", Args: `{"path":"notes.md"}`, Want: gate.Allow},
			conformance.PolicyCase{Tool: "write_file", Args: `{"path":"../.ssh/config"}`, Want: gate.Block})
	})
	// Output: PASS
}

func ExampleReader() {
	sample := []byte(`{"schema_id": "gait.gate.result", "schema_version": "1.0.0", "verdict": "allow"}`)
	runTest(func(t *testing.T) {
		conformance.Reader(t, sample, gate.ParseResult, conformance.ReaderOptions{})
	})
	// Output: PASS
}

func ExamplePackSpec() {
	runTest(func(t *testing.T) {
		conformance.PackSpec(t, conformance.PackProgram{
			Verify: func(archive []byte, keys sign.KeySet) (*pack.Report, error) {
				return pack.Verify(bytes.NewReader(archive), int64(len(archive)), pack.Options{Keys: keys})
			},
		})
	})
	// Output: PASS
}

func ExampleStore() {
	runTest(func(t *testing.T) {
		conformance.Store(t, func(*testing.T) store.Store { return store.NewMemory(store.Options{}) })
	})
	// Output: PASS
}

func ExampleVectors() {
	text, err := fs.ReadFile(conformance.Vectors(), "v1/canonical.json")
	if err != nil {
		log.Fatal(err)
	}
	var file struct {
		Vectors []struct{ Name, Input, Canonical string }
	}
	if err := json.Unmarshal(text, &file); err != nil {
		log.Fatal(err)
	}
	for _, v := range file.Vectors {
		if v.Name == "whole numbers" {
			fmt.Println(v.Input, "is", v.Canonical)
		}
	}
	// Output: [0,-0,-0.0,1.0,1e2,100E-2,-5] is [0,0,0,1,100,1,-5]
}
