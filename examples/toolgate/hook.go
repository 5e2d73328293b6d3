package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/hookwire"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/suggest"
)

// hookTimeout ends the hook well before an agent would give up on it and go on.
const hookTimeout = 20 * time.Second

func hookCommands() []cli.Command {
	return []cli.Command{
		{Name: "hook", Summary: "Answer one event of a coding agent, on standard input.", Hook: true, Setup: answerHook},
	}
}

// hookFlags are the command's set-up.
type hookFlags struct {
	all      *flag.FlagSet
	policy   string
	agent    string
	identity string
	guard    toolgate.Options
	key      *homeflags.Key
	store    *homeflags.Store
	evidence *homeflags.Evidence
}

func answerHook(flags *flag.FlagSet) cli.Action {
	h := &hookFlags{all: flags, key: homeflags.DeclareKey(flags), store: homeflags.DeclareStore(flags), evidence: homeflags.DeclareEvidence(flags)}
	flags.StringVar(&h.policy, "policy", "", "the policy's `file` (default: the project's toolgate.yaml)")
	flags.StringVar(&h.agent, "agent", "", "who sends the event: claude-code, codex, gemini, cursor or copilot (default: told from the event)")
	flags.StringVar(&h.identity, "identity", "", "the caller's `name` in rules and records (default: the agent's)")
	flags.BoolVar(&h.guard.Shadow, "shadow", false, "record what would be refused, and leave every call to the agent's own settings")
	flags.BoolVar(&h.guard.RawCapture, "raw-capture", false, `keep the exact arguments in the evidence, for "toolgate simulate"`)

	return func(inv *cli.Invocation) (cli.Report, error) {
		answer, err := h.answerInTime(inv)
		if !h.guard.Shadow {
			return cli.Report{Text: string(answer)}, err
		}
		if err != nil {
			fmt.Fprintf(inv.Stderr, "%s hook: warning: %v\n", programName, err)
		}
		return cli.Report{Text: string(hookwire.NoOpinion())}, nil
	}
}

// answerInTime fails even if a disk or a lock holds the work up, where no context reaches.
func (h *hookFlags) answerInTime(inv *cli.Invocation) (json.RawMessage, error) {
	ctx, cancel := context.WithTimeout(context.Background(), hookTimeout)
	defer cancel()
	var answer json.RawMessage
	finished := make(chan error, 1)
	go func() {
		var err error
		answer, err = h.answer(ctx, inv)
		finished <- err
	}()
	select {
	case err := <-finished:
		return answer, err
	case <-ctx.Done():
		return nil, fmt.Errorf("no answer within %v", hookTimeout)
	}
}

func (h *hookFlags) answer(ctx context.Context, inv *cli.Invocation) (_ json.RawMessage, err error) {
	opts := hook.Options{Identity: h.identity}
	if h.agent != "" {
		opts.Agent, err = hook.ParseAgent(h.agent)
		if err != nil {
			return nil, fmt.Errorf("--agent: %w", err)
		}
	}
	input, err := io.ReadAll(io.LimitReader(inv.Stdin, hookwire.MaxBytes+1))
	if err != nil {
		return nil, err
	}
	event, err := hookwire.Parse(input, hookwire.Agent(opts.Agent), canon.Limits{MaxBytes: hookwire.MaxBytes})
	if err != nil {
		return nil, fmt.Errorf("the event: %w", err)
	}
	if event.Phase == hookwire.Other {
		return hookwire.NoOpinion(), nil
	}

	policyPath := h.policyFor(event.Project)
	opts.ApproveCommand = h.approveCommand()
	opts.Project, err = filepath.Abs(filepath.Dir(policyPath))
	if err != nil {
		return nil, err
	}
	var answer json.RawMessage
	err = h.withGuard(ctx, policyPath, inv.Stderr, func(guard *toolgate.Guard) (err error) {
		answer, err = hook.Answer(ctx, guard, input, opts)
		return err
	})
	return answer, err
}

// withGuard opens what a Guard needs, and closes it all after use.
func (h *hookFlags) withGuard(ctx context.Context, policyPath string, warnings io.Writer, use func(*toolgate.Guard) error) error {
	// The agent waits for this process, so the two slowest steps overlap.
	var policy *gate.Policy
	var policyErr error
	var loading sync.WaitGroup
	loading.Go(func() { policy, policyErr = loadForHook(policyPath, warnings) })
	state, err := h.store.Open(ctx)
	loading.Wait()
	if err != nil {
		return errors.Join(policyErr, err)
	}
	defer state.Close()
	if policyErr != nil {
		return policyErr
	}

	options := h.guard
	options.Store = state
	options.SharedFileSystem = true
	options.PauseForApproval = true
	if !options.Shadow { // which stops nothing, so that no record may say it did
		options.KillSwitch = toolgate.KillSwitchInStore(state, 0)
	}
	options.Signer, _, err = h.key.Load()
	if err != nil {
		return err
	}
	closeEvidence, err := h.evidence.Record(ctx, &options)
	if err != nil {
		return err
	}
	guard, err := toolgate.New(policy, options)
	if err != nil {
		return errors.Join(err, closeEvidence())
	}
	return errors.Join(use(guard), guard.Close(), closeEvidence())
}

// policyFor prefers the policy at the project's root, since the agent may have
// changed into a folder that has one of its own.
func (h *hookFlags) policyFor(project string) string {
	if h.policy != "" {
		return h.policy
	}
	atRoot := filepath.Join(project, policyfile.ProjectFile)
	if _, err := os.Lstat(atRoot); project != "" && err == nil {
		return atRoot
	}
	return policyfile.InProject()
}

func loadForHook(path string, warnings io.Writer) (*gate.Policy, error) {
	policies := loader()
	policies.BareCalls = true
	policy, err := policies.LoadToServe(path, warnings)
	if _, unreadable := errors.AsType[*policyfile.ReadError](err); unreadable {
		return nil, fmt.Errorf(`%w; give --policy, or run "toolgate init --agent NAME" in the project`, err)
	}
	return policy, err
}

// approveCommand names the store too, unless its URL may hold a password.
func (h *hookFlags) approveCommand() string {
	command := suggest.Program(programName) + " approve"
	url := h.all.Lookup("store").Value.String()
	path, isFile := strings.CutPrefix(url, "sqlite:")
	switch {
	case url == "":
		return command
	case !isFile:
		return command + " --store URL"
	}
	absolute, err := filepath.Abs(strings.TrimPrefix(path, "//"))
	if err == nil {
		url = "sqlite:" + absolute
	}
	return command + " --store " + suggest.Path(url)
}
