package regress

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/trace"
)

// An ArtifactType is what a [Capture] points at.
type ArtifactType string

// The kinds of artifact.
const (
	ArtifactRunpack ArtifactType = "runpack"
	ArtifactTrace   ArtifactType = "trace"
)

// A Capture is a receipt that points at evidence which was sound when the
// receipt was made. It holds no copy, so the evidence is verified again on use.
type Capture struct {
	// SchemaID is "gait.capture.receipt".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// OK is true in every receipt that is stored.
	OK bool `json:"ok"`
	// From is the source as the user named it.
	From string `json:"from"`
	// ArtifactType is the kind of evidence.
	ArtifactType ArtifactType `json:"artifact_type"`
	// ArtifactPath is its file.
	ArtifactPath string `json:"artifact_path"`
	// SessionChainPath is the chain, when the runpack is a checkpoint.
	SessionChainPath string `json:"session_chain_path,omitempty"`
	// RunID is the run's, or the session's for a checkpoint.
	RunID string `json:"run_id,omitempty"`
	// OutputPath is where the receipt was saved.
	OutputPath string `json:"output_path"`
}

func newCapture(from string, kind ArtifactType, path string) *Capture {
	return &Capture{SchemaID: CaptureSchemaID, SchemaVersion: wire.SchemaVersion, OK: true, From: from, ArtifactType: kind, ArtifactPath: path}
}

// CaptureRun verifies the runpack that from stands for, and returns its receipt.
func CaptureRun(from string, src Source, opts runpack.Options) (*Capture, error) {
	report, err := runpack.VerifyFile(src.Path, opts)
	if err != nil {
		return nil, err
	}
	c := newCapture(from, ArtifactRunpack, src.Path)
	c.SessionChainPath, c.RunID = src.SessionChain, cmp.Or(src.SessionRunID, report.RunID)
	return c, nil
}

// CaptureTrace returns the receipt of a well-formed trace. Its signature is not checked.
func CaptureTrace(path string) (*Capture, error) {
	t, err := trace.Load(path)
	if err != nil {
		return nil, err
	}
	if !t.ArgsDigest.Valid() || !t.IntentDigest.Valid() || !t.PolicyDigest.Valid() {
		return nil, fmt.Errorf("%s: the trace's digests must be in lower case", path)
	}
	return newCapture(path, ArtifactTrace, path), nil
}

// Save writes the receipt, replacing the file atomically, and notes where.
func (c *Capture) Save(path string) error {
	c.OutputPath = path
	return save(path, c)
}

// ErrNotCapture is the error of [LoadCapture] for JSON of another kind.
var ErrNotCapture = errors.New("not a capture receipt")

// LoadCapture reads a receipt.
func LoadCapture(path string) (*Capture, error) {
	return load(path, func(c *Capture) error {
		if c.SchemaID != CaptureSchemaID {
			return ErrNotCapture
		}
		if err := wire.OneOf(c.ArtifactType, ArtifactRunpack, ArtifactTrace); err != nil {
			return fmt.Errorf("artifact_type: %w", err)
		}
		if tidy.Trim(c.ArtifactPath) == "" {
			return errors.New("artifact_path is required")
		}
		return wire.CheckSchema(c.SchemaID, c.SchemaVersion, CaptureSchemaID)
	})
}

// Run returns the chain or the runpack to make a fixture from.
func (c *Capture) Run() (path string, err error) {
	if c.ArtifactType != ArtifactRunpack {
		return "", fmt.Errorf("the receipt is of a %s, and a fixture needs a run", c.ArtifactType)
	}
	return cmp.Or(c.SessionChainPath, c.ArtifactPath), nil
}
