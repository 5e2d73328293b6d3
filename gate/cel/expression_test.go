package cel

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
)

const (
	yes     = kleene.True
	no      = kleene.False
	unknown = kleene.Unknown
)

func compiled(t *testing.T, source string) condition.Program {
	t.Helper()
	program, err := compiler{costLimit: defaultCostLimit}.Compile(source, condition.Scope{Result: true})
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return program
}

var truths = []struct {
	source, args string
	want         kleene.Truth
}{
	{`args.n % 2 == 0`, `{"n": 4e2}`, yes},
	{`args.n == 9007199254740993`, `{"n": 9007199254740992}`, no},
	{`args.n <= 1e16`, `{"n": 10000000000000001}`, no},
	{`1e16 < args.n`, `{"n": 10000000000000001}`, yes},
	{`args.n == 1e16`, `{"n": 10000000000000001}`, no},
	{`args.n >= 1e16 && args.n <= 1e16 && args.n == 1e16`, `{"n": 10000000000000000}`, yes},
	{`args.n > 1e16 || args.n < 1e16`, `{"n": 10000000000000000}`, no},
	{`args.n < 5`, `{"n": "4"}`, unknown},
	{`args.n < 5`, `{"n": null}`, unknown},
	{`args.n < 5`, `{"n": [4]}`, unknown},
	{`args.s < "b"`, `{"s": "a"}`, yes},
	{`args.n == 0`, `{"n": -0.0}`, yes},
	{`args.n <= 100`, `{"n": 99.90}`, yes},
	{`args.n <= 100`, `{"n": 100.000000000000000001}`, unknown},
	{`args.n <= 100`, `{"n": 1e-400}`, unknown},
	{`args.n + 1 > 0`, `{"n": 9223372036854775807}`, unknown},
	{`args.n * 10.0 > 0`, `{"n": 1e308}`, unknown},
	{`double(args.n) <= 100`, `{"n": "-Inf"}`, unknown},
	{`double(args.n) * 1.5 == 3.0`, `{"n": 2}`, yes},

	{`args.a != "cn"`, `{"a": ["cn"]}`, unknown},
	{`args.a != null`, `{"a": []}`, yes},
	{`null == args.a`, `{"a": null}`, yes},
	{`args.a != args.b`, `{"a": "x", "b": null}`, unknown},
	{`args.a != ["cn"]`, `{"a": [["cn"]]}`, unknown},
	{`args.a != [1, 2]`, `{"a": [3, "2"]}`, unknown},
	{`args.a != [1, 2]`, `{"a": [1, 3]}`, yes},
	{`args.a == {"k": [1]}`, `{"a": {"k": [1.0]}}`, yes},
	{`args.a != {"k": 1}`, `{"a": {"k": "1"}}`, unknown},
	{`args.a != {"k": 1}`, `{"a": {"j": 1}}`, yes},
	{`args.a != {"k": 1}`, `{"a": {"K": 1}}`, unknown},
	{`args.a != {7: 1}`, `{"a": {"7": 1}}`, unknown},
	{`args.?a != optional.of("cn")`, `{"a": ["cn"]}`, unknown},
	{`args.?a != optional.of("cn")`, `{}`, yes},

	{`args.a in ["x", 7]`, `{"a": 7}`, yes},
	{`args.a in ["x"]`, `{"a": 7}`, unknown},
	{`args.a in []`, `{"a": 7}`, no},
	{`1 in args.a`, `{"a": [2, 1.00000000000000000001]}`, unknown},
	{`args.a in {"cn": 1}`, `{"a": ["cn"]}`, unknown},
	{`args.a in {"cn": 1}`, `{"a": "de"}`, no},
	{`{"cn": 1}[?args.a].hasValue()`, `{"a": 7}`, unknown},
	{`args.a in args.m`, `{"a": 7, "m": {"7": 1}}`, unknown},
	{`"x" in args.a`, `{"a": "x"}`, unknown},
	{`sets.intersects(args.a, ["root"])`, `{"a": [["root"]]}`, unknown},
	{`sets.intersects(["root"], args.a)`, `{"a": ["ann", ["root"]]}`, unknown},
	{`sets.intersects(args.a, ["root"])`, `{"a": ["ann"]}`, no},
	{`sets.contains(["read"], args.a)`, `{"a": "read"}`, unknown},
	{`sets.equivalent(args.a, [1, 2])`, `{"a": [2, 1, 1]}`, yes},
	{`args.a.hasAny(["root"])`, `{"a": [["root"]]}`, unknown},
	{`args.a.hasOnly(["x", "y"]) && !args.a.hasAll(["x", "y"]) && args.a.hasExactly(["x"])`, `{"a": ["x"]}`, yes},
	{`size(args.a.distinct()) == 2`, `{"a": [1.00000000000000000001, 1.00000000000000000001]}`, unknown},
	{`size(args.a.distinct()) == 2`, `{"a": [{"k": 1}, {"k": 1}, {"k": 2}]}`, yes},
	{`math.greatest(args.a) < 5`, `{"a": [1, 9.00000000000000000001]}`, unknown},

	{`has(args.a.b)`, `{"a": "b"}`, unknown},
	{`has(args.a.b)`, `{"a": null}`, unknown},
	{`has(args.a.b)`, `{"a": []}`, unknown},
	{`args.a.?b.hasValue()`, `{"a": 1}`, unknown},
	{`args.?a.?b.orValue(1) == 1`, `{}`, yes},
	{`has(args.force)`, `{"Force": true}`, unknown},
	{`"force" in args`, `{"Force": true}`, unknown},
	{`args.l.exists(o, has(o.k))`, `{"l": [{"\u212a": 1}]}`, unknown},
	{`args.all(k, v, v < 5)`, `{"n": 1, "N": 2}`, unknown},
	{`args.n == 1`, `{"n": 1, "n": 2}`, unknown},
	{`args.k3 == 3 && !has(args.other)`, manyKeys(""), yes},
	{`args.k3 == 3`, manyKeys(`"K3": 4,`), unknown},
	{`has(args.other)`, manyKeys(`"OTHER": 4,`), unknown},

	{`args.s.matches("^a+$") && matches(args.s, args.p)`, `{"s": "aa", "p": "a"}`, yes},
	{`args.s.matches(args.p)`, `{"s": "aa", "p": "("}`, unknown},
	{`args.s.matches("a")`, `{"s": ["a"]}`, unknown},
	{`args.s.replace("a", "b").split(",").sort().join("") == "bc" && args.s.indexOf("a") == 2`, `{"s": "c,a"}`, yes},
	{`args.l.sortBy(o, o.n)[0].n == 1 && "%d".format([args.l[0].n]) == "2"`, `{"l": [{"n": 2}, {"n": 1}]}`, yes},
	{`args.l.flatten() == lists.range(2) && [optional.of(1)].unwrapOpt() == [1]`, `{"l": [[0], [1]]}`, yes},
	{`args.transformMap(k, v, v + 1) == {"n": 2} && args.map(k, k) == ["n"]`, `{"n": 1}`, yes},
	{`type(args) == map && type(args.n) == int`, `{"n": 1}`, yes},
	{`size(args) == 0`, `null`, yes},
	{`facts.ok`, `{}`, unknown},
	{`result.ok`, `{}`, unknown},
	{`now > timestamp("2000-01-01T00:00:00Z")`, `{}`, unknown},
	{`size(started.pay) == 0`, `{}`, unknown},
}

