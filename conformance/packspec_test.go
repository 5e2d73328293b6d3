package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func ourPackProgram() PackProgram {
	return PackProgram{
		Verify: func(archive []byte, keys sign.KeySet) (*pack.Report, error) {
			return pack.Verify(bytes.NewReader(archive), int64(len(archive)), pack.Options{Keys: keys})
		},
		Build: func(source []byte) ([]byte, error) {
			return written(must(pack.BuildRun(must(openRunpack(source)), pack.BuildOptions{}))), nil
		},
		Diff: func(left, right []byte) ([]byte, error) {
			return canon.Marshal(must(pack.Diff(must(openPack(left, nil)), must(openPack(right, nil)))))
		},
	}
}

func TestPackSpec(t *testing.T) { PackSpec(t, ourPackProgram()) }

func TestPackSpecFindsFlaws(t *testing.T) {
	type verify = func([]byte, sign.KeySet) (*pack.Report, error)
	ours, calls := ourPackProgram(), 0
	reporting := func(edit func(*pack.Report) *pack.Report) verify {
		return func(archive []byte, keys sign.KeySet) (*pack.Report, error) {
			report, err := ours.Verify(archive, keys)
			return edit(report), err
		}
	}
	building := func(build func() []byte) PackProgram {
		return PackProgram{Verify: ours.Verify, Build: func([]byte) ([]byte, error) { return build(), nil }}
	}
	diffing := func(text func() string) PackProgram {
		return PackProgram{Diff: func(_, _ []byte) ([]byte, error) { return []byte(text()), nil }}
	}
	s := newSample(t)
	for _, c := range []struct {
		name, want string
		program    PackProgram
	}{
		{"verify job pack", "was refused", PackProgram{Verify: func([]byte, sign.KeySet) (*pack.Report, error) { return nil, errors.ErrUnsupported }}},
		{"verify pack by another key", "was accepted", PackProgram{Verify: func(archive []byte, _ sign.KeySet) (*pack.Report, error) { return ours.Verify(archive, nil) }}},
		{"verify pack with an entry twice, the first sound", "was accepted", PackProgram{Verify: func(archive []byte, keys sign.KeySet) (*pack.Report, error) {
			return ours.Verify(zipOf(entriesOf(archive)), keys)
		}}},
		{"verify pack by another key", "no report", PackProgram{Verify: reporting(func(*pack.Report) *pack.Report { return nil })}},
		{"verify guard pack", "legacy_type", PackProgram{Verify: reporting(func(r *pack.Report) *pack.Report { r.LegacyType = ""; return r })}},
		{"verify signed pack and no key", "skipped", PackProgram{Verify: reporting(func(r *pack.Report) *pack.Report {
			r.SignatureStatus = runpack.SignatureVerified
			return r
		})}},
		{"build", "pack_manifest.json: is missing", building(func() []byte { return s.runpack })},
		{"build", "the runpack that was given", building(func() []byte { return s.runPack })},
		{"build", "[stable]", building(func() []byte { calls++; return [][]byte{s.runPack, s.jobPack}[calls%2] })},
		{"build", "refuses its own pack", building(func() []byte { return nil })},
		{"diff", "[stable]", diffing(func() string { calls++; return fmt.Sprint(calls) })},
		{"diff", "just as it does from itself", diffing(func() string { return "no change" })},
	} {
		var err error
		for _, kit := range packCases() {
			if kit.name == c.name {
				err = kit.run(c.program)
			}
		}
		wantText(t, err, c.want)
	}
}
