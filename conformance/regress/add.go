package regress

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

// A Source is a recorded run.
type Source struct {
	// Path is a runpack or a run pack.
	Path string
	// SessionChain, SessionRunID and CheckpointIndex are set when Path is a
	// checkpoint of a session, whose chain the caller has verified.
	SessionChain, SessionRunID string
	CheckpointIndex            int
}

// AddOptions says where and how to store a fixture.
type AddOptions struct {
	// Dir is the project's folder; "" is the working folder.
	Dir string
	// Name is the fixture's; by default it comes from the run id.
	Name string
	// Verify is what the source must pass.
	Verify runpack.Options
}

var (
	validName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[a-z0-9][a-z0-9._-]*$`) })
	notInName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`[^a-z0-9._-]+`) })
)

// Add verifies a run and stores it under fixtures/NAME, in place of any fixture
// of that name, then rewrites [ConfigFile] to list every fixture there.
func Add(src Source, opts AddOptions) (FixtureRef, error) {
	return archive.WithFile(src.Path, opts, func(r io.ReaderAt, size int64, opts AddOptions) (FixtureRef, error) {
		p, err := pack.Open(r, size, opts.Verify)
		if err != nil {
			return FixtureRef{}, err
		}
		if p.Runpack == nil {
			return FixtureRef{}, fmt.Errorf("a %s pack holds no run", p.Report.PackType)
		}
		var recording io.Reader = io.NewSectionReader(r, 0, size)
		if p.Manifest != nil {
			if recording, err = p.Entry(pack.RunpackPath); err != nil {
				return FixtureRef{}, err
			}
		}
		f, err := newFixture(p.Runpack, src, opts.Name)
		if err != nil {
			return FixtureRef{}, err
		}
		if isSeal(p) {
			err = f.expectOpenCalls(p.Runpack)
		}
		if err != nil {
			return FixtureRef{}, err
		}
		return f.ref(), f.store(opts.Dir, recording)
	})
}

func isSeal(p *pack.Pack) bool {
	describesSeal := func(entry pack.Content) bool { return entry.Path == "call_log/seal.json" }
	return p.Manifest != nil && slices.ContainsFunc(p.Manifest.Contents, describesSeal)
}

// expectOpenCalls is for a seal, where a call without a result is no damage: a coding
// agent reports no ending for one that its user turned down.
func (f *Fixture) expectOpenCalls(run *runpack.Runpack) error {
	replay, err := run.Replay()
	if err == nil && len(replay.MissingResults) > 0 {
		f.ExpectedReplayExitCode = exitMissingResults
	}
	return err
}

func newFixture(run *runpack.Runpack, src Source, name string) (f *Fixture, err error) {
	derived := strings.Trim(notInName().ReplaceAllString(tidy.Lower(run.Run.RunID), "-"), "-._")
	f = &Fixture{
		SchemaID: FixtureSchemaID, SchemaVersion: wire.SchemaVersion, Name: cmp.Or(tidy.Trim(name), derived, "fixture"),
		RunID: run.Run.RunID, Runpack: runpackFile, ExpectedContextSetDigest: run.Summary.ContextSetDigest,
		SessionChain: src.SessionChain, CheckpointIndex: src.CheckpointIndex,
	}
	if !validName().MatchString(f.Name) {
		return nil, fmt.Errorf("fixture name \"%s\" must be lower-case letters and digits, with . _ or - after the first", rfc8785.Shorten(f.Name))
	}
	if f.ExpectedContextSetDigest != "" {
		f.ContextConformance = ContextRequired
	}
	f.ExpectedToolSequence, f.ExpectedVerdictSequence, err = trajectory(run)
	return f, err
}

func (f *Fixture) ref() FixtureRef {
	return FixtureRef{Name: f.Name, RunID: f.RunID, Runpack: path.Join(fixturesDir, f.Name, f.Runpack)}
}

func (f *Fixture) store(dir string, recording io.Reader) error {
	folder := filepath.Join(dir, fixturesDir, f.Name)
	err := durable.Write(filepath.Join(folder, runpackFile), func(w io.Writer) error {
		_, err := io.Copy(w, recording)
		return err
	})
	if err == nil {
		err = save(filepath.Join(folder, fixtureFile), f)
	}
	if err != nil {
		return err
	}
	return writeConfig(dir)
}

func writeConfig(dir string) error {
	folders, err := os.ReadDir(filepath.Join(dir, fixturesDir))
	if err != nil {
		return err
	}
	c := Config{SchemaID: ConfigSchemaID, SchemaVersion: wire.SchemaVersion, FixtureSet: defaultSet}
	for _, folder := range folders {
		if !folder.IsDir() || !validName().MatchString(folder.Name()) {
			continue
		}
		f, err := fixtureIn(filepath.Join(dir, fixturesDir, folder.Name()))
		if err != nil {
			return err
		}
		if f != nil {
			c.Fixtures = append(c.Fixtures, f.ref())
		}
	}
	return save(filepath.Join(dir, ConfigFile), c)
}

// fixtureIn returns nil for a folder that has nothing to do with regress.
func fixtureIn(folder string) (*Fixture, error) {
	file := filepath.Join(folder, fixtureFile)
	f, err := load(file, (*Fixture).check)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !isFile(filepath.Join(folder, runpackFile)):
		return nil, nil
	case err != nil:
		return nil, err
	case f.Name != filepath.Base(folder):
		return nil, fmt.Errorf("%s: the name \"%s\" is not the folder's", file, rfc8785.Shorten(f.Name))
	case strings.ContainsAny(f.Runpack, `/\`) || !isFile(filepath.Join(folder, f.Runpack)):
		return nil, fmt.Errorf("%s: runpack must be the name of a file in the same folder", file)
	}
	return f, nil
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
