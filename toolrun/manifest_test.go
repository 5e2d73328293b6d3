package toolrun_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

const manifestFile = "testdata/tools.yaml"

func TestLoadManifests(t *testing.T) {
	m, err := toolrun.LoadManifests(manifestFile)
	runtest.Check(t, err)
	want := []toolrun.Definition{{
		Name: "web_search", Namespace: "team-a", Description: "Searches the web.", Type: "external", Endpoint: "https://search.example.com/query",
		InputSchema:  []byte(`{"properties":{"q":{"maxLength":200,"type":"string"}},"type":"object"}`),
		Capabilities: []string{"net.read"}, Risk: "medium", OperationClasses: []toolrun.OperationClass{"read"}, Isolation: "none", Timeout: toolrun.NoTimeout,
		Retry: toolrun.Retry{MaxAttempts: 3, Backoff: time.Second, MaxBackoff: 30 * time.Second, Jitter: "equal"},
		Auth:  toolrun.Auth{Profile: "api_key_header", SecretRef: "search-key", HeaderName: "X-Api-Key"},
	}, {
		Name: "convert", Namespace: "default", Type: "wasm", Module: filepath.FromSlash("testdata/modules/convert.wasm"),
		Risk: "high", OperationClasses: []toolrun.OperationClass{"write"}, Isolation: "wasm", Timeout: 30 * time.Second,
		Retry: toolrun.Retry{MaxAttempts: 1, MaxBackoff: 30 * time.Second, Jitter: "none"},
	}}
	if got := fmt.Sprintf("%+v", runtest.Runtime(t, toolrun.Options{Tools: m.Tools}).Tools()); got != fmt.Sprintf("%+v", want) {
		t.Errorf(" got %s\nwant %+v", got, want)
	}
	for key, want := range map[string]string{"value": "open", "pin": "0123"} {
		if got, err := m.Secrets.Secret(t.Context(), toolrun.SecretRef{Namespace: "team-a", Name: "search-key", Key: key}); got != want {
			t.Errorf("%s: %q, %v", key, got, err)
		}
	}
	if text := fmt.Sprintf("%v %+v %#v", m, m, m); strings.Contains(text, "0123") {
		t.Errorf("a secret is printed: %s", text)
	}
	if _, err := toolrun.LoadManifests(manifestFile, manifestFile); err == nil || !strings.Contains(err.Error(), "tools.yaml: line 5: metadata.name") {
		t.Errorf("a tool that is defined twice: %v", err)
	}
}

func TestManifestsAsSaved(t *testing.T) {
	text, err := os.ReadFile(manifestFile)
	runtest.Check(t, err)
	want, err := toolrun.ParseManifests(text)
	runtest.Check(t, err)
	ways := testkit.AsSaved(text)
	ways["letter case"] = []byte(strings.NewReplacer("external", "External", "medium", "MEDIUM", "equal", "Equal", "Tool", "tool", "1s", "1S").Replace(string(text)))
	ways["empty documents"] = []byte("---\n---\n" + string(text) + "---\n")
	for way, saved := range ways {
		if got, err := toolrun.ParseManifests(saved); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", way, got, err)
		}
	}
}

func TestBadManifests(t *testing.T) {
	const (
		tool   = "apiVersion: orloj.dev/v1\nkind: Tool\nmetadata: {name: t}\nspec:\n  "
		secret = "apiVersion: orloj.dev/v1\nkind: Secret\nmetadata: {name: s}\nspec:\n  "
	)
	for text, want := range map[string]string{
		"# nothing":                             "no manifest",
		"apiVersion: orloj.dev/v2":              "line 1: apiVersion",
		"apiVersion: orloj.dev/v1\nkind: Agent": `line 2: kind: "Agent" is not one of Tool, Secret`,
		"apiVersion: orloj.dev/v1\nkind: Tool":  "metadata.name: is required",

		tool + "runtime: {isolation: container}":                     `line 5: spec.runtime.isolation: unknown key; did you mean "isolation_mode"?`,
		tool + "runtime: {isolation_mode: vm}":                       "line 5: spec.runtime.isolation_mode",
		tool + "runtime: {timeout: 30}":                              "spec.runtime.timeout: want a duration",
		tool + "runtime: {timeout: -1s}":                             "spec.runtime.timeout: want a duration",
		tool + "runtime: {retry: {jitter: true}}":                    "spec.runtime.retry.jitter",
		tool + "runtime: {retry: {max_attempts: -1}}":                "spec.runtime.retry.max_attempts",
		tool + "type: ftp":                                           "spec.type",
		tool + "operation_classes: [read, fly]":                      "spec.operation_classes[1]",
		tool + "auth: {profile: basic}":                              "spec.auth.secretRef",
		tool + "auth: {profile: api_key_header, secretRef: s}":       "spec.auth.headerName",
		tool + "auth: {secretRef: s, headerName: 'a: b'}":            "spec.auth.headerName",
		tool + "{image: i, runtime: {isolation_mode: none}}":         "spec.image: needs the isolation mode",
		tool + "{}\n---\n" + tool + "risk_level: dire":               "line 11: spec.risk_level",
		secret + "data: {value: 'hush!'}":                            "line 5: spec.data.value: the value is not base64",
		secret + "stringData: hush":                                  "line 5: spec.stringData",
		secret + "stringData: {value: !hush }":                       "line 5: spec.stringData.value",
		secret + "stringData: {a: b}\n---\n" + secret + "data: null": "already has a secret",
	} {
		if _, err := toolrun.ParseManifests([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

// Whatever loads, a runtime accepts.
func FuzzManifests(f *testing.F) {
	text, err := os.ReadFile(manifestFile)
	runtest.Check(f, err)
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		if m, err := toolrun.ParseManifests(text); err == nil {
			runtest.Runtime(t, toolrun.Options{Tools: m.Tools})
		}
	})
}
