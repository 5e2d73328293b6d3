package main

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

type health string

const (
	healthy health = "pass"
	doubt   health = "warn"
	broken  health = "fail"
)

// A diagnosis is the outcome of one of doctor's checks.
type diagnosis struct {
	Name       string `json:"name"`
	Scope      string `json:"scope"`
	Status     health `json:"status"`
	Message    string `json:"message"`
	Fix        string `json:"fix_command,omitempty"`
	NonFixable bool   `json:"non_fixable,omitzero"`
}

type doctorResult struct {
	SchemaID        string    `json:"schema_id"`
	SchemaVersion   string    `json:"schema_version"`
	CreatedAt       time.Time `json:"created_at"`
	ProducerVersion string    `json:"producer_version"`
	Mode            string    `json:"onboarding_mode"`
	Status          health    `json:"status"`
	NonFixable      bool      `json:"non_fixable,omitzero"`
	Summary         string    `json:"summary"`
	SummaryMode     bool      `json:"summary_mode,omitzero"`
	Fixes           []string  `json:"fix_commands,omitempty"`
	provenance
	Checks []diagnosis `json:"checks"`
}

// provenance says which program answered, and whether "gait" is another.
type provenance struct {
	Path    string `json:"binary_path,omitempty"`
	Source  string `json:"binary_path_source,omitempty"`
	Version string `json:"binary_version,omitempty"`
	OnPath  string `json:"path_binary_path,omitempty"`
}

func findBinary() provenance {
	self, _ := os.Executable()
	onPath, _ := exec.LookPath("gait")
	if self == "" {
		if onPath == "" {
			return provenance{}
		}
		return provenance{Path: onPath, Source: "path"}
	}
	if realpath.SameFile(self, onPath) {
		onPath = ""
	}
	return provenance{self, "invoked_executable", wire.Producer, onPath}
}

func doctor(flags *flag.FlagSet) cli.Action {
	e := examination{signing: signingFlags(flags), public: cli.KeyFlag(flags, "public-key", "the trusted public keys")}
	flags.StringVar(&e.workdir, "workdir", ".", "`folder` to examine")
	flags.StringVar(&e.outputDir, "output-dir", "./"+outDir, "`folder` for evidence, within --workdir unless absolute")
	production := flags.Bool("production-readiness", false, "also hold .gait/config.yaml to production settings")
	brief := flags.Bool("summary", false, "show only the checks that did not pass")
	return func(*cli.Invocation) (cli.Report, error) {
		e.workdir, e.binary = cmp.Or(tidy.Trim(e.workdir), "."), findBinary()
		if !filepath.IsAbs(e.outputDir) {
			e.outputDir = filepath.Join(e.workdir, e.outputDir)
		}
		r := doctorResult{
			SchemaID: "gait.doctor.result", SchemaVersion: wire.SchemaVersion, CreatedAt: time.Now().UTC(), ProducerVersion: wire.Producer,
			Mode: "installed_binary", Status: healthy, SummaryMode: *brief, provenance: e.binary,
		}
		r.add("universal", e.universal()...)
		if e.inSourceTree() {
			r.Mode = "repo_checkout"
			r.add(r.Mode, e.checkSchemas())
		}
		if *production {
			r.add("production_readiness", e.production()...)
		}
		text := r.sumUp()
		if r.NonFixable {
			return cli.Finding(false, cli.ExitDependency, r, text), nil
		}
		return cli.Finding(!*production || r.Status != broken, cli.ExitVerification, r, text), nil
	}
}

func (r *doctorResult) add(scope string, checks ...diagnosis) {
	order := []health{healthy, doubt, broken}
	for _, c := range checks {
		c.Scope = scope
		r.Checks, r.Fixes, r.NonFixable = append(r.Checks, c), tidy.Set(append(r.Fixes, c.Fix)), r.NonFixable || c.NonFixable
		r.Status = order[max(slices.Index(order, r.Status), slices.Index(order, c.Status))]
	}
}

// sumUp fills in the summary, and returns the answer as text.
func (r *doctorResult) sumUp() *cli.Page {
	count := map[health]int{}
	for _, c := range r.Checks {
		count[c.Status]++
	}
	r.Summary = fmt.Sprintf("doctor: %s (%d passed, %d warned, %d failed)", r.Status, count[healthy], count[doubt], count[broken])
	listed := slices.DeleteFunc(slices.Clone(r.Checks), func(c diagnosis) bool { return r.SummaryMode && c.Status == healthy })
	text := new(cli.Page)
	text.Line("%s", r.Summary)
	text.Table(len(listed), func(i int) []string { return []string{string(listed[i].Status), listed[i].Name, listed[i].Message} })
	text.Each("fix", r.Fixes...)
	return text
}
