package gate_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
)

func TestSkipsPrompt(t *testing.T) {
	p := parse(t, `
default_verdict: allow
rules:
  - {name: a, effect: allow, skip_prompt: true, match: {tool_names: [one, both, perhaps]}}
  - {name: b, effect: allow, match: {tool_names: [both]}}
  - {name: c, effect: allow, match: {tool_names: [perhaps], args: {/n: {not_equals: 1}}}}
  - {name: d, effect: allow, skip_prompt: true, match: {tool_names: [unsure], args: {/n: {not_equals: 1}}}}
  - {name: e, effect: require_approval, skip_prompt: true, match: {tool_names: [asks]}}`)
	for tool, want := range map[string]bool{"one": true, "both": false, "perhaps": false, "unsure": false, "asks": false, "none": false} {
		wantEqual(t, tool, p.Evaluate(call(t, tool, ""), gate.Facts{}).SkipsPrompt(), want)
	}
}

func TestPathListsOnWholeIntents(t *testing.T) {
	p := parse(t, `
rules:
  - name: files
    effect: allow
    allow_destructive: true
    endpoint:
      operations: [write, delete]
      path_allowlist: ["${tmp}/**", "/etc/**", "/home/**"]
      path_denylist: ["${config}/**"]
      path_denylist_except: ["${config}/notes/**"]`)
	facts := gate.Facts{Folders: &gate.Folders{Temp: []string{"/scratch/"}, Config: []string{"/etc/gate"}}}
	for text, want := range map[string]gate.Verdict{
		"write /tmp/a": gate.Allow, "delete /scratch/a": gate.Allow, "read /srv/a": gate.Allow, "write /etc/gate/notes/a": gate.Allow,
		"write /tmpfs/a": gate.Block, "write /tmp/../srv/a": gate.Block, "append /srv/a": gate.Block, " /srv/a": gate.Block,
		"write /etc/gate/key": gate.Block, "write /etc/gate/notes/../key": gate.Block, "write /home/ann/.config/toolgate/key": gate.Block,
	} {
		operation, path, _ := strings.Cut(text, " ")
		in, err := intent.Normalize(intent.Request{
			ToolName: "t",
			Context:  intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow},
			Targets:  []intent.Target{{Kind: intent.KindPath, Value: path, Operation: operation}},
		})
		if err != nil {
			t.Fatal(err)
		}
		wantEqual(t, text, p.Evaluate(in, facts).Verdict, want)
	}
}

func TestADefaultStandsForAnAbsentArgument(t *testing.T) {
	p := parse(t, `tools: {t: {targets: [{arg: /dir, kind: path, default: .}]}}`)
	for args, want := range map[string]string{`{}`: "/work/src", `{"dir": ""}`: "/work/src", `{"dir": "../a"}`: "/work/a"} {
		m := p.Map("t", []byte(args))
		m.Anchor(gate.Place{Workspace: "/work", Dir: "/work/src"})
		if len(m.Targets) != 1 || m.Targets[0].Value != want {
			t.Errorf("%s: got %+v, want %s", args, m, want)
		}
	}
}

func TestAnUnreadableLineIsExplained(t *testing.T) {
	p := parse(t, `{default_verdict: allow, rules: [{name: a, effect: block, match: {args: {/c: {any_command: [rm]}}}}]}`)
	for line, want := range map[string]string{"echo `date`": "write $(…) instead", "sudo ls": "run the command itself", "$X": "write the words out", "(": "does not parse"} {
		findings := p.Evaluate(call(t, "t", `"args":{"c":"`+line+`"}`), gate.Facts{}).Findings
		if got := findings[len(findings)-1].Detail; !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestLintFindsIdleKeys(t *testing.T) {
	for _, keys := range []string{"skip_prompt: true", "allow_destructive: true", "endpoint: {operations: [write]}", "endpoint: {path_denylist_except: [a]}"} {
		_, lints, err := gate.ParseOptions{}.Lint([]byte("rules: [{name: a, effect: block, " + keys + "}]"))
		if err != nil || len(lints) != 1 || lints[0].Code != "policy.no_effect" {
			t.Errorf("%s: got %+v, %v", keys, lints, err)
		}
	}
}

func TestTheCodingStarterKeepsItsMeaningWhenFormatted(t *testing.T) {
	text, err := gate.ParseOptions{}.Format(gate.StarterCodingAgents.Text(""))
	if err != nil || parse(t, string(text)).Digest() != parse(t, string(gate.StarterCodingAgents.Text(""))).Digest() {
		t.Errorf("got %v, and:\n%s", err, text)
	}
}
