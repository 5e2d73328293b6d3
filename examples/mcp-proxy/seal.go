package main

import (
	"context"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/evidence"
)

func seal(flags *flag.FlagSet) action {
	key := newKeyFlag(flags)
	dir, out := flags.String("evidence", "", "the `folder` that the proxy was given"), flags.String("out", "", "the pack's `file`")
	return func(ctx context.Context, _, _ []string) error {
		if err := require(flags, "evidence", "out"); err != nil {
			return err
		}
		signer, err := key.load()
		if err != nil {
			return err
		}
		sealed, err := evidence.SealDir(ctx, *dir, *out, signer, evidence.SealOptions{})
		if err != nil {
			return err
		}
		for _, p := range sealed.Packs {
			fmt.Println("sealed", p.Path)
		}
		if key.public != "" {
			fmt.Println("public key:", key.public)
		}
		return nil
	}
}
