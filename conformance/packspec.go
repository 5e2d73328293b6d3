package conformance

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// A PackProgram is what [PackSpec] checks. Its functions may run a command.
type PackProgram struct {
	// Verify returns an error unless the archive is sound and, if there are keys,
	// signed by one of them. Of the report only SignatureStatus and LegacyType are
	// read; it is needed with an error too, if the signature is what failed.
	Verify func(archive []byte, keys sign.KeySet) (*pack.Report, error)
	// Build, if set, makes a run pack of a runpack.
	Build func(runpack []byte) ([]byte, error)
	// Diff, if set, returns its account of how two packs differ, in any form.
	Diff func(left, right []byte) ([]byte, error)
}

// PackSpec is the compatibility kit for packs. Verify must accept run packs, job
// packs, plain runpacks and guard packs, and refuse each kind of damage in the
// archives of [Vectors]. What Build makes must conform and hold the runpack, and
// Build and Diff must give the same bytes every time.
func PackSpec(t *testing.T, p PackProgram) {
	t.Helper()
	if p.Verify == nil {
		t.Fatal("PackProgram needs Verify")
	}
	for _, c := range packCases() {
		t.Run(c.name, func(t *testing.T) {
			if err := c.run(p); errors.Is(err, errNotOffered) {
				t.Skip(err)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

var errNotOffered = errors.New("the program has no such function")

type packCase struct {
	name string
	run  func(PackProgram) error
}

// An archiveVector is an item of v1/archives.json.
type archiveVector struct {
	Name            string                  `json:"name"`
	Kind            string                  `json:"kind"`
	Zip             []byte                  `json:"zip_base64"`
	PublicKey       ed25519.PublicKey       `json:"public_key"`
	Valid           bool                    `json:"valid"`
	Breaks          Rule                    `json:"breaks"`
	ID              string                  `json:"id"`
	SignatureStatus runpack.SignatureStatus `json:"signature_status"`
	LegacyType      pack.LegacyType         `json:"legacy_type"`
}

func keySet(key ed25519.PublicKey) sign.KeySet {
	if key == nil {
		return nil
	}
	return sign.KeySet{key}
}

func vectorsOf[V any](name string) []V {
	var file struct{ Vectors []V }
	if err := json.Unmarshal(must(fs.ReadFile(Vectors(), "v1/"+name+".json")), &file); err != nil {
		panic(err) // the file is embedded
	}
	return file.Vectors
}

func packCases() (cases []packCase) {
	vectors := vectorsOf[archiveVector]("archives")
	archive := func(name string) []byte {
		return vectors[slices.IndexFunc(vectors, func(v archiveVector) bool { return v.Name == name })].Zip
	}
	for _, v := range vectors {
		cases = append(cases, packCase{"verify " + v.Name, v.verify})
	}
	return append(cases,
		packCase{"build", func(p PackProgram) error { return p.builds(archive("runpack")) }},
		packCase{"diff", func(p PackProgram) error { return p.diffs(archive("run pack"), archive("job pack")) }})
}

func (v archiveVector) verify(p PackProgram) error {
	report, err := p.Verify(bytes.Clone(v.Zip), keySet(v.PublicKey))
	switch {
	case v.Valid && err != nil:
		return fmt.Errorf("a sound archive was refused: %w", err)
	case !v.Valid && err == nil:
		return fmt.Errorf("an archive that breaks the rule %q was accepted", v.Breaks)
	case v.SignatureStatus == "":
		return nil
	case report == nil:
		return fmt.Errorf("there is no report, want one with the signature status %s", v.SignatureStatus)
	}
	want, got := object{"signature_status": v.SignatureStatus}, object{"signature_status": report.SignatureStatus}
	if v.Valid {
		want["legacy_type"], got["legacy_type"] = v.LegacyType, report.LegacyType
	}
	if d := difference(want, got); d != "" {
		return fmt.Errorf("the report is wrong %s", d)
	}
	return nil
}

func (p PackProgram) builds(source []byte) error {
	if p.Build == nil {
		return errNotOffered
	}
	build := func() ([]byte, error) { return p.Build(bytes.Clone(source)) }
	built, err := build()
	if err != nil {
		return err
	}
	faults := []error{CheckPack(built, ArchiveOptions{}), CheckStable(build)}
	if !maps.EqualFunc(entriesOf(source), entriesOf(entriesOf(built)["source/runpack.zip"]), bytes.Equal) {
		faults = append(faults, errors.New("source/runpack.zip does not have the entries of the runpack that was given"))
	}
	if _, err := p.Verify(built, nil); err != nil {
		faults = append(faults, fmt.Errorf("the program refuses its own pack: %w", err))
	}
	return errors.Join(faults...)
}

func (p PackProgram) diffs(run, job []byte) error {
	if p.Diff == nil {
		return errNotOffered
	}
	if err := CheckStable(func() ([]byte, error) { return p.Diff(run, job) }); err != nil {
		return err
	}
	same, err := p.Diff(run, run)
	if err != nil {
		return err
	}
	same = bytes.Clone(same)
	other, err := p.Diff(run, job)
	if err == nil && bytes.Equal(same, other) {
		err = errors.New("a run pack is said to differ from a job pack just as it does from itself")
	}
	return err
}
