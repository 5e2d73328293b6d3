package main

import (
	"context"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
)

func seal(flags *flag.FlagSet) action {
	key := homeflags.DeclareKey(flags)
	dir := flags.String("evidence", "", "the `folder` that the proxy was given")
	out := flags.String("out", "", "the pack's `file`")
	var opts evidence.SealOptions
	flags.BoolVar(&opts.Force, "force", false, "replace a file that the new seal does not hold whole")
	return func(ctx context.Context, _, _ []string) error {
		if err := require(flags, "evidence", "out"); err != nil {
			return err
		}
		signer, publicFile, err := key.Load()
		if err != nil {
			return err
		}
		sealed, err := evidence.SealDir(ctx, *dir, *out, signer, opts)
		if err != nil {
			return err
		}
		for _, p := range sealed.Packs {
			fmt.Println("sealed", p.Path)
		}
		if sealed.CallsBefore > 0 {
			fmt.Printf("the first %d calls were pruned, and are not included\n", sealed.CallsBefore)
		}
		if publicFile != "" {
			fmt.Println("public key:", publicFile)
		}
		return nil
	}
}
