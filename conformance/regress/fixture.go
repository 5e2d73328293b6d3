// Package regress turns recorded runs into tests.
//
// [Add] stores a runpack as a fixture, with the tools that it called and the
// verdicts that they got. [Run] grades every fixture against its candidate, a
// later recording of the same work, and gives a result that also renders as
// JUnit. [Test] does the same as subtests of go test. No tool is ever run.
//
// [Signal] groups many runs into families that failed alike, worst first, which
// shows the runs worth keeping as fixtures.
package regress

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/jsonstream"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// The schema_id of each document.
const (
	ConfigSchemaID      = "gait.regress.config"
	FixtureSchemaID     = "gait.regress.fixture"
	ResultSchemaID      = "gait.regress.result"
	CaptureSchemaID     = "gait.capture.receipt"
	SignalSchemaID      = "gait.scout.signal_report"
	FingerprintSchemaID = "gait.scout.run_fingerprint"
)

// ConfigFile is the name of the list of fixtures. Despite it, the file holds JSON.
const ConfigFile = "gait.yaml"

const (
	fixturesDir = "fixtures"
	fixtureFile = "fixture.json"
	runpackFile = "runpack.zip"
	defaultSet  = "default"
	// maxFileBytes leaves room for the sequences of the longest run that verifies.
	maxFileBytes = 256 << 20
)

// A Config lists the fixtures of a project.
type Config struct {
	// SchemaID is "gait.regress.config".
	SchemaID string `json:"schema_id,omitempty"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version,omitempty"`
	// FixtureSet names the list in results; "default" unless set.
	FixtureSet string `json:"fixture_set,omitempty"`
	// Fixtures are sorted by name.
	Fixtures []FixtureRef `json:"fixtures"`
}

// A FixtureRef says where a fixture is.
type FixtureRef struct {
	// Name is the fixture's.
	Name string `json:"name"`
	// RunID is the id of its run.
	RunID string `json:"run_id"`
	// Runpack is the path of its runpack, relative to the project's folder.
	Runpack string `json:"runpack"`
}

// A ContextRule says whether a fixture holds its candidate to the same context.
type ContextRule string

// The rules.
const (
	ContextRequired ContextRule = "required"
	ContextIgnored  ContextRule = "none"
)

// A Fixture is what is expected of a run. It is the fixture.json beside the
// runpack, and is meant to be edited.
type Fixture struct {
	// SchemaID is "gait.regress.fixture".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// Name is that of the fixture's folder.
	Name string `json:"name"`
	// RunID is the id of the recorded run.
	RunID string `json:"run_id"`
	// Runpack is the file name of the recording.
	Runpack string `json:"runpack"`
	// ExpectedReplayExitCode is 0, or 2 for a recording that lacks results.
	ExpectedReplayExitCode int `json:"expected_replay_exit_code"`
	// ExpectedToolSequence is the tools that the candidate must call, in order.
	ExpectedToolSequence []string `json:"expected_tool_sequence,omitempty"`
	// ExpectedVerdictSequence is how the candidate's calls must end, in order.
	ExpectedVerdictSequence []Verdict `json:"expected_verdict_sequence,omitempty"`
	// CandidateRunpack is the run to grade, relative to the fixture's folder.
	// Without one, the recording is its own candidate.
	CandidateRunpack string `json:"candidate_runpack,omitempty"`
	// ContextConformance says whether the candidate needs the same context.
	ContextConformance ContextRule `json:"context_conformance,omitempty"`
	// AllowContextRuntimeDrift lets the same context be read at other times.
	AllowContextRuntimeDrift bool `json:"allow_context_runtime_drift,omitzero"`
	// ExpectedContextSetDigest is the digest of that context.
	ExpectedContextSetDigest canon.Digest `json:"expected_context_set_digest,omitempty"`
	// DiffAllowChangedFiles are the entries in which the candidate may differ.
	DiffAllowChangedFiles []string `json:"diff_allow_changed_files,omitempty"`
	// SessionChain is the chain that the recording came from.
	SessionChain string `json:"session_chain,omitempty"`
	// CheckpointIndex is its place in that chain.
	CheckpointIndex int `json:"checkpoint_index,omitzero"`
}

