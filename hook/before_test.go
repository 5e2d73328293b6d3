package hook_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/store"
)

const (
	twoCalls = "rules: [{name: r, effect: allow, rate_limit: {requests: 2, window: hour, scope: identity}}]"
	askAll   = "rules: [{name: r, effect: require_approval, message: Check it.}]"
	ls       = `{"command": "ls"}`
)

// fixedClock keeps a test inside one window of a limit.
func fixedClock() toolgate.Options {
	now := time.Now()
	return toolgate.Options{Now: func() time.Time { return now }}
}

func TestACallThatArrivesTwiceIsChargedAndRecordedOnce(t *testing.T) {
	r := newRig(t, twoCalls, fixedClock())
	var deliveries sync.WaitGroup
	for range 8 {
		deliveries.Go(func() {
			answer, err := hook.Answer(t.Context(), r.guard, []byte(cursor("1", "Shell", ls)), hook.Options{})
			if err != nil || string(answer) != silent {
				t.Errorf("got %s, %v", answer, err)
			}
		})
	}
	deliveries.Wait()
	r.expect(after(cursor("1", "Shell", ls), `"tool_output": "{}"`), silent)
	r.expect(after(cursor("1", "Shell", ls), `"tool_output": "{}"`), silent)
	r.expect(cursor("2", "Shell", ls), silent)
	r.expect(cursor("3", "Shell", ls), denied)
	r.expect(cursor("3", "Shell", ls), denied)
	r.expectStatuses("ok", "unknown", "refused", "refused")
}

func TestCopilotsTwoDialectsAreOneCall(t *testing.T) {
	r := newRig(t, twoCalls, fixedClock())
	r.expect(copilot("bash", `"{\"command\":\"ls\"}"`), silent)
	r.expect(copilotToClaudesHook("Bash", ls), silent)
	r.expect(copilotToClaudesHook("Read", `{"file_path": "a"}`), silent)
	r.expect(copilot("view", `{"path": "a"}`), silent)
	r.expect(copilot("bash", ls), denied)
}

func TestACallThatIsJudgedTwiceSpendsOnce(t *testing.T) {
	const policy = `
budgets: {lines: {max: 10, per: [session]}}
rules: [{name: r, effect: allow, spend: [{budget: lines, amount: /n}]}]`
	r := newRig(t, policy, toolgate.Options{})
	r.expect(copilot("view", `{"n": 6}`), silent)
	r.expect(copilotToClaudesHook("Read", `{"n": 6}`), silent)
	r.expect(copilot("view", `{"n": 4}`), silent)
	r.expect(copilot("view", `{"n": 1}`), denied)
}

func TestEachOfCopilotsNamesForAToolIsJudged(t *testing.T) {
	r := newRig(t, "default_verdict: allow\nrules: [{name: r, effect: block, match: {tool_names: [view]}}]", toolgate.Options{})
	r.expect(copilotToClaudesHook("Read", `{"path": "a"}`), silent)
	r.expect(copilot("view", `{"path": "a"}`), denied)
}

func TestIdenticalCallsWithNoIDAreEachCharged(t *testing.T) {
	for _, event := range []string{gemini("run_shell_command", ls), copilot("bash", ls)} {
		r := newRig(t, twoCalls, fixedClock())
		r.expect(event, silent)
		r.expect(event, silent)
		r.expect(event, denied)
	}
}

func TestAnAdmissionStandsOnlyOnItsGrounds(t *testing.T) {
	const policy = "default_verdict: allow\nrules: [{name: r, effect: block, match: {args: {/command: {equals: rm}}}}]"
	shared := toolgate.Options{Store: store.NewMemory(store.Options{})}
	r := newRig(t, policy, shared)
	r.expect(claude("1", "Bash", ls), silent)
	r.expect(claude("1", "Bash", `{"command": "rm"}`), denied)
	newRig(t, "default_verdict: block", shared).expect(claude("1", "Bash", ls), denied)

	newRig(t, policy, toolgate.Options{Store: shared.Store, Shadow: true}).expect(claude("2", "Bash", `{"command": "rm"}`), silent)
	r.expect(claude("2", "Bash", `{"command": "rm"}`), denied)

	r.expect(claude("3", "Bash", ls), silent)
	_, err := toolgate.AddStop(t.Context(), shared.Store, gate.Stop{EntryID: "all"})
	must(t, err)
	r.expect(claude("3", "Bash", ls), denied)
}

func TestAParkedCallPassesOnceAfterApproval(t *testing.T) {
	for name, event := range map[string]func(id, tool, args string) string{"codex": codex, "cursor": cursor} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, askAll, toolgate.Options{})
			answer := r.expect(event("1", "Bash", ls), denied)
			id := r.approve("ann")
			if !strings.Contains(answer, "toolgate approve "+id) || !strings.Contains(answer, "Check it.") {
				t.Errorf("the answer does not say how to approve, and why: %s", answer)
			}
			r.expect(event("2", "Bash", ls), silent)
			r.expect(event("2", "Bash", ls), silent)
			r.expect(event("3", "Bash", ls), denied)
		})
	}
}

