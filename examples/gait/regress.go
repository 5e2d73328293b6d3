package main

import (
	"flag"
	"path"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/internal/suggest"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
)

func regressCommands() []cli.Command {
	return []cli.Command{
		{Name: "capture", Summary: "Write a receipt that points at a verified run or at a trace.", Setup: capture, Screen: refuseDraftFlag("save-as", "out")},
		{Name: "regress init", Summary: "Keep a run as a fixture.", Setup: regressInit},
		{Name: "regress add", Summary: "Keep a run, or the run of a capture receipt, as a fixture.", Setup: regressAdd},
		{Name: "regress run", Summary: "Grade every fixture.", Setup: regressRun},
		{Name: "regress bootstrap", Summary: "Keep a run as a fixture, then grade every fixture.", Setup: regressBootstrap},
		{Name: "scout signal", Summary: "Group runs into families that behaved alike, worst first.", Setup: scoutSignal},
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
	flags.StringVar(&s.checkpoint, "checkpoint", runsource.Latest, "`index` of a session chain's checkpoint")
	return s
}

func (s *sourceFlags) resolve() (regress.Source, error) {
	if err := cli.Require(s.flags, "from"); err != nil {
		return regress.Source{}, err
	}
	return runsource.Resolve(tidy.Trim(s.from), tidy.Lower(s.checkpoint))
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

func (f fixtureFlags) add(inv *cli.Invocation) (fixtureFields, error) {
	src, err := f.resolve()
	if err != nil {
		return fixtureFields{}, err
	}
	ref, err := cli.Watch(inv, src.Path, runpack.Options{}, func(_ string, opts runpack.Options) (regress.FixtureRef, error) {
		return regress.Add(src, regress.AddOptions{Name: *f.name, Verify: opts})
	})
	return fixtureFields{RunID: ref.RunID, Name: ref.Name, Dir: path.Dir(ref.Runpack), Runpack: ref.Runpack, Config: regress.ConfigFile}, err
}

func (f fixtureFields) line() string {
	return "fixture " + f.Name + ": " + f.Dir + ", listed in " + f.Config + "\n"
}

func (f fixtureFields) report() cli.Report {
	f.Next = []string{program() + " regress run --json"}
	return cli.Report{Fields: f, Text: f.line() + "next: " + program() + " regress run"}
}

func regressInit(flags *flag.FlagSet) cli.Action {
	fixture := declareFixture(flags, "a run id, a runpack, a run pack or a session chain")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		fields, err := fixture.add(inv)
		if err != nil {
			return cli.Report{}, err
		}
		return fields.report(), nil
	})
}

func regressAdd(flags *flag.FlagSet) cli.Action {
	fixture := declareFixture(flags, "a capture receipt, a run id, a runpack, a run pack or a session chain")
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		given := fixture.from
		from, err := runsource.FollowReceipt(given)
		if err != nil {
			return cli.Report{}, err
		}
		fixture.from = from
		fields, err := fixture.add(inv)
		if err != nil {
			return cli.Report{}, err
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

func (g *gradeFlags) grade(text *cli.Page) (gradeFields, error) {
	result, err := regress.Run(g.Options)
	if err != nil {
		return gradeFields{}, err
	}
	if err := result.Save(g.output); err != nil {
		return gradeFields{}, err
	}
	artifacts := []string{g.output}
	if g.junit != "" {
		if err := result.SaveJUnit(g.junit); err != nil {
			return gradeFields{}, err
		}
		artifacts = append(artifacts, g.junit)
	}
	failures := result.Failures()
	fields := gradeFields{
		Status: result.Status, FixtureSet: result.FixtureSet, Graders: len(result.Graders), Failed: len(failures),
		Artifacts: artifacts, Output: g.output, JUnit: g.junit,
	}
	text.Line("regress %s: %d of %d graders failed", result.Status, len(failures), len(result.Graders))
	for _, failed := range failures {
		text.Line("  %s", cli.Shown(failed.String()))
	}
	text.Each("wrote", artifacts...)
	if len(failures) > 0 {
		fields.TopReason = failures[0].ReasonCodes[0]
		fields.Next = g.again()
	}
	return fields, nil
}

// again is the command that grades the same way and says in words what failed.
func (g *gradeFlags) again() string {
	line := program() + " regress run --config " + suggest.Path(g.Config) + " --output " + suggest.Path(g.output)
	if g.ContextConformance {
		line += " --context-conformance"
	}
	if g.AllowContextRuntimeDrift {
		line += " --allow-context-runtime-drift"
	}
	return line
}

func regressRun(flags *flag.FlagSet) cli.Action {
	grading := declareGrading(flags)
	return reads(func(*cli.Invocation) (cli.Report, error) {
		var text cli.Page
		fields, err := grading.grade(&text)
		if err != nil {
			return cli.Report{}, err
		}
		return cli.Finding(fields.Status == regress.Pass, cli.ExitRegress, fields, &text), nil
	})
}

func regressBootstrap(flags *flag.FlagSet) cli.Action {
	fixture := declareFixture(flags, "a run id, a runpack or a run pack")
	grading := declareGrading(flags)
	return reads(func(inv *cli.Invocation) (cli.Report, error) {
		added, err := fixture.add(inv)
		if err != nil {
			return cli.Report{}, err
		}
		var text cli.Page
		text.WriteString(added.line())
		graded, err := grading.grade(&text)
		if err != nil {
			return cli.Report{Fields: added, Text: text.String()}, err
		}
		graded.FixtureSet = ""
		graded.Graders = 0
		return cli.Finding(graded.Status == regress.Pass, cli.ExitRegress, struct {
			fixtureFields
			gradeFields
		}{added, graded}, &text), nil
	})
}
