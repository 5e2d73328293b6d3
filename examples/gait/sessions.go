package main

import (
	"cmp"
	"errors"
	"flag"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
)

func sessionCommands() []cli.Command {
	row := func(operation, summary string, setup func(*flag.FlagSet) journalAction) cli.Command {
		return cli.Command{Name: "run session " + operation, Summary: summary, Setup: withJournal(setup), Always: struct {
			Operation string `json:"operation"`
		}{operation}}
	}
	return []cli.Command{
		row("start", "Start a session's journal, or find it started.", sessionStart),
		row("append", "Add a decision to a journal.", sessionAppend),
		row("status", "Check a journal and sum it up.", sessionStatus),
		row("checkpoint", "Put a journal's new events into a runpack, and link it into the chain.", sessionCheckpoint),
		row("compact", "Drop the events that checkpoints hold.", sessionCompact),
		{Name: "verify session-chain", Operands: "[CHAIN]", Summary: "Check a session's checkpoints and their runpacks, offline.", Setup: verifyChain},
	}
}

// A journalCall is one command on a journal, and its answer.
type journalCall struct {
	opts session.Options
	text cli.Page

	Journal    string              `json:"journal"`
	Status     *session.Status     `json:"status,omitzero"`
	Event      *session.Event      `json:"event,omitzero"`
	Checkpoint *session.Checkpoint `json:"checkpoint,omitzero"`
	ChainPath  string              `json:"chain_path,omitempty"`
	Compaction *session.Compaction `json:"compaction,omitzero"`
	Warnings   []string            `json:"warnings,omitempty"`
}

type journalAction func(*journalCall) error

func withJournal(setup func(*flag.FlagSet) journalAction) func(*flag.FlagSet) cli.Action {
	return func(flags *flag.FlagSet) cli.Action {
		path := flags.String("journal", "", "`file` of the journal")
		act := setup(flags)
		return func(*cli.Invocation) (cli.Report, error) {
			opts, err := session.OptionsFromEnv(os.Getenv)
			if err != nil {
				return cli.Report{}, err
			}
			call := &journalCall{Journal: tidy.Trim(*path), opts: opts}
			call.opts.Warn = func(message string) { call.Warnings = append(call.Warnings, message) }
			if err := cmp.Or(cli.Require(flags, "journal"), cli.Confined("journal", call.Journal)); err != nil {
				return cli.Report{}, err
			}
			if err := act(call); err != nil {
				return cli.Report{}, journalFailure(err)
			}
			call.text.Each("warning", call.Warnings...)
			return cli.Report{Fields: call, Text: call.text.String()}, nil
		}
	}
}

func journalFailure(err error) error {
	if errors.Is(err, session.ErrLocked) {
		return &cli.Failure{Exit: cli.ExitInternal, Err: err, Hint: "try again, or raise GAIT_SESSION_LOCK_TIMEOUT"}
	}
	if errors.Is(err, session.ErrDamaged) {
		// These commands take a journal as input, and verify nothing.
		return &cli.Failure{Exit: cli.ExitInvalid, Err: err}
	}
	return err
}

func (c *journalCall) open() (*session.Journal, error) {
	j, err := session.Open(c.Journal, c.opts)
	if err != nil {
		return nil, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `start one with "gait run session start"`}
	}
	return j, nil
}

func (c *journalCall) sumUp(j *session.Journal) error {
	s, err := j.Status()
	c.Status = &s
	c.text.Line("session %s of run %s: %d events, %d checkpoints, last sequence %d", cli.Shown(s.SessionID), cli.Shown(s.RunID), s.EventCount, s.CheckpointCount, s.LastSequence)
	return err
}

func sessionStart(flags *flag.FlagSet) journalAction {
	sessionID := flags.String("session-id", "", "`id` of the session")
	runID := flags.String("run-id", "", "`id` of its run")
	return func(c *journalCall) error {
		if err := cli.Require(flags, "session-id", "run-id"); err != nil {
			return err
		}
		j, err := session.Start(c.Journal, *sessionID, *runID, c.opts)
		if err != nil {
			return err
		}
		return c.sumUp(j)
	}
}