func TestNobodyCanEditWhatTheAgentWillRun(t *testing.T) {
	edit := toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		return toolgate.Answer{State: toolgate.ApprovalModified, By: "ann", Args: []byte(ls)}, nil
	})
	r := newRig(t, askAll, toolgate.Options{Approver: edit})
	answer, err := hook.Answer(t.Context(), r.guard, []byte(codex("1", "Bash", `{"command": "rm"}`)), hook.Options{})
	if err == nil || !strings.Contains(err.Error(), "cannot be changed") {
		t.Errorf("got %s, %v", answer, err)
	}
}

func TestACallThatNeedsTwoPeopleIsParkedEvenWhereTheAgentCanAsk(t *testing.T) {
	r := newRig(t, "rules: [{name: r, effect: require_approval, min_approvals: 2}]", toolgate.Options{})
	r.expect(claude("1", "Bash", ls), "toolgate approve")
	r.approve("ann")
	r.expect(claude("2", "Bash", ls), denied)
	r.approve("bob")
	r.expect(claude("3", "Bash", ls), silent)
}

func TestAShellToolsOwnFolderCounts(t *testing.T) {
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{Home: "/home/ann"})
	r.expect(gemini("run_shell_command", `{"command": "cat config", "dir_path": "../home/ann/.ssh"}`), denied)
	r.expect(cursor("1", "Shell", `{"command": "rm a", "working_directory": "/payroll"}`), denied)
	r.expect(cursor("2", "Shell", `{"command": "rm -rf .", "cwd": "build"}`), silent)
	r.expect(copilot("apply_patch", `"*** Begin Patch\n*** Add File: .env\n+A=1\n*** End Patch"`), denied)
	r.expect(copilotToClaudesHook("Edit", `"*** Begin Patch\n*** Add File: a\n+A=1\n*** End Patch"`), silent)

	twoRoots := strings.Replace(cursor("3", "Write", `{"file_path": "c:\\Docs\\a.md"}`), `["/shop"]`, `["/C:/shop", "/C:/docs"]`, 1)
	r.expect(twoRoots, silent)
	r.expect(`{"hook_event_name": "beforeShellExecution", "cursor_version": "1", "cwd": "/shop", "command": "git push -f"}`, asked)
}

func TestAQuestionIsInTheRulesOwnWords(t *testing.T) {
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{})
	r.expect(claude("1", "Write", `{"file_path": "/payroll/a"}`), `"toolgate: This changes a file outside the project.`)
}

func TestTheLogShowsAPatchsFilesAndNotTheirContent(t *testing.T) {
	r := newRig(t, string(gate.StarterCodingAgents.Text("")), toolgate.Options{})
	r.expect(codex("1", "apply_patch", `{"command": "*** Begin Patch\n*** Add File: a\n+text\n*** Delete File: b\n*** End Patch"}`), silent)
	r.expectStatuses("unknown")
	for call, err := range evidence.RecordedCalls(r.dir, pack.Options{}) {
		must(t, err)
		if call.Shown["/command"] != "write a, delete b" {
			t.Errorf("the log shows %q", call.Shown)
		}
	}
}

func TestAQuestionWithRulesOnItsResultReplaysAsItWas(t *testing.T) {
	r := newRig(t, "rules: [{name: r, effect: require_approval, result: {redact: {keys: [pin]}}}]", toolgate.Options{RawCapture: true})
	r.expect(claude("1", "Bash", ls), asked)
	comparison, err := toolgate.Replay(t.Context(), r.guard.Policy(), evidence.RecordedCalls(r.dir, pack.Options{}))
	must(t, err)
	if comparison.Total != 1 || len(comparison.Changes) != 0 {
		t.Errorf("%+v", comparison)
	}
}

func TestASealWithOpenCallsServesAsAFixture(t *testing.T) {
	r := newRig(t, "default_verdict: allow", toolgate.Options{})
	r.expect(claude("1", "Bash", ls), silent)
	t.Chdir(t.TempDir())
	const seal = "seal.zip"
	_, err := r.guard.Seal(t.Context(), seal, evidence.SealOptions{})
	must(t, err)
	_, err = regress.Add(regress.Source{Path: seal}, regress.AddOptions{})
	must(t, err)
	result, err := regress.Run(regress.Options{Config: regress.ConfigFile})
	if err != nil || result.Status != regress.Pass {
		t.Errorf("%+v, %v", result, err)
	}
}

func TestAStoreThatIsDownIsAFailure(t *testing.T) {
	r := newRig(t, "default_verdict: allow", toolgate.Options{})
	must(t, r.guard.Store().Close())
	answer, err := hook.Answer(t.Context(), r.guard, []byte(claude("1", "Bash", ls)), hook.Options{})
	if !errors.Is(err, store.ErrUnavailable) || answer != nil {
		t.Errorf("got %s, %v", answer, err)
	}
}

func TestTheStoreKeepsNoArguments(t *testing.T) {
	r := newRig(t, "default_verdict: allow", toolgate.Options{})
	r.expect(claude("1", "Write", `{"content": "`+strings.Repeat("secret ", 1000)+`"}`), silent)
	size := 0
	for entry, err := range store.All(t.Context(), r.guard.Store(), "") {
		must(t, err)
		size += len(entry.Value)
	}
	if size == 0 || size > 2000 {
		t.Errorf("the store holds %d bytes", size)
	}
}
