package runpack

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// ErrDuplicateEntry is in the chain of the error for an archive with two
// entries of one name.
var ErrDuplicateEntry = archive.ErrDuplicate

// Limits bounds an archive; past one, the error matches [canon.ErrLimit]. Stated
// sizes are judged before anything is inflated, and enforced while it is. A
// field that is not positive takes its default.
type Limits struct {
	// MaxEntryBytes is what one entry may inflate to: 100 MiB. An entry may hold
	// one intent, result or receipt for every 64 of these bytes.
	MaxEntryBytes int64
	// MaxTotalBytes is what all may inflate to, a pack's runpack included: 512 MiB.
	MaxTotalBytes int64
	// MaxEntries is how many there may be: 10,000.
	MaxEntries int
	// MaxRecordBytes is the size of one line, timeline item, receipt or manifest: 10 MiB.
	MaxRecordBytes int
}

// OrDefault returns l with the defaults filled in.
func (l Limits) OrDefault() Limits { return Limits(archive.Limits(l).OrDefault()) }

// Options says what a reader demands of an archive.
type Options struct {
	// Keys are the trusted keys. With any, one of them must have signed.
	Keys sign.KeySet
	// RequireSignature demands that even when Keys is empty, so that a key set
	// which failed to load verifies nothing.
	RequireSignature bool
	// Limits bound the archive.
	Limits Limits
	// Progress is told how many bytes have been checked, of how many, one call at
	// a time, from any goroutine. In a pack the total grows once, when its runpack is reached.
	Progress func(done, total int64)
}

// A Report is the outcome of verifying a runpack.
type Report struct {
	// RunID is the manifest's.
	RunID string `json:"run_id"`
	// ManifestDigest is the one that the manifest states.
	ManifestDigest canon.Digest `json:"manifest_digest"`
	Findings
}

// Footer is [Manifest.Footer] for a runpack that someone else made. The footer
// holds a command to run, so a run id with anything but ASCII letters, digits,
// "_" and "-" is an error.
func (r *Report) Footer() (string, error) {
	const plain = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
	if strings.Trim(r.RunID, plain) != "" {
		return "", fmt.Errorf("run id \"%s\" has characters that a ticket footer cannot hold", rfc8785.Shorten(r.RunID))
	}
	return (&Manifest{RunID: r.RunID, ManifestDigest: r.ManifestDigest}).Footer(), nil
}

// Verify checks a runpack's layout, hashes, signatures and records, in memory
// that does not grow with the run. The error is nil only if all of them hold.
// It matches [sign.ErrVerification] unless the input is no runpack at all, or it
// is [ErrContextMissing]. The report comes with an error too, whenever the
// entries could be hashed.
func Verify(r io.ReaderAt, size int64, opts Options) (*Report, error) {
	p := new(Runpack)
	err := p.verify(r, size, opts)
	return p.Report, err
}

// VerifyFile is [Verify] for the file at path.
func VerifyFile(path string, opts Options) (*Report, error) {
	return archive.WithFile(path, opts, Verify)
}

// Open verifies a runpack as [Verify] does, and returns it for reading.
func Open(r io.ReaderAt, size int64, opts Options) (*Runpack, error) {
	p := new(Runpack)
	if err := p.verify(r, size, opts); err != nil {
		return nil, err
	}
	return p, nil
}

// OpenFile is [Open] for the file at path. Close the result.
func OpenFile(path string, opts Options) (*Runpack, error) {
	p, file, err := archive.OpenFile(path, opts, Open)
	if err == nil {
		p.file = file
	}
	return p, err
}

func (p *Runpack) verify(r io.ReaderAt, size int64, opts Options) (err error) {
	if p.zip, err = archive.Open(r, size, archive.Limits(opts.Limits)); err != nil {
		return err
	}
	audit, err := p.readManifest()
	if err != nil {
		return err
	}
	audit.Keys, audit.RequireSignature, audit.Progress = opts.Keys, opts.RequireSignature, opts.Progress
	findings, err := archive.Check[Mismatch, SignatureStatus](p.zip, audit)
	if findings == nil {
		return err
	}
	p.Report = &Report{RunID: p.Manifest.RunID, ManifestDigest: p.Manifest.ManifestDigest, Findings: Findings(*findings)}
	if err != nil {
		return err
	}
	if p.Run.RunID != p.Manifest.RunID {
		return archive.Refuse(archive.In(RunPath, fmt.Errorf("it is of run \"%s\", but the manifest is of \"%s\"",
			rfc8785.Shorten(p.Run.RunID), rfc8785.Shorten(p.Manifest.RunID))))
	}
	p.Summary.ContextSetDigest, p.Summary.ContextEvidenceMode = p.refs.ContextSetDigest, p.refs.ContextEvidenceMode
	p.Summary.Entries, p.Summary.Bytes = len(p.zip.Entries), p.zip.Size
	return archive.In(RefsPath, p.refs.checkEvidence())
}

// readManifest returns what the archive must hold according to its manifest.
func (p *Runpack) readManifest() (audit archive.Audit, err error) {
	m := &p.Manifest
	if audit.Manifest, err = p.zip.ReadManifest(ManifestPath, "manifest_digest", m); err != nil {
		return audit, err
	}
	if err := wire.CheckSchema(m.SchemaID, m.SchemaVersion, ManifestSchemaID); err != nil {
		return audit, archive.In(ManifestPath, err)
	}
	if tidy.Trim(m.RunID) == "" {
		return audit, archive.In(ManifestPath, errors.New("run_id is empty"))
	}
	if actual := audit.Manifest.Self; tidy.Lower(m.ManifestDigest) != actual {
		audit.Mismatches = []archive.Mismatch{{Path: ManifestPath, Expected: m.ManifestDigest, Actual: actual}}
	}
	for _, f := range m.Files {
		audit.Declared = append(audit.Declared, archive.Declared(f))
	}
	audit.Signatures, audit.Required, audit.Parsers = m.Signatures, []string{RunPath, IntentsPath, ResultsPath, RefsPath}, p.parsers()
	return audit, nil
}
