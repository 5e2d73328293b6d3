package cases

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

func ExampleDifferences() {
	want := `{"verdict": "block", "reasons": {"$contains": ["limit"]}, "violations": []}`
	got := `{"verdict": "allow", "reasons": ["rule", "limit"], "ok": true}`
	fmt.Println(Differences("out", []byte(want), []byte(got)))
	// Output: [out.verdict: want "block", got "allow"]
}

func TestDifferences(t *testing.T) {
	for _, c := range []struct {
		want, got string
		match     bool
	}{
		{`{"a":false,"b":0,"c":"","d":[],"e":{},"f":null}`, `{}`, true},
		{`{"a":null}`, `{"a":[]}`, true},
		{`1`, `1.0`, true},
		{`[{"a":1}]`, `[{"a":1,"b":2}]`, true},
		{`{"$contains":[{"a":1}]}`, `[2,{"a":1,"b":2}]`, true},
		{`{"a":null}`, `{"a":1}`, false},
		{`{"a":true}`, `{}`, false},
		{`{"a":{"b":false}}`, `{}`, false},
		{`false`, `0`, false},
		{`1`, `true`, false},
		{`"a"`, `["a"]`, false},
		{`1234567890123456789`, `1234567890123456800`, false},
		{`[]`, `[1]`, false},
		{`[1,2]`, `[2,1]`, false},
		{`{"$contains":[1]}`, `[2]`, false},
		{`{"$contains":[1]}`, `null`, false},
		{`{}`, ``, false},
		{`{}`, `{} {}`, false},
	} {
		faults := Differences("out", []byte(c.want), []byte(c.got))
		if (len(faults) == 0) != c.match {
			t.Errorf("want %s, got %s: %q", c.want, c.got, faults)
		}
	}
}

// echo copies its input to its output, and tells two variables on standard error.
func echo(_ []string, stdin io.Reader, stdout, stderr io.Writer) int {
	_, _ = io.Copy(stdout, stdin)
	fmt.Fprintf(stderr, "Given=%s, hidden=%s.", os.Getenv("GIVEN"), os.Getenv("HIDDEN"))
	return 3
}

func TestEachExpectationCanFail(t *testing.T) {
	const files = `{"a.jsonl": "1\n\n2\n", "in/b.json": {"x": 1}, "empty": {"$base64": ""}}`
	const emptyDigest = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	t.Setenv("HIDDEN", "seen")
	for members, fault := range map[string]string{
		`"exit": [0, 3], "says": ["GIVEN=yes, hidden=."]`:               "",
		`"exit": 3, "json": {"a.jsonl": [1, 2], "in/b.json": {"x": 1}}`: "",
		`"exit": 3, "sha256": {"empty": "` + emptyDigest + `"}`:         "",
		`"exit": 0`:                                                      "exit: want [0], got 3",
		`"exit": 3, "stdin": "2", "out": 1`:                              "out: want 1, got 2",
		`"exit": 3, "says": ["seen"]`:                                    `does not say "seen"`,
		`"exit": 3, "json": {"absent": {}}`:                              "absent",
		`"exit": 3, "json": {"empty!x": {}}`:                             "not a valid zip",
		`"exit": 3, "sha256": {"empty": "0"}`:                            "want SHA-256 0",
		`"exit": 3, "write": {"a.jsonl": "3"}, "json": {"a.jsonl": [1]}`: "a.jsonl[0]: want 1, got 3",
	} {
		t.Run(members, func(t *testing.T) {
			var c testCase
			line := `{"files": ` + files + `, "steps": [{"exit": 3}, {` + members + `}]}`
			if err := json.Unmarshal([]byte(line), &c); err != nil {
				t.Fatal(err)
			}
			isolate(t, map[string]string{"GIVEN": "yes"})
			got := strings.Join(c.play(echo), "\n")
			if (got == "") != (fault == "") || !strings.Contains(got, fault) {
				t.Errorf("got %q, want %q", got, fault)
			}
		})
	}
}

func TestAFileThatChecksNothingIsRefused(t *testing.T) {
	for _, text := range []string{"\n", `{"name": "a"}`, `{"name": "a", "steps": [{"exit": 0, "output": {}}]}`} {
		file := filepath.Join(t.TempDir(), "a.jsonl")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := load(file); err == nil {
			t.Errorf("%q loads", text)
		}
	}
}
