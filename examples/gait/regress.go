package main

import (
	"errors"
	"flag"
	"path"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

func regressCommands() []command {
	return []command{
		{name: "capture", summary: "Write a receipt that points at a verified run or at a trace.", setup: capture, draftFlags: map[string]string{"save-as": "out"}},
		{name: "regress init", summary: "Keep a run as a fixture.", setup: regressInit},
		{name: "regress add", summary: "Keep a run, or the run of a capture receipt, as a fixture.", setup: regressAdd},
		{name: "regress run", summary: "Grade every fixture.", setup: regressRun},
		{name: "regress bootstrap", summary: "Keep a run as a fixture, then grade every fixture.", setup: regressBootstrap},
		{name: "scout signal", summary: "Group runs into families that behaved alike, worst first.", setup: scoutSignal},
	}
}

// sourceFlags are --from and --checkpoint.
type sourceFlags struct {
	flags            *flag.FlagSet
	from, checkpoint string
}

func declareSource(flags *flag.FlagSet, kinds string) *sourceFlags {
	s := &sourceFlags{flags: flags}
	flags.StringVar(&s.from, "from", "", "`source`: "+kinds)
	flags.StringVar(&s.checkpoint, "checkpoint", latestCheckpoint, "`index` of a session chain's checkpoint")
	return s
}

func (s *sourceFlags) resolve() (regress.Source, error) {
	if err := require(s.flags, "from"); err != nil {
		return regress.Source{}, err
	}
	return resolveSource(tidy.Trim(s.from), tidy.Lower(s.checkpoint))
}

// fixtureFlags choose a run and the name to keep it under.
type fixtureFlags struct {
	*sourceFlags
	name *string
}

func declareFixture(flags *flag.FlagSet, kinds string) fixtureFlags {
	return fixtureFlags{declareSource(flags, kinds), flags.String("name", "", "`name` of the fixture (default: from the run id)")}
}

type fixtureFields struct {
	RunID   string   `json:"run_id"`
	Name    string   `json:"fixture_name"`
	Dir     string   `json:"fixture_dir"`
	Runpack string   `json:"runpack_path"`
	Config  string   `json:"config_path"`
	Source  string   `json:"source,omitempty"`
	Next    []string `json:"next_commands,omitempty"`
}

func (f fixtureFlags) add(inv *invocation) (fixtureFields, error) {
	src, err := f.resolve()
	if err != nil {
		return fixtureFields{}, err
	}
	ref, err := watch(inv, src.Path, runpack.Options{}, func(_ string, opts runpack.Options) (regress.FixtureRef, error) {
		return regress.Add(src, regress.AddOptions{Name: *f.name, Verify: opts})
	})
	return fixtureFields{RunID: ref.RunID, Name: ref.Name, Dir: path.Dir(ref.Runpack), Runpack: ref.Runpack, Config: regress.ConfigFile}, err
}

func (f fixtureFields) line() string {
	return "fixture " + f.Name + ": " + f.Dir + ", listed in " + f.Config + "\n"
}

func (f fixtureFields) report() report {
	f.Next = []string{program() + " regress run --json"}
	return report{fields: f, text: f.line() + "next: " + program() + " regress run"}
}

func regressInit(flags *flag.FlagSet) action {
	fixture := declareFixture(flags, "a run id, a runpack, a run pack or a session chain")
	return reads(func(inv *invocation) (report, error) {
		fields, err := fixture.add(inv)
		if err != nil {
			return report{}, err
		}
		return fields.report(), nil
	})
}

func regressAdd(flags *flag.FlagSet) action {
	fixture := declareFixture(flags, "a capture receipt, a run id, a runpack, a run pack or a session chain")
	return reads(func(inv *invocation) (report, error) {
		given := fixture.from
		if isJSONFile(given) {
			receipt, err := regress.LoadCapture(tidy.Trim(given))
			if err == nil {
				fixture.from, err = receipt.Run()
			}
			if err != nil && !errors.Is(err, regress.ErrNotCapture) {
				return report{}, err
			}
		}
		fields, err := fixture.add(inv)
		if err != nil {
			return report{}, err
		}
		fields.Source = given
		return fields.report(), nil
	})
}

// gradeFlags say how to grade, and where the results go.
type gradeFlags struct {
	regress.Options
	output, junit string
}

func declareGrading(flags *flag.FlagSet) *gradeFlags {
	g := new(gradeFlags)
	flags.StringVar(&g.Config, "config", regress.ConfigFile, "`file` that lists the fixtures")
	flags.StringVar(&g.output, "output", "regress_result.json", "`file` for the result")
	flags.StringVar(&g.junit, "junit", "", "`file` for a JUnit report")
	flags.BoolVar(&g.ContextConformance, "context-conformance", false, "hold every candidate to its fixture's context")
	flags.BoolVar(&g.AllowContextRuntimeDrift, "allow-context-runtime-drift", false, "let the same context be read at other times")
	flags.Bool("allow-nondeterministic", false, "no effect: every grader is deterministic")
	return g
}

type gradeFields struct {
	Status     regress.Status `json:"status"`
	FixtureSet string         `json:"fixture_set,omitempty"`
	Graders    int            `json:"graders,omitzero"`
	Failed     int            `json:"failed,omitzero"`
	TopReason  regress.Reason `json:"top_failure_reason,omitempty"`
	Next       string         `json:"next_command,omitempty"`
	Artifacts  []string       `json:"artifact_paths"`
	Output     string         `json:"output"`
	JUnit      string         `json:"junit,omitempty"`
}

func (g *gradeFlags) grade(text *page) (gradeFields, error) {
	result, err := regress.Run(g.Options)
	if err == nil {
		err = result.Save(g.output)
	}
	artifacts := []string{g.output}
	if err == nil && g.junit != "" {
		artifacts, err = append(artifacts, g.junit), result.SaveJUnit(g.junit)
	}
	if err != nil {
		return gradeFields{}, err
	}
	failures := result.Failures()
	fields := gradeFields{
		Status: result.Status, FixtureSet: result.FixtureSet, Graders: len(result.Graders), Failed: len(failures),
		Artifacts: artifacts, Output: g.output, JUnit: g.junit,
	}
	text.line("regress %s: %d of %d graders failed", result.Status, len(failures), len(result.Graders))
	for _, failed := range failures {
		text.line("  %s", shown(failed.String()))
	}
	text.each("wrote", artifacts...)
	if len(failures) > 0 {
		fields.TopReason, fields.Next = failures[0].ReasonCodes[0], g.again()
	}
	return fields, nil
}

// again is the command that grades the same way and says in words what failed.
func (g *gradeFlags) again() string {
	line := program() + " regress run --config " + shellWord(g.Config) + " --output " + shellWord(g.output)
	if g.ContextConformance {
		line += " --context-conformance"
	}
	if g.AllowContextRuntimeDrift {
		line += " --allow-context-runtime-drift"
	}
	return line
}

func regressRun(flags *flag.FlagSet) action {
	grading := declareGrading(flags)
	return reads(func(*invocation) (report, error) {
		var text page
		fields, err := grading.grade(&text)
		if err != nil {
			return report{}, err
		}
		return finding(fields.Status == regress.Pass, exitRegress, fields, &text), nil
	})
}

func regressBootstrap(flags *flag.FlagSet) action {
	fixture, grading := declareFixture(flags, "a run id, a runpack or a run pack"), declareGrading(flags)
	return reads(func(inv *invocation) (report, error) {
		added, err := fixture.add(inv)
		if err != nil {
			return report{}, err
		}
		var text page
		text.WriteString(added.line())
		graded, err := grading.grade(&text)
		if err != nil {
			return report{fields: added, text: text.String()}, err
		}
		graded.FixtureSet, graded.Graders = "", 0
		return finding(graded.Status == regress.Pass, exitRegress, struct {
			fixtureFields
			gradeFields
		}{added, graded}, &text), nil
	})
}
