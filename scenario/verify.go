package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A Verdict is the result of verifying a runpack.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "pass"
	Fail Verdict = "fail"
)

var _ = document.Enum(Pass, Fail)

// A Report says what a verifier found.
type Report struct {
	Status       Verdict  `json:"status"`        // Pass exactly when there are no errors
	CheckedFiles int      `json:"checked_files"` // the files that were read
	Errors       []string `json:"errors"`        // at most 100
}

// VerifyOptions configure [Verify].
type VerifyOptions struct {
	// ManifestName is the manifest's path. The default is [DefaultManifestName].
	ManifestName string
	// MaxFileBytes is the size of the largest artifact. The default is 16 MiB.
	MaxFileBytes int64
}

// Verify checks a runpack offline: every hash, the spec against the manifest,
// and every gate, decision and packet against a replay from the logged evidence.
// Its error is for a manifest that cannot be read; other faults are in the
// report.
func Verify(fsys fs.FS, opts VerifyOptions) (Report, error) {
	m, err := ReadManifest(fsys, opts.ManifestName)
	if err != nil {
		return Report{}, err
	}
	limit := cmp.Or(max(opts.MaxFileBytes, 0), canon.DefaultMaxBytes)
	return m.verify(func(name string) ([]byte, error) { return document.ReadFile(fsys, name, limit) }, limit), nil
}

// VerifyDir is [Verify] for a folder. It follows no link out of it.
func VerifyDir(dir string, opts VerifyOptions) (Report, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return Report{}, refuse(errors.Join(ErrRunpack, err), "", "%v", err)
	}
	defer root.Close()
	return Verify(root.FS(), opts)
}

// ReadManifest reads a runpack's manifest, and verifies nothing. An empty name
// is [DefaultManifestName].
func ReadManifest(fsys fs.FS, name string) (m Manifest, err error) {
	if name, err = manifestPath(name); err != nil {
		return m, err
	}
	data, err := document.ReadFile(fsys, name, 1<<20)
	if err == nil {
		err = document.Decode(data, &m)
	}
	if err != nil {
		return Manifest{}, refuse(errors.Join(ErrRunpack, err), "", "%s: %v", name, err)
	}
	return m, nil
}

type verifier struct {
	*Manifest
	report Report
}

func (v *verifier) failf(format string, args ...any) {
	if v.report.Status = Fail; len(v.report.Errors) < 100 {
		v.report.Errors = append(v.report.Errors, fmt.Sprintf(format, args...))
	}
}

func (m *Manifest) verify(read func(name string) ([]byte, error), limit int64) Report {
	v := &verifier{m, Report{Status: Pass, Errors: []string{}}}
	if m.ManifestVersion != manifestVersion || m.HashAlgorithm != hashAlgorithm {
		v.failf("the manifest has version %.20q and algorithm %.20q; only v1 and sha256 are known", m.ManifestVersion, m.HashAlgorithm)
		return v.report
	}
	var (
		spec Spec
		run  Run
	)
	wanted := parts(&spec, &run)
	files := v.checkFiles(read, wanted)
	v.checkListing(wanted)
	if v.report.Status == Fail {
		return v.report
	}
	for _, part := range wanted {
		if err := document.DecodeWithin(canon.Limits{MaxBytes: limit}, files[part.path], part.content); err != nil {
			v.failf("%s: %v", part.path, err)
		}
	}
	if sum(files[wanted[0].path]) != m.SpecHash {
		v.failf("%s: its hash is not the manifest's spec_hash", wanted[0].path)
	}
	if v.report.Status == Pass {
		v.replay(spec, run)
	}
	return v.report
}

// checkFiles hashes each listed file, and returns those that are wanted.
func (v *verifier) checkFiles(read func(string) ([]byte, error), wanted []part) map[string][]byte {
	files, seen := map[string][]byte{}, map[string]bool{}
	for _, file := range v.Integrity.FileHashes {
		if !fs.ValidPath(file.Path) || seen[file.Path] {
			v.failf("%.200q: the path is listed twice, or is not a plain relative one", file.Path)
			continue
		}
		seen[file.Path] = true
		data, err := read(file.Path)
		if err != nil {
			v.failf("%s: %v", rfc8785.Shorten(file.Path), err)
			continue
		}
		if v.report.CheckedFiles++; sum(data) != file.Hash {
			v.failf("%s: its hash is not the one in the manifest", rfc8785.Shorten(file.Path))
		}
		for _, part := range wanted {
			if part.path == file.Path {
				files[file.Path] = data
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
	hashes, kinds := map[string]Digest{}, map[string]ArtifactKind{}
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
		if kinds[part.path] != part.kind {
			v.failf("%s: the manifest does not list it as a %s", part.path, part.kind)
		}
	}
}
