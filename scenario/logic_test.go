package scenario_test

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	. "github.com/toolgate/toolgate/scenario"
)

func TestComparatorCases(t *testing.T) {
	lines := bytes.Split(bytes.TrimSpace(must(os.ReadFile("testdata/comparators.jsonl"))), []byte("\n"))
	for _, line := range lines {
		var c struct {
			Name, Want         string
			Comparator         Comparator
			Evidence, Expected json.RawMessage
		}
		check(json.Unmarshal(line, &c))
		var evidence Evidence
		if c.Evidence != nil {
			evidence.Value = JSONValue(c.Evidence)
		}
		want(t, c.Name, strings.ToLower(string(c.Comparator.Compare(evidence, c.Expected))), c.Want)
	}
	t.Logf("%d cases", len(lines))
}

func TestCompare(t *testing.T) {
	for _, c := range []struct {
		got  string
		by   Comparator
		than string
		want Truth
	}{
		{`9007199254740993`, Equals, `9007199254740992`, False},
		{`18446744073709551615`, GreaterThan, `18446744073709551614`, True},
		{`9007199254740993`, GreaterThan, `9007199254740992.0`, True},
		{`-0.0`, Equals, `0`, True},
		{`[-0.0]`, DeepEquals, `[0.0]`, True},
		{`[1]`, DeepEquals, `[1.0]`, False},
		{`["a,b"]`, DeepEquals, `["a","b"]`, False},
		{`[null]`, DeepEquals, `[]`, False},
		{`{"a":1,"b":[2]}`, DeepEquals, `{"b":[2],"a":1}`, True},
		{`"1"`, NotEquals, `1`, True},
		{`"2030-01-01t00:00:00z"`, LessThan, `"2030-01-01T00:00:00.000000001Z"`, True},
		{`"2016-12-31T23:59:60Z"`, LessThan, `"2017-01-01T00:00:00Z"`, True},
		{`"2030-01-01T1:00:00Z"`, LessThan, `"2031-01-01T00:00:00Z"`, Unknown},
		{`"2030-02-30"`, LessThan, `"2031-01-01"`, Unknown},
		{`[1,2]`, Contains, `1`, Unknown},
		{`null`, InSet, `[null]`, True},
		{`{`, Equals, `1`, Unknown},
		{`1`, "similar", `1`, Unknown},
	} {
		want(t, c.got+" "+string(c.by)+" "+c.than, c.by.Compare(value(c.got), []byte(c.than)), c.want)
	}
	raw := Evidence{Value: BytesValue([]byte{0, 255})}
	want(t, "equal bytes", Equals.Compare(raw, []byte(`[0,255]`)), True)
	want(t, "bytes and no bytes", NotEquals.Compare(raw, []byte(`[0,256]`)), Unknown)
	want(t, "bytes by contains", Contains.Compare(raw, []byte(`[0]`)), Unknown)
	for _, by := range Comparators() {
		want(t, "a failure by "+string(by), by.Compare(Failure("x", "y"), []byte(`1`)), Unknown)
	}
}

// Kleene's logic: a tree is decided exactly when every way to settle its Unknown
// leaves agrees, provided that no leaf is repeated.
func TestRequirementsAgreeWithEverySettlement(t *testing.T) {
	a, b, c := Holds("0"), Holds("1"), Holds("2")
	for name, tree := range map[string]struct {
		Requirement
		plain func(a, b, c bool) bool
	}{
		"all":    {All(a, b, c), func(a, b, c bool) bool { return a && b && c }},
		"mixed":  {Any(Not(a), All(b, c)), func(a, b, c bool) bool { return !a || b && c }},
		"quorum": {AtLeast(2, a, b, c), func(a, b, c bool) bool { return a && b || a && c || b && c }},
		"empty":  {All(All(), Not(Any()), AtLeast(0, a), Not(AtLeast(2, b))), func(_, _, _ bool) bool { return true }},
	} {
		truths := []Truth{True, False, Unknown}
		for n := range 27 {
			leaves := [3]Truth{truths[n%3], truths[n/3%3], truths[n/9]}
			seen := map[bool]bool{}
			for guess := range 8 {
				settle := func(i int) bool { return leaves[i] == True || leaves[i] == Unknown && guess>>i&1 == 1 }
				seen[tree.plain(settle(0), settle(1), settle(2))] = true
			}
			expected := map[[2]bool]Truth{{true, false}: True, {false, true}: False, {true, true}: Unknown}[[2]bool{seen[true], seen[false]}]
			got := Gate{Requirement: tree.Requirement}.Evaluate(map[string]Truth{"0": leaves[0], "1": leaves[1], "2": leaves[2]})
			want(t, name+asJSON(leaves), got.Status, expected)
		}
	}
}

func TestDeepTreeIsUnknown(t *testing.T) {
	tree, statuses := Holds("a"), map[string]Truth{"a": True}
	for range 32 {
		tree = All(tree)
	}
	want(t, "depth 32", Gate{Requirement: tree}.Evaluate(statuses).Status, True)
	deeper := Gate{Requirement: Any(Holds("a"), tree)}.Evaluate(statuses)
	want(t, "depth 33", asJSON(deeper), `{"gate_id":"","status":"Unknown","trace":[{"condition_id":"a","status":"True"}]}`)
}

func FuzzCompare(f *testing.F) {
	f.Add(`[1,"a",{"b":2.0}]`, `[1]`)
	f.Add(`"2030-1-2"`, `"2030-01-02T00:00:60+01:00"`)
	f.Fuzz(func(t *testing.T, got, expected string) {
		for by, opposite := range map[Comparator]Comparator{
			Equals: NotEquals, GreaterThan: LessThanOrEqual, LexLessThan: LexGreaterThanOrEqual, DeepEquals: DeepNotEquals,
		} {
			a, b := by.Compare(value(got), []byte(expected)), opposite.Compare(value(got), []byte(expected))
			if (a == b) != (a == Unknown) {
				t.Errorf("%s is %s and %s is %s", by, a, opposite, b)
			}
		}
	})
}
