// Package doctor checks that a folder, the gait program and a user's keys are
// fit for use. It leaves nothing behind.
package doctor

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// Options say what to examine.
type Options struct {
	Workdir    string
	OutputDir  string // within Workdir unless absolute
	SigningKey *keysource.Signing
	PublicKey  *keysource.Source
	// Production also holds the project's defaults to production settings.
	Production bool
}

// A Status is how a check went.
type Status string

// The statuses, from best to worst.
const (
	Pass Status = "pass"
	Warn Status = "warn"
	Fail Status = "fail"
)

// A Check is the outcome of one check.
type Check struct {
	Name       string `json:"name"`
	Scope      string `json:"scope"`
	Status     Status `json:"status"`
	Message    string `json:"message"`
	Fix        string `json:"fix_command,omitempty"`
	NonFixable bool   `json:"non_fixable,omitzero"`
}

// A Result is Gait's document of all the checks.
type Result struct {
	SchemaID        string    `json:"schema_id"`
	SchemaVersion   string    `json:"schema_version"`
	CreatedAt       time.Time `json:"created_at"`
	ProducerVersion string    `json:"producer_version"`
	Mode            string    `json:"onboarding_mode"`
	Status          Status    `json:"status"` // the worst of the checks
	NonFixable      bool      `json:"non_fixable,omitzero"`
	Summary         string    `json:"summary"`
	SummaryMode     bool      `json:"summary_mode,omitzero"` // for whoever shows it to set
	Fixes           []string  `json:"fix_commands,omitempty"`
	binary
	Checks []Check `json:"checks"`
}

// Examine runs the checks.
func Examine(opts Options) Result {
	workdir := cmp.Or(tidy.Trim(opts.Workdir), ".")
	outputDir := opts.OutputDir
	if !filepath.IsAbs(outputDir) {
		outputDir = filepath.Join(workdir, outputDir)
	}
	result := Result{
		SchemaID:        "gait.doctor.result",
		SchemaVersion:   wire.SchemaVersion,
		CreatedAt:       time.Now().UTC(),
		ProducerVersion: wire.Producer,
		Mode:            "installed_binary",
		binary:          findBinary(),
	}
	result.add("universal",
		checkFolder("workdir", workdir, Fail),
		checkFolder("output_dir", outputDir, Warn),
		checkFolder("temp_dir", os.TempDir(), Fail),
		checkBinary(result.binary),
		checkKeySources(opts.SigningKey.Private, opts.PublicKey),
		checkKeyPermissions(opts.SigningKey.Private.File, opts.PublicKey.File),
		checkKeys(opts.SigningKey, opts.PublicKey),
	)
	if isSourceTree(workdir) {
		result.Mode = "repo_checkout"
		result.add("repo_checkout", checkSchemas(workdir))
	}
	if opts.Production {
		result.add("production_readiness", checkProduction(workdir)...)
	}
	result.sumUp()
	return result
}

func (r *Result) add(scope string, checks ...Check) {
	for _, check := range checks {
		check.Scope = scope
		r.Checks = append(r.Checks, check)
	}
}

func (r *Result) sumUp() {
	count := map[Status]int{}
	var fixes []string
	for _, check := range r.Checks {
		count[check.Status]++
		fixes = append(fixes, check.Fix)
		r.NonFixable = r.NonFixable || check.NonFixable
	}
	switch {
	case count[Fail] > 0:
		r.Status = Fail
	case count[Warn] > 0:
		r.Status = Warn
	default:
		r.Status = Pass
	}
	r.Fixes = tidy.Set(fixes)
	r.Summary = fmt.Sprintf("doctor: %s (%d passed, %d warned, %d failed)", r.Status, count[Pass], count[Warn], count[Fail])
}

const programName = "gait"

// A binary says which program answered, and whether the gait on PATH is another.
type binary struct {
	Path    string `json:"binary_path,omitempty"`
	Source  string `json:"binary_path_source,omitempty"`
	Version string `json:"binary_version,omitempty"`
	OnPath  string `json:"path_binary_path,omitempty"`
}

func findBinary() binary {
	self, _ := os.Executable()
	onPath, _ := exec.LookPath(programName)
	if self == "" && onPath == "" {
		return binary{}
	}
	if self == "" {
		return binary{Path: onPath, Source: "path"}
	}
	found := binary{Path: self, Source: "invoked_executable", Version: wire.Producer}
	if !realpath.SameFile(self, onPath) {
		found.OnPath = onPath
	}
	return found
}
