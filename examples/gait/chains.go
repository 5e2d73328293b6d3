package main

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"strconv"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/packcmd"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
)

func verifyChain(flags *flag.FlagSet) cli.Action {
	named := flags.String("chain", "", "`file` of the chain")
	head := flags.String("expect-head", "", "`digest` that the last checkpoint must have")
	signatures := packcmd.DeclareSignatureFlags(flags)
	return func(inv *cli.Invocation) (cli.Report, error) {
		path, err := inv.Operand(*named, "chain")
		if err != nil {
			return cli.Report{}, err
		}
		opts, err := signatures.Options()
		if err != nil {
			return cli.Report{}, err
		}
		found, err := cli.Watch(inv, path, opts, func(path string, opts runpack.Options) (*session.ChainReport, error) {
			return session.VerifyChain(path, session.VerifyOptions{Options: opts, Head: canon.Digest(*head)})
		})
		if found == nil {
			return cli.Report{}, err
		}
		var text cli.Page
		if err == nil {
			text.Line("verify session-chain ok: %s (%d checkpoints)\nhead: %s", path, found.CheckpointsChecked, found.Head)
		} else {
			text.Line("verify session-chain FAILED: %s", path)
		}
		text.Each("fault", slices.Concat(found.LinkageErrors, found.CheckpointErrors)...)
		if len(opts.Keys) == 0 {
			text.Line("signatures: not checked; give --public-key to learn who made it")
		}
		return cli.Finding(err == nil, cli.ExitVerification, struct {
			Path string `json:"chain_path"`
			*session.ChainReport
		}{path, found}, &text), nil
	}
}

func inspectChain(path string) (cli.Report, error) {
	chain, err := session.LoadChain(path)
	if err != nil {
		return cli.Report{}, err
	}
	type entry struct {
		Index    int          `json:"checkpoint_index"`
		Runpack  string       `json:"runpack_path"`
		Start    int64        `json:"sequence_start"`
		End      int64        `json:"sequence_end"`
		Digest   canon.Digest `json:"checkpoint_digest"`
		Previous canon.Digest `json:"prev_checkpoint_digest,omitempty"`
	}
	var entries []entry
	for _, c := range chain.Checkpoints {
		entries = append(entries, entry{c.Index, c.RunpackPath, c.SequenceStart, c.SequenceEnd, c.Digest, c.PrevDigest})
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.Index, b.Index) })
	var text cli.Page
	text.Line("session %s of run %s: %d checkpoints, not verified", cli.Shown(chain.SessionID), cli.Shown(chain.RunID), len(entries))
	text.Table(len(entries), func(i int) []string {
		e := entries[i]
		return []string{strconv.Itoa(e.Index), fmt.Sprintf("events %d to %d", e.Start, e.End), e.Runpack}
	})
	return cli.Report{Text: text.String(), Fields: struct {
		Type        string  `json:"artifact_type"`
		RunID       string  `json:"run_id"`
		SessionID   string  `json:"session_id"`
		Path        string  `json:"path"`
		Count       int     `json:"checkpoint_count"`
		Checkpoints []entry `json:"checkpoints"`
	}{"session_chain", chain.RunID, chain.SessionID, path, len(entries), entries}}, nil
}
