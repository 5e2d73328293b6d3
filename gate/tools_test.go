package gate_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func TestMap(t *testing.T) {
	p := parse(t, `
tools:
  "*": {risk_class: critical}
  "edit_*": {targets: [{arg: /edits/*/path, kind: path}]}
  Edit_One: {risk_class: LOW, targets: [{arg: /path, kind: path}, {arg: /backup, kind: path, optional: true}]}`)
	for _, c := range [][3]string{
		{"other", `{}`, "critical"},
		{"EDIT_ONE", `{"path": "a/../b", "backup": null}`, "low /work/b"},
		{"edit_one", `{"path": ["/etc/../x", "~/k", "../up"]}`, "low /etc/../x /home/ann/k /up"},
		{"edit_one", `{"path": "/work "}`, "low /work  /work /."},
		{"edit_many", `{"edits": [{"path": "a"}, {"path": "\\b"}]}`, ` /work/a \b /work/\b`},
		{"edit_many", `{"edits": []}`, ""},
		{"edit_many", `{"edits": [{"path": "a"}, {}]}`, "is absent"},
		{"edit_many", `{"edits": "a"}`, "is not a string"},
		{"edit_one", `{"path": null}`, "is absent"},
		{"edit_one", `{"path": ["a", 1]}`, "is not a string"},
		{"edit_one", `{"path": "a", "backup": 1}`, "is not a string"},
		{"edit_one", `{"path": "a", "Path": "b"}`, "twin"},
		{"edit_one", `{"path": "a", "BACKUP": "b"}`, "twin"},
		{"edit_one", `{"path": " "}`, "is blank"},
		{"edit_one", `{"path": "a\u0000"}`, "NUL"},
		{"edit_one", `{"path": "~root/k"}`, "home folder"},
	} {
		m := p.Map(c[0], json.RawMessage(c[1]))
		m.Anchor(gate.Place{Workspace: "/work", Home: "/home/ann"})
		got := string(m.RiskClass)
		for _, target := range m.Targets {
			got += " " + target.Value
		}
		if m.Unreadable == "" && got != c[2] || m.Unreadable != "" && (c[2] == "" || !strings.Contains(m.Unreadable, c[2])) {
			t.Errorf("%s %s: got %q, %q; want %q", c[0], c[1], got, m.Unreadable, c[2])
		}
	}
}

func TestAnchorOnWindows(t *testing.T) {
	p := parse(t, `tools: {t: {targets: [{arg: /p, kind: path}]}}`)
	for path, want := range map[string]string{`a\\..\\..\\b`: "C:/b", `D:\\x`: "D:/x", `C:x`: ""} {
		m := p.Map("t", json.RawMessage(`{"p": "`+path+`"}`))
		if m.Anchor(gate.Place{Workspace: `C:\work`}); (m.Unreadable != "") != (want == "") || want != "" && m.Targets[0].Value != want {
			t.Errorf("%s: got %+v, want %q", path, m, want)
		}
	}
}
