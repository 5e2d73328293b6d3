package packcmd

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// startOf returns a file's first bytes, or none.
func startOf(path string) []byte {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 128))
	return start
}

// IsProof reports whether a file starts as a proof does.
func IsProof(path string) bool {
	text, _ := textfile.UTF8(startOf(path))
	return bytes.Contains(text, []byte("c2sp.org/tlog-proof"))
}

// MeantAsProof reports whether a file to verify is a proof, however damaged, and not a seal.
func MeantAsProof(path string, trustGiven bool) bool {
	if bytes.HasPrefix(startOf(path), []byte("PK")) {
		return false
	}
	name := strings.ToLower(path)
	return IsProof(path) || strings.HasSuffix(name, ".tlog-proof") || trustGiven && !strings.HasSuffix(name, ".zip")
}

// VerifyProof checks a proof, and describes its record.
func VerifyProof(inv *cli.Invocation, path string, trust *evidence.Trust) (cli.Report, error) {
	file, err := textfile.Read(path, merkle.MaxProofBytes)
	if err != nil {
		return cli.Report{}, err
	}
	proof, err := trust.VerifyProof(file)
	if err != nil && trust == nil {
		hint := `give --trust FILE; the least such file has the lines "log VKEY" and "quorum none"`
		return cli.Report{}, &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: hint}
	}
	if err != nil {
		return cli.Report{}, fmt.Errorf("%s: %w", path, err)
	}
	return ReportProof(inv.Command+" ok: ", path, proof), nil
}

type proofFields struct {
	Path  string `json:"path"`
	Index int64  `json:"index"`
	*evidence.Checkpoint
	Call   *provenCall     `json:"call,omitzero"`
	Ending *session.Result `json:"ending,omitzero"`
}

// A provenCall is a call as "log" prints it, without the status, which a decision does not show.
type provenCall struct {
	ID            string            `json:"id"`
	At            time.Time         `json:"at"`
	Tool          string            `json:"tool"`
	Identity      string            `json:"identity"`
	Session       string            `json:"session"`
	Server        string            `json:"server"`
	Verdict       gate.Verdict      `json:"verdict"`
	ShadowVerdict gate.Verdict      `json:"shadow_verdict,omitempty"`
	ReasonCodes   []gate.Reason     `json:"reason_codes"`
	Message       string            `json:"message"`
	Shown         map[string]string `json:"shown"`
	ApprovedBy    []string          `json:"approved_by"`
	DeniedBy      string            `json:"denied_by"`
	Number        int64             `json:"number"`
	EventID       string            `json:"event_id"`
}

func newProvenCall(c *session.Call) *provenCall {
	return &provenCall{
		ID:            cmp.Or(c.CallID, c.Trace.EventID),
		At:            c.Trace.ObservedAt,
		Tool:          c.Trace.ToolName,
		Identity:      c.Identity,
		Session:       c.Session,
		Server:        c.Server,
		Verdict:       c.Trace.Verdict,
		ShadowVerdict: c.Trace.ShadowVerdict,
		ReasonCodes:   c.ReasonCodes,
		Message:       strings.Join(c.Messages, "\n"),
		Shown:         c.Shown,
		ApprovedBy:    c.ApprovedBy,
		DeniedBy:      c.DeniedBy,
		Number:        c.Number,
		EventID:       c.Trace.EventID,
	}
}

// ReportProof describes a proof, under a heading that the path follows.
func ReportProof(heading, path string, proof *evidence.Proof) cli.Report {
	fields := proofFields{Path: path, Index: proof.Index, Checkpoint: proof.Checkpoint, Ending: proof.Result}
	var text cli.Page
	text.Line("%s%s", heading, cli.Shown(path))
	if proof.Call != nil {
		fields.Call = newProvenCall(proof.Call)
		writeCall(&text, fields.Call)
	} else {
		writeEnding(&text, proof.Result)
	}
	text.Line("log: %s, record %d of %d", cli.Shown(proof.Checkpoint.Origin), proof.Index+1, proof.Checkpoint.Size)
	return cli.Report{Fields: fields, Text: text.String() + WitnessText(proof.Checkpoint)}
}