func manyKeys(extra string) string {
	text := "{" + extra
	for i := range 2 * maxScanned {
		text += fmt.Sprintf(`"k%d": %d,`, i, i)
	}
	return text + `"last": 0}`
}

func TestExpressionsFailClosed(t *testing.T) {
	for _, c := range truths {
		if got := compiled(t, c.source).Eval(&condition.Input{Args: []byte(c.args)}); got != c.want {
			t.Errorf("%s on %s is %v, want %v", c.source, c.args, got, c.want)
		}
	}
}

func TestOnlyArgumentsHaveTwins(t *testing.T) {
	in := &condition.Input{Facts: []byte(`{"id": 1, "ID": 2}`), Result: []byte(` {"id": 1, "ID": 2} `)}
	if got := compiled(t, `facts.id == 1 && result.ID == 2`).Eval(in); got != yes {
		t.Errorf("got %v", got)
	}
	for _, result := range []string{`{"ID": 2} junk`, `{"ID": 2, "ID": 2}`, `{"ID": 2`} {
		in.Result = []byte(result)
		if got := compiled(t, `result.ID == 2`).Eval(in); got != unknown {
			t.Errorf("the result %s gives %v", result, got)
		}
	}
}

// Each of these would take minutes or gigabytes if it were paid for afterwards.
func TestTheCostLimitComesBeforeTheWork(t *testing.T) {
	numbers := make([]int, 200_000)
	for i := range numbers {
		numbers[i] = i
	}
	args, err := json.Marshal(map[string]any{
		"l": numbers, "s": strings.Repeat("a", 1<<20), "half": strings.Repeat("a", 1<<19) + "b", "p": strings.Repeat("(a?){1000}", 2000),
	})
	if err != nil {
		t.Fatal(err)
	}
	in := &condition.Input{Args: args}
	for _, source := range []string{
		`size(args.l.distinct()) > 0`,
		`sets.contains(args.l, args.l)`,
		`args.l.all(x, x in args.l)`,
		`args.l.all(x, args.l == args.l)`,
		`args.l.all(x, size(args.s) > 0)`,
		`size(args.l.map(x, args.s + args.s)) > 0`,
		`size(args.l.map(x, args.l + args.l)) > 0`,
		`size(lists.range(9000).map(x, args.l).flatten()) > 0`,
		`size(lists.range(9000).map(x, "").join(args.s)) > 0`,
		`size(args.s.replace("", args.s)) > 0`,
		`args.s.indexOf(args.half) > 0`,
		`args.s.matches(args.p)`,
		`args.s.matches("(a?){1000}b")`,
		`size(lists.range(9000000000)) > 0`,
	} {
		if got := compiled(t, source+` || true`).Eval(in); got != unknown {
			t.Errorf("%s is %v", source, got)
		}
	}
	if got := compiled(t, `199999 in args.l && args.s.matches("^a+$") && args.s.contains("a")`).Eval(in); got != yes {
		t.Errorf("one pass over large arguments is %v", got)
	}
}

