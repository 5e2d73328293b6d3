package session

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// VerifyOptions says what a verifier demands of a chain.
type VerifyOptions struct {
	// Options is what each runpack must pass.
	runpack.Options
	// Head, if given, must be the last checkpoint's digest. Only this, or the
	// journal beside the chain, shows that no checkpoints were cut off its end.
	Head canon.Digest
}

// A ChainReport is the outcome of verifying a chain.
type ChainReport struct {
	SessionID          string `json:"session_id"`
	RunID              string `json:"run_id"`
	CheckpointsChecked int    `json:"checkpoints_checked"`
	// Head is the last checkpoint's digest.
	Head canon.Digest `json:"head"`
	// LinkageErrors are faults in how the checkpoints follow each other and the journal.
	LinkageErrors []string `json:"linkage_errors,omitempty"`
	// CheckpointErrors are faults in their runpacks.
	CheckpointErrors []string `json:"checkpoint_errors,omitempty"`
	// Runpacks are the files that were checked, in the order of the checkpoints.
	Runpacks []string `json:"-"`
}

// VerifyChain checks a chain file's links and every checkpoint's runpack, and if
// the journal is beside it (X.jsonl for X_chain.json), that the two agree. The
// error is nil only if all of that holds. It matches [sign.ErrVerification], and
// comes with the report, unless the file is no chain at all.
func VerifyChain(path string, opts VerifyOptions) (*ChainReport, error) {
	chain, err := loadCurrentChain(path)
	if errors.Is(err, canon.ErrAmbiguous) {
		err = fmt.Errorf("%w: %w", sign.ErrVerification, err)
	}
	if err != nil {
		return nil, err
	}
	r := &ChainReport{SessionID: chain.SessionID, RunID: chain.RunID}
	events := new(witness)
	if stem, ok := strings.CutSuffix(path, chainSuffix); ok {
		chain = r.compare(chain, path, stem+".jsonl", events)
	}
	r.CheckpointsChecked, r.Head = len(chain.Checkpoints), chain.Head()
	if head := tidy.Lower(opts.Head); head != "" && head != r.Head {
		r.LinkageErrors = append(r.LinkageErrors, "the last checkpoint is not the expected head")
	}
	var previous Checkpoint
	for _, c := range chain.Checkpoints {
		r.LinkageErrors = append(r.LinkageErrors, c.faults(&chain.Header, previous.Index, previous.SequenceEnd, previous.Digest)...)
		file, err := c.verify(filepath.Dir(path), opts.Options, events)
		if err != nil {
			r.CheckpointErrors = append(r.CheckpointErrors, err.Error())
		}
		r.Runpacks, previous = append(r.Runpacks, file), c
	}
	if faults := slices.Concat(r.LinkageErrors, r.CheckpointErrors); len(faults) > 0 {
		return r, fmt.Errorf("%s: %w: %s", path, sign.ErrVerification, faults[0])
	}
	return r, nil
}

// loadCurrentChain takes the journal's word for a chain that was caught while it grew.
func loadCurrentChain(path string) (*Chain, error) {
	chain, err := LoadChain(path)
	stem, named := strings.CutSuffix(path, chainSuffix)
	if err == nil || !named {
		return chain, err
	}
	if isBehind(path) {
		at, err := scanFile(stem+".jsonl", nil)
		if err == nil && at.checkpointCount > 0 {
			return at.chain(), nil
		}
	}
	return LoadChain(path) // its writer may have finished since
}

// hasReached reports whether a chain file has by now got the journal's last checkpoint.
func hasReached(path string, at *position) bool {
	chain, err := loadCurrentChain(path)
	n := len(at.checkpoints)
	return err == nil && len(chain.Checkpoints) >= n && chain.Checkpoints[n-1].Digest == at.head
}

// compare reads the journal beside a chain, and returns the chain to verify.
func (r *ChainReport) compare(chain *Chain, path, journal string, events *witness) *Chain {
	at, err := scanFile(journal, events.see)
	if errors.Is(err, fs.ErrNotExist) {
		return chain
	}
	if err != nil {
		r.LinkageErrors = append(r.LinkageErrors, "the journal beside the chain cannot be read: "+err.Error())
		return chain
	}
	same := func(a, b []Checkpoint) bool {
		return slices.EqualFunc(a, b, func(a, b Checkpoint) bool { return a.Digest == b.Digest })
	}
	// A checkpoint that is under way, or was interrupted, is in the journal first.
	if n := len(chain.Checkpoints); n < len(at.checkpoints) && same(chain.Checkpoints, at.checkpoints[:n]) {
		if isBehind(path) || hasReached(path, at) {
			chain.Checkpoints = append(chain.Checkpoints, at.checkpoints[n:]...)
		}
	}
	if !chain.sameSession(&at.header.Header) || !same(chain.Checkpoints, at.checkpoints) {
		r.LinkageErrors = append(r.LinkageErrors, fmt.Sprintf("the chain is not that of %s, which has %d checkpoints", journal, len(at.checkpoints)))
	}
	return chain
}

// verify checks a checkpoint's runpack, and the events that are still in the journal against it.
func (c *Checkpoint) verify(dir string, opts runpack.Options, events *witness) (path string, err error) {
	if path, err = locate(dir, c.RunpackPath); err == nil {
		err = c.verifyAt(path, opts, events)
	}
	if err != nil {
		return path, fmt.Errorf("checkpoint %d: %w", c.Index, err)
	}
	return path, nil
}

func (c *Checkpoint) verifyAt(path string, opts runpack.Options, events *witness) error {
	run, err := runpack.OpenFile(path, opts)
	if err != nil {
		return err
	}
	defer run.Close()
	switch count := c.SequenceEnd - c.SequenceStart + 1; {
	case run.Manifest.ManifestDigest != c.ManifestDigest:
		return fmt.Errorf("%s is not the runpack that was recorded", path)
	case run.Manifest.RunID != c.runpackID():
		return fmt.Errorf("%s is of another run or checkpoint", path)
	case int64(run.Summary.Intents) != count:
		return fmt.Errorf("%s has %d intents for %d events", path, run.Summary.Intents, count)
	}
	return events.check(c, run)
}

// Runpack returns the file of the checkpoint with that index, or of the last for 0.
func (r *ChainReport) Runpack(index int) (path string, found int, err error) {
	if index = cmp.Or(index, len(r.Runpacks)); index < 1 || index > len(r.Runpacks) {
		return "", 0, fmt.Errorf("the chain has checkpoints 1 to %d, and none numbered %d", len(r.Runpacks), index)
	}
	return r.Runpacks[index-1], index, nil
}
