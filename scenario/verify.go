package scenario

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/layout"
	"github.com/toolgate/toolgate/sign"
)

// A ReportStatus says whether a runpack verified.
type ReportStatus string

// The statuses of a report.
const (
	ReportPass ReportStatus = "pass"
	ReportFail ReportStatus = "fail"
)

var _ = document.Enum(ReportPass, ReportFail)

// A Report says what a verifier found.
type Report struct {
	Status       ReportStatus `json:"status"`        // ReportPass exactly when there are no errors
	CheckedFiles int          `json:"checked_files"` // the files that were read
	Errors       []string     `json:"errors"`        // at most 100
	RootHash     Digest       `json:"-"`             // as the manifest states it
	// Run is the run that the logs replay to, or nil if the runpack fails. Its
	// StageEnteredAt and DispatchTargets are zero if no decision or packet shows them.
	Run *Run `json:"-"`
}

// VerifyOptions configure [Verify].
type VerifyOptions struct {
	// RootHash, if set, is the one that the runpack must have. Without it a
	// runpack is shown to be consistent, not to be the original.
	RootHash Digest
	// ManifestName is the manifest's path. The default is manifest.json.
	ManifestName string
	// MaxFileBytes is the size of the largest artifact. The default is 16 MiB.
	MaxFileBytes int64
}

// Verify checks a runpack offline: every hash, the spec against the manifest,
// and every gate, decision, packet and call against a replay from the logged
// evidence. The error is nil only if all of that holds. It matches
// [sign.ErrVerification] and comes with a report, unless the manifest cannot be
// read, which is an [ErrRunpack].
func Verify(fsys fs.FS, opts VerifyOptions) (*Report, error) {
	m, err := readManifest(fsys, opts.ManifestName)
	if err != nil {
		return nil, err
	}
	opts.MaxFileBytes = cmp.Or(max(opts.MaxFileBytes, 0), canon.DefaultMaxBytes)
	return m.verify(func(name string) ([]byte, error) { return document.ReadFile(fsys, name, opts.MaxFileBytes) }, opts)
}

// VerifyDir is [Verify] for a folder. It follows no link out of it.
func VerifyDir(dir string, opts VerifyOptions) (*Report, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, because(ErrRunpack, "", err)
	}
	defer root.Close()
	return Verify(root.FS(), opts)
}

type verifier struct {
	*manifest
	opts   VerifyOptions
	report Report
	first  error
}

func (v *verifier) failf(format string, args ...any) {
	if len(v.report.Errors) < 100 {
		err := fmt.Errorf(format, args...)
		v.first, v.report.Errors = cmp.Or(v.first, err), append(v.report.Errors, err.Error())
	}
}

func (m *manifest) verify(read func(name string) ([]byte, error), opts VerifyOptions) (*Report, error) {
	v := &verifier{manifest: m, opts: opts, report: Report{Status: ReportFail, Errors: []string{}, RootHash: m.Integrity.RootHash}}
	run := v.check(read)
	if v.first != nil {
		return &v.report, fmt.Errorf("%w: %w", sign.ErrVerification, v.first)
	}
	v.report.Status, v.report.Run = ReportPass, &run
	return &v.report, nil
}

func (v *verifier) check(read func(name string) ([]byte, error)) (run Run) {
	if v.ManifestVersion != manifestVersion || v.HashAlgorithm != hashAlgorithm {
		v.failf("the manifest has version %.20q and algorithm %.20q; only v1 and sha256 are known", v.ManifestVersion, v.HashAlgorithm)
		return run
	}
	if pinned := v.opts.RootHash; pinned != "" && !strings.EqualFold(string(pinned), string(v.Integrity.RootHash)) {
		v.failf("the root hash is %.64q, not the expected %.64q", v.Integrity.RootHash, pinned)
	}
	var spec Spec
	wanted := parts(&spec, &run)
	files := v.checkFiles(read, wanted)
	if v.checkListing(wanted); v.first != nil {
		return run
	}
	for _, part := range wanted {
		if err := document.DecodeWithin(canon.Limits{MaxBytes: v.opts.MaxFileBytes}, files[part.kind], part.content); err != nil {
			v.failf("%s: %w", part.kind.Path(), err)
		}
	}
	if sum(files[layout.Spec]) != v.SpecHash {
		v.failf("%s: its hash is not the manifest's spec_hash", layout.Spec.Path())
	}
	if v.first == nil {
		run.Position = v.replay(spec, run)
	}
	return run
}

// checkFiles hashes each listed file, and returns those that are wanted.
func (v *verifier) checkFiles(read func(string) ([]byte, error), wanted []part) map[layout.Kind][]byte {
	files, seen := map[layout.Kind][]byte{}, map[string]bool{}
	for _, file := range v.Integrity.FileHashes {
		if !fs.ValidPath(file.Path) || seen[file.Path] {
			v.failf("%.200q: the path is listed twice, or is not a plain relative one", file.Path)
			continue
		}
		seen[file.Path] = true
		data, err := read(file.Path)
		if err != nil {
			v.failf("%s: %w", rfc8785.Shorten(file.Path), err)
			continue
		}
		if v.report.CheckedFiles++; sum(data) != file.Hash {
			v.failf("%s: its hash is not the one in the manifest", rfc8785.Shorten(file.Path))
		}
		for _, part := range wanted {
			if part.kind.Path() == file.Path {
				files[part.kind] = data
			}
		}
	}
	if root, err := hash(v.Integrity.FileHashes); err != nil || root != v.Integrity.RootHash {
		v.failf("the root hash is not that of the file hashes")
	}
	return files
}

// checkListing holds the artifacts against the file hashes, which the root hash covers.
func (v *verifier) checkListing(wanted []part) {
	hashes, kinds := map[string]Digest{}, map[string]layout.Kind{}
	for _, file := range v.Integrity.FileHashes {
		hashes[file.Path] = file.Hash
	}
	for _, artifact := range v.Artifacts {
		if hashes[artifact.Path] != artifact.Hash || kinds[artifact.Path] != "" {
			v.failf("%s: the artifact is listed twice or differs from its file hash", rfc8785.Shorten(artifact.Path))
		}
		kinds[artifact.Path] = artifact.Kind
	}
	if len(kinds) != len(hashes) {
		v.failf("the manifest has %d artifacts and %d file hashes", len(kinds), len(hashes))
	}
	for _, part := range wanted {
		if kinds[part.kind.Path()] != part.kind {
			v.failf("%s: the manifest does not list it as a %s", part.kind.Path(), part.kind)
		}
	}
}
