package repocheck_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/repocheck"
)

// A module is a few checked packages, by path.
type module map[string]*types.Package

func (m module) Import(path string) (*types.Package, error) { return m[path], nil }

func (m module) check(path, source string) error {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, source, 0)
	if err != nil {
		return err
	}
	m[path], err = (&types.Config{Importer: m}).Check(path, files, []*ast.File{file}, nil)
	return err
}

// version checks the package p. Source before a bar is that of a package q, which p imports.
func version(t *testing.T, qPath, source string) module {
	t.Helper()
	m := module{}
	q, p, moved := strings.Cut(source, "|")
	if moved {
		if err := m.check(qPath, "package "+path.Base(qPath)+";"+q); err != nil {
			t.Fatal(err)
		}
		source = `import "` + qPath + `";` + p
	}
	if err := m.check("p", "package p;"+source); err != nil {
		t.Fatal(err)
	}
	return m
}

const movable = "type T struct{ U []U }; type U int; func (*T) M(U) {}"

var changes = []struct {
	before, after string
	breaks        bool
}{
	{"func F(a int, g func(x int)) {}", "func F(b int, g func(y int)) {}; func G() {}", false},
	{"type T struct{ A int }", "type T struct{ B, A, c int }; func (T) M() {}", false},
	{"func F(int) {}", "func F(int, ...int) {}", true},
	{"func F[T any](T) {}", "func F[T comparable](T) {}", true},
	{"const C = 1", "const C = 2", true},
	{"const C = 1", "const C int64 = 1", true},
	{"var V error", "var V *int", true},
	{"type T int", "type T string", true},
	{"type T struct{ A int }", "type T struct{ A int64 }", true},
	{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
	{"type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", true},
	{"type T struct{ u }; type u struct{ A int }", "type T struct{ u }; type u struct{}", true},
	{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
	{"type I interface{ M() }", "type I interface{ M(); N() }", true},
	{"type I interface{ M(); N() }", "type I interface{ M() }", true},

	{movable + "; func F(T) {}", movable + "| type T = q.T; type U = q.U; func F(q.T) {}", false},
	{"type T int; const C T = 1; var V T", "type S int; const C S = 1 | type T = q.S; const C = q.C; var V q.S", false},
	{"type T struct{ Next *T }", "type S struct{ Next *S }; type T = S", false},
	{movable, movable + "| type T = q.T", true},
	{movable, movable + "| type T q.T; type U = q.U", true},
	{movable, movable + "| type T = q.T; type U int", true},
	{movable, "type T struct{ U []U }; type U int | type T = q.T; type U = q.U", true},
	{"type A = int", "type A = int64", true},
}

func TestOnlyABreakLosesALine(t *testing.T) {
	for _, c := range changes {
		for _, qPath := range []string{"q", "m/internal/q"} {
			before, after := version(t, qPath, c.before)["p"], version(t, qPath, c.after)["p"]
			lost := repocheck.AliasesOf(after).Missing(exported(before), exported(after))
			if (len(lost) > 0) != c.breaks {
				t.Errorf("from %s to %s: lost %q", c.before, c.after, lost)
			}
		}
	}
}

func TestOnlyABreakStopsTheProgramCompiling(t *testing.T) {
	for _, c := range changes {
		before := version(t, "q", c.before)
		source, err := repocheck.Program([]*types.Package{before["p"]})
		if err != nil {
			t.Fatal(err)
		}
		if err := before.check("released", string(source)); err != nil {
			t.Fatalf("%s: %v", c.before, err)
		}
		onlyATag := strings.Contains(c.before, "json:") // no program depends on one to compile
		err = version(t, "q", c.after).check("released", string(source))
		if (err != nil) != (c.breaks && !onlyATag) {
			t.Errorf("from %s to %s: %v", c.before, c.after, err)
		}
	}
}

func TestAnInternalTypeNeedsAnAlias(t *testing.T) {
	for source, private := range map[string]bool{"type T = q.T; type U = q.U": false, "type T = q.T": true, "func F(q.U) {}": true} {
		p := version(t, "m/internal/q", movable+"|"+source)["p"]
		if slices.ContainsFunc(exported(p), repocheck.AliasesOf(p).ShowsPrivateType) != private {
			t.Errorf("%s: want a private type: %t", source, private)
		}
	}
}