func TestAFullHistoryIsWithinTheCostLimit(t *testing.T) {
	items := make([]condition.Item, 10_000)
	for i := range items {
		id := json.RawMessage(fmt.Sprintf(`"order-%d"`, i))
		items[i] = condition.Item{At: time.Unix(0, 0), Status: condition.OK, Fields: map[string]json.RawMessage{"id": id, "total": []byte("5")}}
	}
	in := &condition.Input{Session: "s", Args: []byte(`{"id": "order-9999"}`), Calls: map[string][]condition.Item{"get": items}}
	source := `succeeded.get.exists(o, o.total >= 5 && o.id == args.id) && args.id in started.get.map(o, o.id)`
	if got := compiled(t, source).Eval(in); got != yes {
		t.Errorf("got %v", got)
	}
}

func TestReadsKnowsAMacrosOwnNames(t *testing.T) {
	reads := compiled(t, `args.l.all(facts, facts > 0) && started.B.all(started, has(started.x)) && size(succeeded["a.b"]) > 0`).Reads()
	if got := fmt.Sprint(reads); got != "{true false false [a.b] [b]}" {
		t.Errorf("got %s", got)
	}
}

// FuzzExpression holds that nothing panics, that an answer is the same each time,
// and that taking the facts away never turns true into false, or false into true.
func FuzzExpression(f *testing.F) {
	for _, c := range truths {
		f.Add(c.source, c.args)
		f.Add(strings.ReplaceAll(c.source, "args", "facts")+" || size(args) > 1", c.args)
	}
	f.Fuzz(func(t *testing.T, source, value string) {
		plan, err := compiler{costLimit: defaultCostLimit}.Compile(source, condition.Scope{Result: true})
		if err != nil {
			return
		}
		input := func(facts string) *condition.Input {
			return &condition.Input{Args: []byte(value), Result: []byte(value), Facts: []byte(facts)}
		}
		_, _, err = plan.(*program).plan.Eval(variablesOf(input(value)))
		if err != nil && strings.HasPrefix(err.Error(), "internal error") {
			t.Fatalf("cel-go had to recover: %v", err)
		}
		if strings.Contains(source, "{") {
			return // CEL goes through a map that an expression writes in no fixed order
		}
		with := plan.Eval(input(value))
		if again := plan.Eval(input(value)); again != with {
			t.Fatalf("%v, and then %v", with, again)
		}
		if without := plan.Eval(input("")); without != unknown && with != unknown && without != with {
			t.Fatalf("%v with facts, and %v without", with, without)
		}
	})
}