func sessionStatus(*flag.FlagSet) journalAction {
	return func(c *journalCall) error {
		j, err := c.open()
		if err != nil {
			return err
		}
		return c.sumUp(j)
	}
}

func sessionAppend(flags *flag.FlagSet) journalAction {
	var e session.Event
	flags.StringVar(&e.ToolName, "tool", "", "`name` of the tool")
	flags.StringVar((*string)(&e.Verdict), "verdict", "", "`verdict`: allow, block, dry_run or require_approval")
	flags.StringVar(&e.IntentID, "intent-id", "", "`id` of the call")
	flags.StringVar(&e.TraceID, "trace-id", "", "`id` of its trace")
	flags.StringVar(&e.TracePath, "trace-path", "", "`file` of its trace")
	flags.StringVar((*string)(&e.IntentDigest), "intent-digest", "", "`digest` of the intent")
	flags.StringVar((*string)(&e.PolicyDigest), "policy-digest", "", "`digest` of the policy")
	reasons := cli.ListFlag(flags, "reason-codes", "comma-separated `reasons`")
	violations := cli.ListFlag(flags, "violations", "comma-separated `violations`")
	return func(c *journalCall) error {
		if err := cli.Require(flags, "tool", "verdict"); err != nil {
			return err
		}
		j, err := c.open()
		if err != nil {
			return err
		}
		e.ReasonCodes = tidy.Convert[gate.Reason](tidy.CSV(*reasons))
		e.Violations = tidy.Convert[gate.Violation](tidy.CSV(*violations))
		stored, err := j.Append(e)
		c.Event = &stored
		c.text.Line("event %d: %s %s", stored.Sequence, cli.Shown(stored.ToolName), stored.Verdict)
		return err
	}
}

func sessionCheckpoint(flags *flag.FlagSet) journalAction {
	out := flags.String("out", "", "`file` for the runpack")
	chainOut := flags.String("chain-out", "", "`file` for a copy of the chain")
	key := signingFlags(flags)
	return func(c *journalCall) (err error) {
		path := tidy.Trim(*out)
		opts := session.CheckpointOptions{ChainCopy: tidy.Trim(*chainOut)}
		if err := cmp.Or(cli.Require(flags, "out"), cli.Confined("out", path), cli.Confined("chain-out", opts.ChainCopy)); err != nil {
			return err
		}
		opts.Signer, c.Warnings, err = key.Optional()
		if err != nil {
			return err
		}
		j, err := c.open()
		if err != nil {
			return err
		}
		c.Checkpoint, err = j.Checkpoint(path, opts)
		if err != nil {
			return err
		}
		c.ChainPath = filepath.Clean(cmp.Or(opts.ChainCopy, j.ChainPath()))
		cp := c.Checkpoint
		c.text.Line("checkpoint %d: events %d to %d in %s\nchain: %s\nhead: %s", cp.Index, cp.SequenceStart, cp.SequenceEnd, cp.RunpackPath, c.ChainPath, cp.Digest)
		return nil
	}
}

func sessionCompact(flags *flag.FlagSet) journalAction {
	var opts session.CompactOptions
	flags.StringVar(&opts.Out, "out", "", "`file` to write, in place of the journal")
	flags.BoolVar(&opts.DryRun, "dry-run", false, "check and report, and write nothing")
	return func(c *journalCall) error {
		opts.Out = tidy.Trim(opts.Out)
		if err := cli.Confined("out", opts.Out); err != nil {
			return err
		}
		j, err := c.open()
		if err != nil {
			return err
		}
		r, err := j.Compact(opts)
		c.Compaction = &r
		c.text.Line("%s: %d events to %d, %d bytes to %d", r.OutputPath, r.EventsBefore, r.EventsAfter, r.BytesBefore, r.BytesAfter)
		if r.DryRun {
			c.text.Line("dry run: nothing was written")
		}
		return err
	}
}
