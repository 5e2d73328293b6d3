package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

func hookRows() []row {
	const name, signOnce = "`toolgate hook`, whole process, recording, with the starter policy", "a program that signs and writes one file"
	return []row{
		{name: name, against: signOnce, atMost: 5, measure: hookBefore},
		{name: "`toolgate hook`, before and after the tool", against: signOnce + ", twice", measure: hookBeforeAndAfter},
		{name: "`toolgate hook`, with 100,000 remembered sessions", against: "with none", atMost: 1.2, measure: hookWithSessions},
	}
}

// A hookedProject is a folder that "toolgate init" has set up, with a home of its own.
type hookedProject struct {
	binary, dir string
	calls       int
}

func newHookedProject(binary, parent string) *hookedProject {
	p := &hookedProject{binary: binary, dir: must(os.MkdirTemp(parent, ""))}
	p.run(nil, "init", "--agent", "claude-code")
	return p
}

func (p *hookedProject) run(input []byte, args ...string) []byte {
	cmd := exec.Command(p.binary, args...)
	cmd.Dir = p.dir
	cmd.Env = []string{"HOME=" + p.dir, "AppData=" + p.dir, "CLAUDE_PROJECT_DIR=" + p.dir}
	cmd.Stdin = bytes.NewReader(input)
	return must(cmd.Output())
}

func hookEvent(name, session, dir string, call int) []byte {
	const format = `{"hook_event_name": %q, "session_id": %q, "cwd": %q, "tool_use_id": "%d", "tool_name": "Bash",
		"tool_input": {"command": "go test ./... 2>&1 | tail -20 > test.log"}, "tool_response": {"stdout": "ok"}}`
	return fmt.Appendf(nil, format, name, session, dir, call)
}

func (p *hookedProject) send(name string) {
	expect(string(p.run(hookEvent(name, "s", p.dir, p.calls), "hook")) == "{}\n", "toolgate hook")
}

func (p *hookedProject) before() {
	p.calls++
	p.send("PreToolUse")
}

// againstSignOnce times an operation on a project beside so many runs of signonce.
func againstSignOnce(runs int, operation func(*hookedProject)) timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	project := newHookedProject(build(dir, "../..", "./examples/toolgate"), dir)
	signOnce := build(dir, ".", "./signonce")
	return compare(func() { operation(project) }, func() {
		for range runs {
			check(exec.Command(signOnce, filepath.Join(dir, "signature.bin")).Run())
		}
	})
}

func hookBefore() timing { return againstSignOnce(1, (*hookedProject).before) }

func hookBeforeAndAfter() timing {
	return againstSignOnce(2, func(p *hookedProject) {
		p.before()
		p.send("PostToolUse")
	})
}

func hookWithSessions() timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	binary := build(dir, "../..", "./examples/toolgate")
	full, empty := newHookedProject(binary, dir), newHookedProject(binary, dir)
	withStore := func(p *hookedProject) func() {
		return func() {
			p.calls++
			answer := p.run(hookEvent("PreToolUse", "s", p.dir, p.calls), "hook", "--store", "sqlite:state.db")
			expect(string(answer) == "{}\n", "toolgate hook")
		}
	}
	rememberSessions(filepath.Join(full.dir, "state.db"), sized(100_000))
	return compare(withStore(full), withStore(empty))
}

// rememberSessions gives each session a history and a call that has not ended. They
// are made in memory, and copied in batches.
func rememberSessions(path string, sessions int) {
	ctx := context.Background()
	policy := must(gate.ParsePolicy([]byte("default_verdict: allow\nrules: [{name: r, effect: block, match: {tool_names: [x], after_tools: [Bash]}}]")))
	file := must(sqlite.Open(ctx, path, store.Options{Timeout: time.Minute}))
	const batch = 2000
	for first := 0; first < sessions; first += batch {
		guard := must(toolgate.New(policy, toolgate.Options{}))
		for i := first; i < min(first+batch, sessions); i++ {
			must(hook.Answer(ctx, guard, hookEvent("PreToolUse", fmt.Sprint("old-", i), "/work", i), hook.Options{}))
		}
		entries := must(guard.Store().List(ctx, store.Query{}))
		check(file.Update(ctx, nil, func(tx *store.Tx) error {
			for _, entry := range entries {
				tx.Put(entry.Key, entry.Value, entry.TTL)
			}
			return nil
		}))
	}
	check(file.Close())
}
