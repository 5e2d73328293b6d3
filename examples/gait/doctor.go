package main

import (
	"flag"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/doctor"
)

func examine(flags *flag.FlagSet) cli.Action {
	opts := doctor.Options{SigningKey: signingFlags(flags), PublicKey: cli.KeyFlag(flags, "public-key", "the trusted public keys")}
	flags.StringVar(&opts.Workdir, "workdir", ".", "`folder` to examine")
	flags.StringVar(&opts.OutputDir, "output-dir", "./"+outDir, "`folder` for evidence, within --workdir unless absolute")
	flags.BoolVar(&opts.Production, "production-readiness", false, "also hold .gait/config.yaml to production settings")
	brief := flags.Bool("summary", false, "show only the checks that did not pass")
	return func(*cli.Invocation) (cli.Report, error) {
		result := doctor.Examine(opts)
		result.SummaryMode = *brief
		text := doctorText(result)
		if result.NonFixable {
			return cli.Finding(false, cli.ExitDependency, result, text), nil
		}
		unready := opts.Production && result.Status == doctor.Fail
		return cli.Finding(!unready, cli.ExitVerification, result, text), nil
	}
}

func doctorText(result doctor.Result) *cli.Page {
	var listed []doctor.Check
	for _, check := range result.Checks {
		if !result.SummaryMode || check.Status != doctor.Pass {
			listed = append(listed, check)
		}
	}
	text := new(cli.Page)
	text.Line("%s", result.Summary)
	text.Table(len(listed), func(i int) []string {
		return []string{string(listed[i].Status), listed[i].Name, listed[i].Message}
	})
	text.Each("fix", result.Fixes...)
	return text
}