// load reads a JSON file and has it check itself.
func load[T any](path string, check func(*T) error) (*T, error) {
	v, limit := new(T), int64(maxFileBytes)
	if _, short := any(v).(*Config); short {
		limit = canon.DefaultMaxBytes
	}
	return textfile.Load(path, limit, func(data []byte) (*T, error) {
		if err := (canon.Limits{MaxBytes: maxFileBytes}).Unmarshal(data, v); err != nil {
			if e, ok := errors.AsType[*canon.Error](err); ok && e.Pointer == "" && filepath.Ext(path) == ".yaml" {
				err = fmt.Errorf("%w (the file must hold JSON, despite its name)", err)
			}
			return nil, err
		}
		if _, edited := any(v).(*Fixture); edited {
			if err := refuseMisspelt(data); err != nil {
				return nil, err
			}
		}
		if err := check(v); err != nil {
			return nil, err
		}
		return v, nil
	})
}

// refuseMisspelt lets a fixture have unknown keys, but not one that is nearly a
// known one: without its candidate or its expectations, a fixture always passes.
func refuseMisspelt(data []byte) error {
	var members map[string]jsonstream.Count
	if err := (canon.Limits{MaxBytes: maxFileBytes}).Unmarshal(data, &members); err != nil {
		return err
	}
	var absent []string
	for field := range reflect.TypeFor[Fixture]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if _, given := members[name]; !given {
			absent = append(absent, name)
		}
		delete(members, name)
	}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		for _, name := range absent {
			if tidy.Resembles(key, name) {
				return fmt.Errorf("unknown key \"%s\"; did you mean %q?", rfc8785.Shorten(key), name)
			}
		}
	}
	return nil
}

func save(path string, v any) error {
	data, err := wire.Indent(v)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return durable.WriteFile(path, data)
}

// checkOptionalSchema is for the files that people write, which may leave both out.
func checkOptionalSchema(id, version, wantID string) error {
	return wire.CheckSchema(cmp.Or(id, wantID), cmp.Or(version, wire.SchemaVersion), wantID)
}

func (c *Config) check() error {
	if err := checkOptionalSchema(c.SchemaID, c.SchemaVersion, ConfigSchemaID); err != nil {
		return err
	}
	c.FixtureSet = cmp.Or(tidy.Trim(c.FixtureSet), defaultSet)
	if len(c.Fixtures) == 0 {
		return errors.New("it lists no fixtures")
	}
	for i, ref := range c.Fixtures {
		if tidy.Trim(ref.Name) == "" || tidy.Trim(ref.Runpack) == "" {
			return fmt.Errorf("fixtures[%d] needs a name and a runpack", i)
		}
	}
	return nil
}

func (f *Fixture) check() error {
	if err := checkOptionalSchema(f.SchemaID, f.SchemaVersion, FixtureSchemaID); err != nil {
		return err
	}
	f.ContextConformance, f.ExpectedContextSetDigest = tidy.Lower(f.ContextConformance), tidy.Lower(f.ExpectedContextSetDigest)
	f.ExpectedToolSequence, f.DiffAllowChangedFiles = toolNames(f.ExpectedToolSequence), tidy.Set(f.DiffAllowChangedFiles)
	if err := wire.OneOf(cmp.Or(f.ContextConformance, ContextIgnored), ContextRequired, ContextIgnored); err != nil {
		return fmt.Errorf("context_conformance: %w", err)
	}
	switch {
	case tidy.Trim(f.Name) == "" || tidy.Trim(f.RunID) == "" || tidy.Trim(f.Runpack) == "":
		return errors.New("name, run_id and runpack are required")
	case f.ExpectedReplayExitCode < 0 || f.CheckpointIndex < 0:
		return errors.New("expected_replay_exit_code and checkpoint_index must not be negative")
	case f.ExpectedContextSetDigest != "" && !f.ExpectedContextSetDigest.Valid():
		return errors.New("expected_context_set_digest must be 64 hex digits")
	}
	for i, word := range f.ExpectedVerdictSequence {
		if f.ExpectedVerdictSequence[i] = verdictOf(string(word)); f.ExpectedVerdictSequence[i] == "" {
			return fmt.Errorf("expected_verdict_sequence[%d]: \"%s\" is no verdict", i, rfc8785.Shorten(string(word)))
		}
	}
	return nil
}

func (f *Fixture) mentionsContext() bool {
	return f.ContextConformance != "" || f.ExpectedContextSetDigest != "" || f.AllowContextRuntimeDrift
}

// within resolves a path from a file, which may be absolute, against a folder.
func within(dir, path string) string {
	if path = filepath.FromSlash(tidy.Trim(path)); filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}
