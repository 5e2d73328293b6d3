package regress

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

// Options says which fixtures to grade, and how.
type Options struct {
	// Dir is the project's folder, which the config's paths start from; "" is
	// the working folder.
	Dir string
	// Config is the list of fixtures, relative to Dir; [ConfigFile] by default.
	Config string
	// ContextConformance holds every candidate to its fixture's context.
	ContextConformance bool
	// AllowContextRuntimeDrift lets the same context be read at other times.
	AllowContextRuntimeDrift bool
	// Candidate returns the path of a fresh recording of a fixture's work, such
	// as one that the test has just made, or "" for the fixture's own choice. It
	// may be a runpack or a run pack, such as a Guard's seal.
	Candidate func(Fixture) (path string, err error)
	// Limits bound each runpack.
	Limits runpack.Limits
}

// A suite is a config with its fixtures loaded, in the order of their names.
type suite struct {
	Options
	name     string
	fixtures []located
	// context is set when any fixture, or the caller, asks for the context grader.
	context bool
}

type located struct {
	*Fixture
	path string // of the runpack
}

func loadSuite(opts Options) (*suite, error) {
	c, err := load(within(opts.Dir, cmp.Or(opts.Config, ConfigFile)), (*Config).check)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(c.Fixtures, func(a, b FixtureRef) int { return strings.Compare(a.Name, b.Name) })
	s := &suite{Options: opts, name: c.FixtureSet, context: opts.ContextConformance}
	for _, ref := range c.Fixtures {
		path := within(opts.Dir, ref.Runpack)
		f, err := load(filepath.Join(filepath.Dir(path), fixtureFile), func(f *Fixture) error { return cmp.Or(f.check(), ref.names(f)) })
		if err != nil {
			return nil, err
		}
		s.fixtures, s.context = append(s.fixtures, located{f, path}), s.context || f.mentionsContext()
	}
	return s, nil
}

func (ref FixtureRef) names(f *Fixture) error {
	if f.Name != ref.Name || f.RunID != cmp.Or(ref.RunID, f.RunID) {
		return fmt.Errorf("its name or run_id is not what the config lists for \"%s\"", rfc8785.Shorten(ref.Name))
	}
	return nil
}

// grade runs every grader on one fixture, and also returns the time of its run.
func (s *suite) grade(f located) ([]Grade, time.Time, error) {
	recorded, err := runpack.OpenFile(f.path, runpack.Options{Limits: s.Limits})
	if err != nil {
		return nil, time.Time{}, err
	}
	defer recorded.Close()
	if recorded.Run.RunID != f.RunID {
		return nil, time.Time{}, fmt.Errorf("%s: it is of run \"%s\", but its fixture is of \"%s\"",
			f.path, rfc8785.Shorten(recorded.Run.RunID), rfc8785.Shorten(f.RunID))
	}
	t := &trial{Options: s.Options, fixture: f.Fixture, recorded: recorded, candidate: recorded, path: f.path}
	if t.openCandidate(); t.opened != nil {
		defer t.opened.Close()
	}
	grades, err := t.grades(s.context)
	return grades, recorded.Run.CreatedAt, err
}

// Run grades every fixture. A fixture that fails is in the result; an error
// means that the config, a fixture or its recording cannot be used.
func Run(opts Options) (*Result, error) {
	s, err := loadSuite(opts)
	if err != nil {
		return nil, err
	}
	r := &Result{
		SchemaID: ResultSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: wire.Epoch(),
		ProducerVersion: wire.Producer, FixtureSet: s.name, Status: Pass,
	}
	for i, f := range s.fixtures {
		grades, createdAt, err := s.grade(f)
		if err != nil {
			return nil, err
		}
		if r.Graders = append(r.Graders, grades...); i == 0 && !createdAt.IsZero() {
			r.CreatedAt = createdAt.UTC()
		}
	}
	slices.SortStableFunc(r.Graders, func(a, b Grade) int { return strings.Compare(a.Name, b.Name) })
	if len(r.Failures()) > 0 {
		r.Status = Fail
	}
	return r, nil
}

// T is the part of *testing.T that [Test] uses.
type T[Self any] interface {
	Helper()
	Run(name string, f func(Self)) bool
	Error(args ...any)
}

// Test grades each fixture in a subtest of its name, so that go test -run can
// pick one. Pass a *testing.T. A missing or empty config fails the test.
func Test[S T[S]](t S, opts Options) {
	t.Helper()
	s, err := loadSuite(opts)
	if err != nil {
		t.Error(err)
		return
	}
	for _, f := range s.fixtures {
		t.Run(f.Name, func(t S) {
			t.Helper()
			grades, _, err := s.grade(f)
			if err != nil {
				t.Error(err)
			}
			for _, g := range grades {
				if g.Status != Pass {
					t.Error(g)
				}
			}
		})
	}
}
