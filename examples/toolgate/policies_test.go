package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestWorkedPoliciesDoWhatTheirCallsExpect(t *testing.T) {
	for _, name := range []string{"support", "mail", "sql", "deploy"} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(filepath.Join("..", "policies", name))
			policy, err := cel.LoadPolicy("toolgate.yaml")
			if err != nil {
				t.Fatal(err)
			}
			conformance.PolicyTest{Policy: policy}.Files(t, "calls.yaml")
		})
	}
}

func TestWorkedPoliciesLintClean(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join("..", "policies", "*", "*.yaml"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no policies: %v", err)
	}
	for _, path := range paths {
		if filepath.Base(path) == "calls.yaml" {
			continue
		}
		var out strings.Builder
		exit := inProcess([]string{"check", path}, nil, &out, &out)
		if exit != 0 || strings.Count(out.String(), "\n") != 1 {
			t.Errorf("%s: exit %d\n%s", path, exit, &out)
		}
	}
}
