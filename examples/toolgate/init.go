package main

import (
	"errors"
	"flag"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/suggest"
)

func initCommands() []cli.Command {
	return []cli.Command{
		{Name: "init", Summary: "Write a commented toolgate.yaml here, unless there is one. With --agent, also set up that coding agent.", Setup: initProject},
	}
}

type initFields struct {
	Path     string              `json:"policy_path"`
	Written  bool                `json:"written"`
	Settings []hook.Installation `json:"settings,omitempty"`
}

func initProject(flags *flag.FlagSet) cli.Action {
	var agents []hook.Agent
	flags.Func("agent", "a coding agent's `name`: claude-code, codex, gemini, cursor or copilot; may be repeated", func(names string) error {
		for name := range strings.SplitSeq(names, ",") {
			agent, err := hook.ParseAgent(name)
			if err != nil {
				return err
			}
			if !slices.Contains(agents, agent) {
				agents = append(agents, agent)
			}
		}
		return nil
	})

	return func(*cli.Invocation) (cli.Report, error) {
		starter := policyfile.Starter
		if agents != nil {
			starter = gate.StarterCodingAgents.Text("")
		}
		written, err := policyfile.WriteNew(policyfile.ProjectFile, starter)
		if err != nil {
			return cli.Report{}, err
		}
		fields := initFields{Path: policyfile.ProjectFile, Written: written}
		var text cli.Page
		if written {
			text.Line("wrote %s", policyfile.ProjectFile)
		} else {
			text.Line("kept the %s that is here", policyfile.ProjectFile)
		}
		if agents == nil {
			text.Line("next: edit it, then run %s check", suggest.Program(programName))
			return cli.Report{Fields: fields, Text: text.String()}, nil
		}
		if !written {
			text.Each("note", notesOnKeptPolicy()...)
		}
		fields.Settings, err = installHooks(agents, &text)
		return cli.Report{Fields: fields, Text: text.String()}, err
	}
}

// notesOnKeptPolicy tells of a policy that would not serve a coding agent well.
func notesOnKeptPolicy() []string {
	policy, err := loader().Load(policyfile.ProjectFile)
	if err != nil {
		return []string{"the hook denies every call until that loads: " + err.Error()}
	}
	readsShellLines := func(tool string) bool { return len(policy.Map(tool, []byte(`{"command": "cat a"}`)).Targets) > 0 }
	if slices.ContainsFunc([]string{"Bash", "Shell", "run_shell_command"}, readsShellLines) {
		return nil
	}
	return []string{"it does not read an agent's shell lines; for the starter that does, move it away and run this again"}
}

// installHooks sets up every agent that it can, even if another's settings are broken.
func installHooks(agents []hook.Agent, text *cli.Page) ([]hook.Installation, error) {
	program := suggest.Program(programName)
	var installed []hook.Installation
	var failures error
	for _, agent := range agents {
		command := program + " hook"
		if agent != hook.ClaudeCode { // whose settings other agents load too
			command += " --agent " + string(agent)
		}
		done, err := hook.Install(".", agent, command)
		if err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		installed = append(installed, done)
		if done.Changed {
			text.Line("added the hook to %s", done.Path)
		} else {
			text.Line("%s has the hook already", done.Path)
		}
		text.Each("note", done.Notes...)
	}
	if failures != nil {
		return installed, &cli.Failure{Exit: cli.ExitInvalid, Err: failures, Hint: "that file was left as it is; mend it, and run this again"}
	}
	changed := func(done hook.Installation) bool { return done.Changed }
	if program != programName && slices.ContainsFunc(installed, changed) {
		text.Line("note: toolgate is not on your PATH, so the settings name it as %s; shorten that before you commit them", program)
	}
	text.Line("next: start a new session of the agent; %s log shows what it does", program)
	return installed, nil
}
