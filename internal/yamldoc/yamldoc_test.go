package yamldoc_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

func Example() {
	var settings struct {
		Retries int             `yaml:"retries"`
		Default yamldoc.Literal `yaml:"default"`
	}
	doc, _ := yamldoc.Parse([]byte("default: {b: 1.50, a: [null, 12345678901234567890123]}\nretires: 3\n"), canon.Limits{})
	fmt.Println(doc.Decode(&settings))
	fmt.Println(settings.Default)
	// Output:
	// line 2: retires: unknown key; did you mean "retries"?
	// {"a":[null,12345678901234567890123],"b":1.5}
}

func TestPastedTextNamesItsFault(t *testing.T) {
	for text, want := range map[string]string{
		"```yaml\na: 1\n```\n": "line 1 is a Markdown fence",
		"a:\n\t- 1\n":          "line 2: not valid YAML: indent with spaces",
		"a:\u00a01\nb: 2\n":    "line 1 has a no-break space",
	} {
		if _, err := yamldoc.Parse([]byte(text), canon.Limits{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestLimitsAreNamed(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	if _, err := yamldoc.Parse([]byte(nested(256)), canon.Limits{}); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	for i, c := range [][2]string{
		{nested(257), "256 levels"},
		{nested(20_000), "256 levels"},
		{strings.Repeat("- ", 20_000) + "a", "256 levels"},
		{"[" + strings.Repeat("a,", 3_000_000) + "a]", "too many for this file"},
	} {
		if _, err := yamldoc.Parse([]byte(c[0]), canon.Limits{}); !errors.Is(err, canon.ErrLimit) || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("case %d: got %v, want %q", i, err, c[1])
		}
	}
}

func TestColumnsOfJSON(t *testing.T) {
	for text, want := range map[string][2]int{`{"a": 1, "b": 2}`: {1, 10}, "{\"a\": 1,\n \"b\": 2}": {2, 2}, `{"a": @}`: {1, 7}} {
		doc, err := yamldoc.Parse([]byte(text), canon.Limits{})
		if err == nil {
			err = doc.Decode(&struct {
				A int `yaml:"a"`
			}{})
		}
		if e, ok := errors.AsType[*yamldoc.Error](err); !ok || [2]int{e.Line, e.Column} != want {
			t.Errorf("%s: got %#v, want it at %v", text, err, want)
		}
	}
}
