package repocheck_test

import (
	"cmp"
	"flag"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
)

const modulePath = "github.com/toolgate/toolgate"

var (
	record     = flag.Bool("record", false, "add what is new to docs/api.txt")
	release    = flag.String("release", "", "write the program for the release of this `name`")
	releaseDir = flag.String("release-dir", "", "the `folder` with that release's source, if it is not this one")
)

func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	var stderr strings.Builder
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, &stderr)
	}
	return string(output)
}

// publicPackages returns every public package of the module in root, as the compiler sees it.
func publicPackages(t *testing.T, root string) []*types.Package {
	files := map[string]string{}
	var paths []string
	for line := range strings.Lines(run(t, root, "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", "./...")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 3)
		path, name, file := fields[0], fields[1], fields[2]
		files[path] = file
		if strings.HasPrefix(path, modulePath) && name != "main" && !strings.Contains(path, "/internal/") {
			paths = append(paths, path)
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	var packages []*types.Package
	for _, path := range slices.Sorted(slices.Values(paths)) {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, pkg)
	}
	return packages
}

// exported describes packages in the lines of docs/api.txt.
func exported(packages ...*types.Package) (lines []string) {
	for _, pkg := range packages {
		name := cmp.Or(strings.TrimPrefix(strings.TrimPrefix(pkg.Path(), modulePath), "/"), "toolgate")
		for _, line := range repocheck.API(pkg) {
			lines = append(lines, name+": "+line)
		}
	}
	return lines
}

// flags lists each command and subcommand, and the flags that its help names.
func flags(t *testing.T) (lines []string) {
	bin := t.TempDir()
	run(t, testkit.Root(t), "go", "build", "-o", bin, "./examples/...")
	for name, subcommand := range map[string]string{
		"gait": `(?m)^  ([a-z-]+(?: [a-z-]+)*)  `, "mcp-proxy": `(?m)^mcp-proxy ([a-z]+)`, "decision-gate": `decision-gate ([a-z]+)`, "agent-runs": `^$`,
	} {
		help := func(words string) string {
			text, _ := exec.Command(filepath.Join(bin, name), append(strings.Fields(words), "--help")...).CombinedOutput()
			return string(text)
		}
		top := help("")
		for _, sub := range append(regexp.MustCompile(subcommand).FindAllStringSubmatch(top, -1), []string{"", ""}) {
			command := strings.TrimSpace("command: " + name + " " + sub[1])
			lines = append(lines, command)
			// Flags stand in a list, or on the command's own line of a synopsis.
			own := regexp.MustCompile(`(?m)^  -[a-z][a-z0-9-]*|^  `+name+" "+sub[1]+` .*`).FindAllString(help(sub[1]), -1)
			for _, found := range regexp.MustCompile(`[ \[]--?([a-z][a-z0-9-]*)`).FindAllStringSubmatch(strings.Join(own, " "), -1) {
				lines = append(lines, command+" --"+found[1])
			}
		}
	}
	return lines
}

// TestAPI holds the promise that a program written against a release keeps working.
// docs/api.txt is what has been released. A name that it lacks is still free to change.
func TestAPI(t *testing.T) {
	if testing.Short() {
		t.Skip("it only runs other programs")
	}
	path := filepath.Join(testkit.Root(t), "docs", "api.txt")
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	packages := publicPackages(t, testkit.Root(t))
	aliases := repocheck.AliasesOf(packages...)
	current := append(exported(packages...), flags(t)...)
	for _, line := range aliases.Missing(promised, current) {
		t.Errorf("a released name was changed or removed: %s", line)
	}
	for _, line := range current {
		if aliases.ShowsPrivateType(line) || strings.Contains(line, "jsontext.") {
			t.Errorf("a private type shows in the API: %s", line)
		}
	}
	unrecorded := aliases.Missing(current, promised)
	for _, line := range unrecorded {
		t.Logf("new, and supported for good once it is recorded with -record: %s", line)
	}
	if *record && !t.Failed() {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, unrecorded))))
		if err := os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// TestReleasedProgramsCompile has the compiler check the same promise. Each program
// uses every name of one release, and is never written again.
func TestReleasedProgramsCompile(t *testing.T) {
	if testing.Short() {
		t.Skip("it only runs other programs")
	}
	if *release != "" {
		writeProgram(t, filepath.Join("testdata", "released", *release))
	}
	programs, err := filepath.Glob(filepath.Join("testdata", "released", "*"))
	if err != nil || len(programs) == 0 {
		t.Fatalf("found no program: %v", err)
	}
	for _, dir := range programs {
		run(t, dir, "go", "build", "-gcflags=-e", ".")
	}
}

func writeProgram(t *testing.T, dir string) {
	source, err := repocheck.Program(publicPackages(t, cmp.Or(*releaseDir, testkit.Root(t))))
	if err != nil {
		t.Fatal(err)
	}
	// Mkdir fails for a release that already has its program.
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "uses.go"), source, 0o644); err != nil {
		t.Fatal(err)
	}
}
