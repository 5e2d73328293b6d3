package main

import (
	"flag"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/suggest"
)

func initCommands() []cli.Command {
	return []cli.Command{
		{Name: "init", Summary: "Write a commented toolgate.yaml here, unless there is one.", Setup: initProject},
	}
}

type initFields struct {
	Path    string `json:"policy_path"`
	Written bool   `json:"written"`
}

func initProject(*flag.FlagSet) cli.Action {
	return func(*cli.Invocation) (cli.Report, error) {
		written, err := policyfile.WriteStarter(policyfile.ProjectFile)
		if err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		if written {
			text.Line("wrote %s", policyfile.ProjectFile)
		} else {
			text.Line("kept the %s that is here", policyfile.ProjectFile)
		}
		text.Line("next: edit it, then run %s check", suggest.Program(programName))
		return cli.Report{Fields: initFields{Path: policyfile.ProjectFile, Written: written}, Text: text.String()}, nil
	}
}
