package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/session"
)

func treeCommands() []cli.Command {
	return []cli.Command{
		{Name: "checkpoint", Summary: "Sign the state of the recorded calls, and have witnesses cosign it.", Setup: checkpoint},
		{Name: "prove", Operands: "CALL", Summary: "Write a proof of one call, which discloses no other.", Setup: prove},
		{Name: "prune", Summary: "Remove old records. Later checkpoints and proofs still hold.", Setup: prune},
	}
}

// treeFlags are those of every command that works on a log's tree.
type treeFlags struct {
	key        *homeflags.Key
	recorded   *homeflags.Evidence
	checkpoint *homeflags.Checkpoint
}

func declareTreeFlags(flags *flag.FlagSet) treeFlags {
	return treeFlags{
		key:        homeflags.DeclareKey(flags),
		recorded:   homeflags.DeclareEvidence(flags),
		checkpoint: homeflags.DeclareCheckpoint(flags),
	}
}

// A treeAction is a command's work, once its flags have been turned into a tree.
type treeAction func(context.Context, *evidence.Tree, evidence.CheckpointOptions) (cli.Report, error)

func (f treeFlags) run(inv *cli.Invocation, action treeAction) (cli.Report, error) {
	ctx := context.Background()
	signer, _, err := f.key.Load()
	if err != nil {
		return cli.Report{}, err
	}
	opts, err := f.checkpoint.Options(signer, inv.Stderr)
	if err != nil {
		return cli.Report{}, err
	}
	place, err := f.recorded.Open(ctx)
	if err != nil {
		return cli.Report{}, err
	}
	defer place.Close()
	info, err := os.Stat(place.Path)
	if err == nil && !info.IsDir() {
		return cli.Report{}, fmt.Errorf("--evidence %s is a file; this command needs the folder or the database itself", place)
	}
	report, err := action(ctx, place.Tree(), opts)
	return report, packcmd.TreeFailure(err)
}

func checkpoint(flags *flag.FlagSet) cli.Action {
	where := declareTreeFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		return where.run(inv, func(ctx context.Context, tree *evidence.Tree, opts evidence.CheckpointOptions) (cli.Report, error) {
			if err := startDefaultLog(where.recorded); err != nil {
				return cli.Report{}, err
			}
			c, err := tree.Checkpoint(ctx, opts)
			if c == nil {
				return cli.Report{}, err
			}
			// When the witnesses fail, the vkey is what their operators need.
			text := c.Note + "\nvkey: " + c.VKey + "\n" + packcmd.WitnessText(c)
			return cli.Report{Fields: c, Text: text}, err
		})
	}
}

// startDefaultLog lets a new user get the vkey before the first call. A folder that was named must be there.
func startDefaultLog(recorded *homeflags.Evidence) error {
	if recorded.Given() {
		return nil
	}
	dir, err := homeflags.EvidenceDir()
	if err != nil {
		return err
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	log, err := session.OpenLog(dir, session.LogOptions{})
	if err != nil {
		return err
	}
	return log.Close()
}

func prove(flags *flag.FlagSet) cli.Action {
	where := declareTreeFlags(flags)
	out := flags.String("out", "", "the `file` to write, such as call.tlog-proof")
	ending := flags.Bool("ending", false, "prove how the call ended, in place of its decision")
	return func(inv *cli.Invocation) (cli.Report, error) {
		id, err := inv.Operand("", `call, by an id from "toolgate log"`)
		if err != nil {
			return cli.Report{}, err
		}
		if err := cli.Require(flags, "out"); err != nil {
			return cli.Report{}, err
		}
		return where.run(inv, func(ctx context.Context, tree *evidence.Tree, opts evidence.CheckpointOptions) (cli.Report, error) {
			makeProof := tree.Prove
			if *ending {
				makeProof = tree.ProveEnding
			}
			proof, err := makeProof(ctx, strings.TrimSpace(id), opts)
			if err != nil {
				return cli.Report{}, err
			}
			if err := checkProofPlace(*out); err != nil {
				return cli.Report{}, err
			}
			if err := durable.WriteFile(*out, proof.File); err != nil {
				return cli.Report{}, err
			}
			if proof.Call != nil && proof.Call.Raw != nil {
				opts.Warn(errors.New("the call was recorded with raw capture, so the proof holds its arguments"))
			}
			return packcmd.ReportProof("proof: ", *out, proof), nil
		})
	}
}

// checkProofPlace lets a proof replace only another, since a slip could name the trust file or the tree.
func checkProofPlace(path string) error {
	info, err := os.Stat(path)
	isOther := err == nil && info.Mode().IsRegular() && info.Size() > 0 && !packcmd.IsProof(path)
	if isOther {
		return fmt.Errorf("%s exists and is no proof; name another file with --out", path)
	}
	return nil
}
