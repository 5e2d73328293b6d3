// Package cases runs files of command-line cases against a command, inside the
// test's own process, so that coverage sees the library under the command.
//
// A case is one line of JSON, and runs in an empty folder of its own:
//
//	{"name": "a refund is blocked",
//	 "files": {"a.yaml": "text", "b.json": {"any": "JSON"}, "c.zip": {"$base64": "…"}},
//	 "env": {"NAME": "value"},
//	 "steps": [{"args": ["gate", "eval", "--json"], "stdin": "text",
//	            "write": {"d.txt": "more files, written before this step"},
//	            "exit": 3,
//	            "out": {"verdict": "block"},
//	            "says": ["text in either stream, in any letter case"],
//	            "json": {"trace.json": {"verdict": "block"}},
//	            "sha256": {"c.zip!run.json": "hex"}}]}
//
// "exit" may list several codes. "out" is standard output, read as JSON. In
// "json" and "sha256", ARCHIVE!ENTRY names an entry of a zip file, and a .jsonl
// file reads as the array of its lines. [Differences] says what matches.
package cases

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A Command is a program's entry point. Its arguments lack the program's name,
// and it returns the exit code.
type Command func(args []string, stdin io.Reader, stdout, stderr io.Writer) int

type testCase struct {
	Name  string                    `json:"name"`
	Files map[string]jsontext.Value `json:"files"`
	Env   map[string]string         `json:"env"`
	Steps []step                    `json:"steps"`
}

// Run makes a subtest of each case in a file, and skips those named in skip.
//
// Each case takes over the working folder and the environment of the process,
// so the calling test cannot be parallel.
func Run(t *testing.T, command Command, file string, skip ...string) {
	t.Helper()
	all, err := load(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range all {
		t.Run(c.Name, func(t *testing.T) {
			if slices.Contains(skip, c.Name) {
				t.Skip("skipped by name")
			}
			isolate(t, c.Env)
			for _, fault := range c.play(command) {
				t.Error(fault)
			}
		})
	}
}

// load refuses unknown keys, since a misspelt expectation would check nothing.
func load(file string) ([]testCase, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var all []testCase
	for i, line := range bytes.Split(data, []byte("\n")) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		var c testCase
		if err := json.Unmarshal(line, &c, json.RejectUnknownMembers(true)); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", file, i+1, err)
		}
		if len(c.Steps) == 0 {
			return nil, fmt.Errorf("%s:%d: the case has no steps", file, i+1)
		}
		all = append(all, c)
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s has no cases", file)
	}
	return all, nil
}

// isolate moves the process to an empty folder, which is also its home, and
// hides the environment, until the test ends.
func isolate(t *testing.T, env map[string]string) {
	// t.TempDir would put the case's name in the path, where a policy could match it.
	folder, err := os.MkdirTemp("", "case")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	folder, err = filepath.EvalSymlinks(folder)
	if err != nil {
		t.Fatal(err)
	}

	kept := []string{"", "PATH", "SYSTEMROOT"} // Windows has nameless variables, and needs its root
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if slices.Contains(kept, strings.ToUpper(name)) {
			continue
		}
		t.Setenv(name, "") // so that the test restores it
		if err := os.Unsetenv(name); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(folder)
	t.Setenv("HOME", folder)
	t.Setenv("USERPROFILE", folder)
	for name, value := range env {
		t.Setenv(name, value)
	}
}

// play returns the faults of the first step that has any.
func (c testCase) play(command Command) []string {
	if err := writeFiles(c.Files); err != nil {
		return []string{err.Error()}
	}
	for i, s := range c.Steps {
		faults := s.play(command)
		if len(faults) == 0 {
			continue
		}
		heading := fmt.Sprintf("step %d: %s", i+1, strings.Join(s.Args, " "))
		return append([]string{heading}, faults...)
	}
	return nil
}