func writeCall(text *cli.Page, c *provenCall) {
	writeKnown(text, "call", c.ID)
	if c.EventID != c.ID {
		writeKnown(text, "event", c.EventID)
	}
	writeKnown(text, "number", strconv.FormatInt(c.Number, 10))
	writeKnown(text, "at", c.At.UTC().Format(time.RFC3339))
	writeKnown(text, "tool", c.Tool)
	writeKnown(text, "server", c.Server)
	writeKnown(text, "identity", c.Identity)
	writeKnown(text, "session", c.Session)
	for _, pointer := range slices.Sorted(maps.Keys(c.Shown)) {
		writeKnown(text, "argument", pointer+" = "+c.Shown[pointer])
	}
	writeKnown(text, "verdict", string(c.Verdict))
	writeKnown(text, "outside shadow mode", string(c.ShadowVerdict))
	writeKnown(text, "reasons", tidy.Join(c.ReasonCodes, ", "))
	for message := range strings.SplitSeq(c.Message, "\n") {
		writeKnown(text, "message", message)
	}
	text.Each("approved by", c.ApprovedBy...)
	writeKnown(text, "denied by", c.DeniedBy)
}

func writeEnding(text *cli.Page, r *session.Result) {
	writeKnown(text, "ending", string(r.Status))
	if r.EventID != "" {
		writeKnown(text, "of event", r.EventID)
	} else {
		writeKnown(text, "of call number", strconv.FormatInt(r.Call, 10))
	}
	writeKnown(text, "at", r.EndedAt.UTC().Format(time.RFC3339))
	writeKnown(text, "digest of the result", string(r.Digest))
}

func writeKnown(text *cli.Page, label, value string) {
	if value != "" {
		text.Each(label, value)
	}
}

// WitnessText says who is known to have cosigned a checkpoint.
func WitnessText(c *evidence.Checkpoint) string {
	var text cli.Page
	for _, witness := range c.Witnesses {
		text.Line("witness: %s, at %s", cli.Shown(witness.Name), witness.At.Format(time.RFC3339))
	}
	text.Each("cosignature that was not checked", c.Unchecked...)
	if text.Len() == 0 {
		text.Line("witnesses: none")
	}
	return text.String()
}

// TreeFailure gives an error of a log's tree its exit code and its advice.
func TreeFailure(err error) error {
	switch {
	case errors.Is(err, evidence.ErrNoQuorum):
		return &cli.Failure{Exit: cli.ExitDependency, Err: err, Hint: "the checkpoint is kept; try again once the witnesses answer"}
	case errors.Is(err, evidence.ErrForked), errors.Is(err, evidence.ErrLostHistory):
		return &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: "keep the evidence as it is, and find out whether it was rewritten, copied or restored from a backup"}
	case errors.Is(err, evidence.ErrNoRecord):
		return &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: `"toolgate log" lists the calls, with their ids and endings`}
	case errors.Is(err, session.ErrDamaged), errors.Is(err, merkle.ErrAltered):
		return &cli.Failure{Exit: cli.ExitVerification, Err: err, Hint: "keep the evidence as it is; an earlier seal may have the record"}
	}
	return err
}

// checkWitnessed holds verified seals to a trust file, if there is one.
func checkWitnessed(trust *evidence.Trust, seals ...*evidence.Seal) error {
	if trust == nil {
		return nil
	}
	for _, seal := range seals {
		if err := trust.VerifySeal(seal); err != nil {
			return fmt.Errorf("%s: %w", seal.Packs[0].Path, err)
		}
		// A witness compares only checkpoints of one origin.
		if origin := seals[0].Checkpoint.Origin; seal.Checkpoint.Origin != origin {
			return fmt.Errorf("%w: %s is of the origin %s and %s of %s, so no checkpoint shows that one continues the other",
				sign.ErrVerification, seals[0].Packs[0].Path, origin, seal.Packs[0].Path, seal.Checkpoint.Origin)
		}
	}
	return nil
}
