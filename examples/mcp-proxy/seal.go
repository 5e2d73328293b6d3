package main

import (
	"context"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
)

func seal(flags *flag.FlagSet) action {
	key := homeflags.DeclareKey(flags)
	recorded := homeflags.DeclareEvidence(flags)
	flags.Lookup("evidence").Usage = "the `place` that the proxy was given: a folder or a postgres:// URL"
	var sealing packcmd.Sealing
	sealing.DeclareFlags(flags)
	flags.StringVar(&sealing.Out, "out", "", "the pack's `file`")
	return func(ctx context.Context, _, _ []string) error {
		if err := require(flags, "evidence", "out"); err != nil {
			return err
		}
		signer, publicFile, err := key.Load()
		if err != nil {
			return err
		}
		place, err := recorded.Open(ctx)
		if err != nil {
			return err
		}
		defer place.Close()
		sealing.Log = place.Log()
		sealing.Signer = signer
		sealed, err := sealing.Write(ctx)
		if err != nil {
			return err
		}
		for _, p := range sealed.Packs {
			fmt.Println("sealed", p.Path)
		}
		if sealed.CallsBefore > 0 && sealing.After == "" && sealing.Options.FromSegment == 0 {
			fmt.Printf("the first %d calls were pruned, and are not included\n", sealed.CallsBefore)
		}
		if publicFile != "" {
			fmt.Println("public key:", publicFile)
		}
		return nil
	}
}
