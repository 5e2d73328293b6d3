package main

import (
	"encoding/json"
	"log"
	"os"
	"os/exec"
	"path/filepath"
)

func commandRows() []row {
	return []row{{name: "`gait gate eval`, whole process", against: "a program that signs and writes one file", atMost: 2, measure: gateEval}}
}

// build compiles a command, without cgo, into dir.
func build(dir, from, pkg string) string {
	binary := filepath.Join(dir, filepath.Base(pkg)+".exe")
	cmd := exec.Command("go", "build", "-C", from, "-o", binary, pkg)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		log.Fatalf("build %s: %v\n%s", pkg, err, output)
	}
	return binary
}

func gateEval() timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	check(os.WriteFile(filepath.Join(dir, "policy.yaml"), policyText(10), 0o600))
	check(os.WriteFile(filepath.Join(dir, "intent.json"), must(json.Marshal(requestOf(10))), 0o600))
	runs := func(binary string, args ...string) func() {
		return func() {
			cmd := exec.Command(binary, args...)
			cmd.Dir = dir
			check(cmd.Run())
		}
	}
	return compare(
		runs(build(dir, "../..", "./examples/gait"), "gate", "eval", "--policy", "policy.yaml", "--intent", "intent.json", "--trace-out", "trace.json", "--json"),
		runs(build(dir, ".", "./signonce"), "signature.bin"),
	)
}
