package pack

import (
	"errors"
	"fmt"
	"io"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/runpack"
)

// Options says what a reader demands of a pack: keys, limits and progress.
type Options = runpack.Options

// A LegacyType names a format that is older than packs.
type LegacyType string

// The older formats.
const (
	// LegacyRunpack is a plain runpack. Its manifest digest stands for a pack id.
	LegacyRunpack LegacyType = "runpack"
	// LegacyGuard is a guard pack, of which only hashes and signatures are checked.
	LegacyGuard LegacyType = "guard"
)

// A Report is the outcome of verifying a pack.
type Report struct {
	// PackID is the manifest's id, or a plain runpack's manifest digest.
	PackID string `json:"pack_id"`
	// PackType is what the pack carries; "guard" for a guard pack.
	PackType Type `json:"pack_type"`
	// SourceRef is the id of the run or the job.
	SourceRef string `json:"source_ref"`
	runpack.Findings
	// LegacyType is set when the archive is of an older format.
	LegacyType LegacyType `json:"legacy_type,omitempty"`
}

// A Pack is an archive that has verified. It is safe for concurrent use.
type Pack struct {
	// Report is what verification found.
	Report *Report
	// Manifest is nil for a plain runpack.
	Manifest *Manifest
	// Runpack is the run of a run pack or of a plain runpack, and otherwise nil.
	Runpack *runpack.Runpack
	// JobState is the job of a job pack, and otherwise nil.
	JobState *JobState

	manifestSum canon.Digest
	runPayload  *RunPayload
	jobPayload  *JobPayload
	jobLineage  JobLineage
	zip         *archive.Reader
	file        io.Closer
}

// Verify checks a pack's layout, hashes, signatures and payload, and a run
// pack's runpack. The error is nil only if all of them hold. It matches
// sign.ErrVerification unless the input is no pack at all. The report comes
// with an error too, whenever the entries could be hashed.
func Verify(r io.ReaderAt, size int64, opts Options) (*Report, error) {
	p := new(Pack)
	err := p.verify(r, size, opts, func() (*runpack.Report, error) { return runpack.Verify(r, size, opts) })
	return p.Report, err
}

// VerifyFile is [Verify] for the file at path.
func VerifyFile(path string, opts Options) (*Report, error) {
	return archive.WithFile(path, opts, Verify)
}

// Open verifies a pack as [Verify] does, and returns it for reading.
func Open(r io.ReaderAt, size int64, opts Options) (*Pack, error) {
	p := new(Pack)
	err := p.verify(r, size, opts, func() (_ *runpack.Report, err error) {
		if p.Runpack, err = runpack.Open(r, size, opts); err != nil {
			return nil, err
		}
		return p.Runpack.Report, nil
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// OpenFile is [Open] for the file at path. Close the result.
func OpenFile(path string, opts Options) (*Pack, error) {
	p, file, err := archive.OpenFile(path, opts, Open)
	if err == nil {
		p.file = file
	}
	return p, err
}

// Close closes the file that [OpenFile] opened, if any.
func (p *Pack) Close() error {
	if p.file == nil {
		return nil
	}
	return p.file.Close()
}

// Entry streams the manifest or a declared entry. It is hashed again on the way,
// so the content is proven only once the stream has ended with io.EOF.
func (p *Pack) Entry(path string) (io.Reader, error) {
	if p.Manifest == nil {
		return p.Runpack.Entry(path)
	}
	return p.zip.Open(path)
}

// verify leaves a plain runpack to plain, which verifies or opens it.
func (p *Pack) verify(r io.ReaderAt, size int64, opts Options, plain func() (*runpack.Report, error)) (err error) {
	if p.zip, err = archive.Open(r, size, archive.Limits(opts.Limits)); err != nil {
		return err
	}
	if p.zip.Entry(ManifestPath) != nil {
		return p.verifyPack(opts)
	}
	if p.zip.Entry(runpack.ManifestPath) == nil {
		return fmt.Errorf("the archive has neither %s nor %s", ManifestPath, runpack.ManifestPath)
	}
	report, err := plain()
	if report != nil {
		p.Report = &Report{string(report.ManifestDigest), TypeRun, report.RunID, report.Findings, LegacyRunpack}
		p.manifestSum = report.ManifestDigest
	}
	return err
}

func (p *Pack) verifyPack(opts Options) error {
	stored, report, err := p.readManifest()
	if err != nil {
		return err
	}
	audit := archive.Audit{
		Manifest: stored, Declared: p.declared(), Signatures: p.Manifest.Signatures,
		Keys: opts.Keys, RequireSignature: opts.RequireSignature, Progress: opts.Progress,
	}
	if report.PackType == TypeJob {
		audit.Parsers = map[string]func(io.Reader) error{JobEventsPath: p.traceEvents}
	}
	findings, err := archive.Check[runpack.Mismatch, runpack.SignatureStatus](p.zip, audit)
	if findings == nil {
		return err
	}
	report.Findings, p.Report, p.manifestSum = runpack.Findings(*findings), report, stored.Sum
	if err != nil {
		return err
	}
	switch report.PackType {
	case TypeRun:
		err = p.openRun(opts)
	case TypeJob:
		err = p.openJob()
	}
	return archive.Refuse(err)
}

// readManifest returns the manifest's digests, and the report as far as it goes.
func (p *Pack) readManifest() (*archive.Manifest, *Report, error) {
	m := new(Manifest)
	stored, err := p.zip.ReadManifest(ManifestPath, "pack_id", m)
	if err != nil {
		return nil, nil, archive.Refuse(err)
	}
	p.Manifest = m
	if m.SchemaID == guardSchemaID {
		var guard struct {
			RunID string `json:"run_id"`
		}
		err := p.decode(ManifestPath, &guard)
		return stored, &Report{PackID: string(m.PackID), PackType: Type(LegacyGuard), SourceRef: guard.RunID, LegacyType: LegacyGuard}, archive.Refuse(err)
	}
	if m.PackType == "call" || m.PackType == "authorization" {
		return nil, nil, fmt.Errorf("%w: a pack of type %s", errors.ErrUnsupported, m.PackType)
	}
	report := &Report{PackID: string(m.PackID), PackType: m.PackType, SourceRef: m.SourceRef}
	return stored, report, archive.Refuse(archive.In(ManifestPath, m.check(stored.Self)))
}

// declared lists the entries of either kind of manifest.
func (p *Pack) declared() (list []archive.Declared) {
	if p.Manifest == nil {
		for _, f := range p.Runpack.Manifest.Files {
			list = append(list, archive.Declared(f))
		}
		return list
	}
	for _, c := range p.Manifest.Contents {
		list = append(list, archive.Declared{Path: c.Path, SHA256: c.SHA256})
	}
	return list
}

func (p *Pack) decode(path string, v any) error {
	data, err := p.zip.Document(path)
	if err != nil {
		return err
	}
	return archive.In(path, p.zip.Limits.JSON().Unmarshal(data, v))
}
