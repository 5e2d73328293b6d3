package repocheck_test

import (
	"cmp"
	"flag"
	"go/ast"
	"go/importer"
	"go/parser"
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

var record = flag.Bool("record", false, "add what is new to docs/api.txt")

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

// exported describes every public package, as the compiler sees it.
func exported(t *testing.T) (lines []string) {
	files := map[string]string{}
	var public []string
	for line := range strings.Lines(run(t, testkit.Root(t), "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", "./...")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 3)
		path := fields[0]
		if files[path] = fields[2]; strings.HasPrefix(path, modulePath) && fields[1] != "main" && !strings.Contains(path, "/internal/") {
			public = append(public, path)
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for _, path := range public {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, line := range repocheck.API(pkg) {
			lines = append(lines, cmp.Or(strings.TrimPrefix(path[len(modulePath):], "/"), "toolgate")+": "+line)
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
	current := slices.Compact(slices.Sorted(slices.Values(append(exported(t), flags(t)...))))
	for _, line := range promised {
		if _, kept := slices.BinarySearch(current, line); !kept {
			t.Errorf("a released name was changed or removed: %s", line)
		}
	}
	for _, line := range current {
		if strings.Contains(line, "internal/") || strings.Contains(line, "jsontext.") {
			t.Errorf("a private type shows in the API: %s", line)
		} else if !*record && !slices.Contains(promised, line) {
			t.Errorf("new, and supported for good once it is recorded with -record: %s", line)
		}
	}
	if *record && !t.Failed() {
		if err := os.WriteFile(path, []byte(strings.Join(current, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestOnlyABreakLosesALine(t *testing.T) {
	describe := func(source string) []string {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "p.go", "package p;"+source, 0)
		if err != nil {
			t.Fatal(err)
		}
		pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return repocheck.API(pkg)
	}
	for _, c := range []struct {
		before, after string
		breaks        bool
	}{
		{"func F(a int, g func(x int)) {}", "func F(b int, g func(y int)) {}; func G() {}", false},
		{"type T struct{ A int }", "type T struct{ B, A, c int }; func (T) M() {}", false},
		{"func F(int) {}", "func F(int, ...int) {}", true},
		{"func F[T any](T) {}", "func F[T comparable](T) {}", true},
		{"const C = 1", "const C = 2", true},
		{"var V error", "var V *int", true},
		{"type T struct{ A int }", "type T struct{ A int64 }", true},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{"type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", true},
		{"type T struct{ u }; type u struct{ A int }", "type T struct{ u }; type u struct{}", true},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
		{"type I interface{ M() }", "type I interface{ M(); N() }", true},
	} {
		after := describe(c.after)
		if lost := slices.ContainsFunc(describe(c.before), func(line string) bool { return !slices.Contains(after, line) }); lost != c.breaks {
			t.Errorf("from %s to %s: lost a line: %t", c.before, c.after, lost)
		}
	}
}
