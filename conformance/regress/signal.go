package regress

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

// maxIssues is how many families a report ranks.
const maxIssues = 10

// SignalInput names the files that [Signal] reads.
type SignalInput struct {
	// Runpacks are the runs. At least one is needed.
	Runpacks []string
	// Traces count for the run whose id, "run_…", is in their correlation_id or trace_id.
	Traces []string
	// Results count for the runs whose graders failed.
	Results []string
	// Verify is what each runpack must pass.
	Verify runpack.Options
}

// A SignalReport groups runs into families that behaved alike.
type SignalReport struct {
	// SchemaID is "gait.scout.signal_report".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is always 1980-01-01, so that equal input gives equal bytes.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that made the report.
	ProducerVersion string `json:"producer_version"`
	// RunCount counts the runs.
	RunCount int `json:"run_count"`
	// FamilyCount counts the families.
	FamilyCount int `json:"family_count"`
	// Fingerprints has one item for each run, sorted by run id.
	Fingerprints []Fingerprint `json:"fingerprints"`
	// Families are sorted from the most severe.
	Families []Family `json:"families"`
	// TopIssues are the first ten families.
	TopIssues []Issue `json:"top_issues"`
}

// Save writes the report as JSON, replacing the file atomically.
func (r *SignalReport) Save(path string) error { return save(path, r) }

// Signal verifies runs and groups them by fingerprint. The order of the input
// does not matter.
func Signal(in SignalInput) (*SignalReport, error) {
	paths := tidy.Set(in.Runpacks)
	if paths == nil {
		return nil, errors.New("a signal report needs at least one run")
	}
	notes, err := readNotes(tidy.Set(in.Traces), tidy.Set(in.Results))
	if err != nil {
		return nil, err
	}
	r := &SignalReport{SchemaID: SignalSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: wire.Epoch(), ProducerVersion: wire.Producer}
	for _, path := range paths {
		f, err := fingerprint(path, in.Verify, notes)
		if err != nil {
			return nil, err
		}
		r.Fingerprints = append(r.Fingerprints, f)
	}
	slices.SortStableFunc(r.Fingerprints, func(a, b Fingerprint) int { return strings.Compare(a.RunID, b.RunID) })

	members := map[string][]Fingerprint{}
	for _, f := range r.Fingerprints {
		members[string(f.Fingerprint)] = append(members[string(f.Fingerprint)], f)
	}
	for _, runs := range members {
		r.Families = append(r.Families, newFamily(runs, notes))
	}
	slices.SortFunc(r.Families, func(a, b Family) int {
		return cmp.Or(b.SeverityScore-a.SeverityScore, b.Count-a.Count, cmp.Compare(a.Fingerprint, b.Fingerprint))
	})
	for i, family := range r.Families[:min(len(r.Families), maxIssues)] {
		r.TopIssues = append(r.TopIssues, Issue{i + 1, family.Assessment})
	}
	r.RunCount, r.FamilyCount = len(r.Fingerprints), len(r.Families)
	return r, nil
}
