package main

import (
	"flag"
	"path/filepath"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/internal/tidy"
)

func packSeal(flags *flag.FlagSet) cli.Action {
	var sealing packcmd.Sealing
	sealing.DeclareFlags(flags)
	from := flags.String("from", "", "evidence `folder` of a Guard, a hook or a proxy")
	out := flags.String("out", filepath.Join(outDir, "seal.zip"), "`file` to write; a long log continues in NAME.part2.zip and so on")
	key := signingFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		dir, err := inv.Operand(*from, "evidence folder")
		if err != nil {
			return cli.Report{}, err
		}
		sealing.Log = evidence.FolderLog(dir)
		sealing.Signer, sealing.Warnings, err = key.Optional()
		if err != nil {
			return cli.Report{}, err
		}
		sealing.Out = tidy.Trim(*out)
		return packcmd.Seal(inv, sealing)
	}
}
