package policytest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
)

const sampleYAML = `- tool: refund
  args: {amount: 12.50, id: 12345678901234567890123}
  facts: {vip: true}
  identity: Zoë
  session: 7
  server: shop
  at: 2026-03-01T12:00:00Z
  approve: True
  result: null
  want: Allow
  reasons: [rare]
  says: 437.25
  returns: [1]
  note: {why: anything}
- {tool: ping, session: "", error: down}
- {tool: ping, session: null, args: null, want: null, reasons: null}
`

const sampleLines = `{"tool":"refund","args":{"amount":12.50,"id":12345678901234567890123},"facts":{"vip":true},"identity":"Zoë","session":"7","server":"shop","at":"2026-03-01T12:00:00Z","approve":true,"result":null,"want":"allow","reasons":["rare"],"says":"437.25","returns":[1],"note":{"why":"anything"}}
{"tool": "ping", "session": "", "error": "down"}
{"tool": "ping", "session": null, "args": null, "want": null, "reasons": null}
`

func loadText(t *testing.T, name, text string) (File, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestBothFormatsReadTheSameHoweverSaved(t *testing.T) {
	want := []Call{
		{
			Tool: "refund", Args: rawJSON(`{"amount":12.50,"id":12345678901234567890123}`), Facts: rawJSON(`{"vip":true}`),
			Identity: "Zoë", Session: "7", Server: "shop", At: time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), Approve: true,
			Result: rawJSON("null"), Want: gate.Allow, Reasons: []gate.Reason{"rare"}, Says: "437.25", Returns: rawJSON("[1]"),
			Note: `{"why":"anything"}`,
		},
		{Tool: "ping", Error: "down"},
		{Tool: "ping", Session: "test"},
	}
	for name, text := range map[string]string{"a.yaml": sampleYAML, "a.jsonl": sampleLines, "A.JSONL": sampleLines} {
		saved := testkit.AsSaved([]byte(text))
		saved["plain"] = []byte(text)
		saved["cr"] = []byte(strings.ReplaceAll(text, "\n", "\r"))
		saved["loose time"] = []byte(strings.ReplaceAll(text, "T12:00:00Z", " 13:00:00+0100"))
		for way, data := range saved {
			file, err := loadText(t, name, string(data))
			if err != nil {
				t.Fatalf("%s, %s: %v", name, way, err)
			}
			if diff := cmp.Diff(want, file.Calls, cmpopts.IgnoreFields(Call{}, "Line")); diff != "" {
				t.Errorf("%s, %s: (-want +got)\n%s", name, way, diff)
			}
		}
	}
}

var badFiles = []struct{ name, text, want string }{
	{"a.yaml", "# nothing\n", "has no calls"},
	{"a.jsonl", "\n", "has no calls"},
	{"a.yaml", "tool: ping\n", "line 1: want a list"},
	{"a.yaml", "- ping\n", "line 1: want a call"},
	{"a.yaml", "- {tool: a}\n-\n", "line 2: want a call"},
	{"a.json", "{\"tool\": \"a\"}\n{\"tool\": \"b\"}\n", "must end in .jsonl"},
	{"a.yaml", "- tool: a\n\n  wants: allow\n", `line 3: wants: unknown key; did you mean "want"?`},
	{"a.jsonl", "\n\n{\"tool\": \"a\", \"Want\": \"allow\"}", `line 3: Want: unknown key; did you mean "want"?`},
	{"a.yaml", "- {tool: a, want: deny}", `want: "deny" is not one of allow,`},
	{"a.yaml", "- {tool: a, want: allow, want: block}", "want: repeated"},
	{"a.jsonl", `{"tool": "a", "want": "allow", "want": "block"}`, "line 1: "},
	{"a.jsonl", "{\"tool\": \"a\"}\n{\"tool\": \"a\", \"args\": {", "line 2: want one whole JSON object"},
	{"a.jsonl", `{"tool": "a"} {"tool": "b"}`, "line 1: want one whole JSON object"},
	{"a.jsonl", "{\"tool\": \"caf\xe9\"}", "UTF-8"},
	{"a.yaml", "- {want: allow}", "names no tool"},
	{"a.yaml", "- {tool: [a]}", "tool: want text"},
	{"a.yaml", "- {tool: a, args: '{}'}", "args: want an object"},
	{"a.yaml", "- {tool: a, facts: [1]}", "facts: want an object"},
	{"a.yaml", "- {tool: a, at: 2026-03-01}", "at: want a time with its zone"},
	{"a.yaml", "- {tool: a, approve: 'true'}", "approve: want true or false"},
	{"a.yaml", "- {tool: a, reasons: rare}", "reasons: want a list"},
	{"a.yaml", "- {tool: a, says: ''}", "says: the text is empty"},
	{"a.yaml", "- {tool: a, result: {}, error: down}", "not with both"},
}

func TestErrorsNameFileLineAndCause(t *testing.T) {
	for _, bad := range badFiles {
		_, err := loadText(t, bad.name, bad.text)
		if err == nil || !strings.Contains(err.Error(), bad.want) || !strings.Contains(err.Error(), bad.name) {
			t.Errorf("%q: got %v, want an error with %s and %s", bad.text, err, bad.name, bad.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sampleYAML))
	f.Add([]byte(sampleLines))
	f.Add([]byte("- &call {tool: a, args: {n: 1e400}}\n- {<<: *call, want: block}\n"))
	for _, bad := range badFiles {
		f.Add([]byte(bad.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, parse := range []func([]byte) ([]Call, error){parseYAML, parseLines} {
			calls, _ := parse(data)
			for _, call := range calls {
				if call.Tool == "" || call.Line < 1 {
					t.Errorf("a call has no tool or no line: %+v", call)
				}
				for _, value := range []rawJSON{call.Args, call.Facts, call.Result, call.Returns} {
					if value != nil && !value.IsValid() {
						t.Errorf("%q is not JSON", value)
					}
				}
			}
		}
	})
}
