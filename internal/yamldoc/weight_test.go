package yamldoc

import (
	"errors"
	"runtime"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/canon"
)

func countNodes(n *yaml.Node) int64 {
	count := int64(1)
	for _, child := range n.Content {
		count += countNodes(child)
	}
	return count
}

func TestTheWeightIsCloseToTheTree(t *testing.T) {
	for _, item := range []string{
		"- {name: r, effect: allow, match: {tool_names: [a, b]}}\n",
		"- name: r # it's [fine\n  url: https://a.example\n  list:\n  - a\n",
		"- {a, b, c}\n",
		`- {"a":1,"b":[2,3],"c":"\"]}"}` + "\n",
		"- a:\n  b:\n",
		"- {matches: '[a-z]+''s'}\n",
	} {
		text := []byte(strings.Repeat(item, 100))
		doc, err := Parse(text, canon.Limits{})
		if err != nil {
			t.Fatal(err)
		}
		nodes := countNodes(doc.root) - 1
		if w := weigh(text); w.values < nodes || w.values > 2*nodes || w.mostHeld > 20 {
			t.Errorf("%q: %+v for %d nodes", item, w, nodes)
		}
	}
}

func TestTinyValuesAreRefusedBeforeTheyAreParsed(t *testing.T) {
	for name, text := range map[string]string{
		"one item":             "rules:\n- {a: [" + strings.Repeat("a,", 600_000) + "]}",
		"keys with no values":  "a: {" + strings.Repeat("a,", 1_700_000) + "}",
		"brackets in quotes":   "- [" + strings.Repeat(`"]]",`, 600_000) + "]",
		"brackets in comments": "- [ # ]\n" + strings.Repeat("a,", 600_000) + "]",
		"empty keys":           strings.Repeat("a:\n", 1_700_000),
		"after an anchor":      "a: &x 1\nb:\n" + strings.Repeat("-\n", 3_400_000),
	} {
		data := []byte(text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Parse(data, canon.Limits{})
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, canon.ErrLimit) || spent > uint64(4*len(data)) {
			t.Errorf("%s: %v, after %d bytes", name, err, spent)
		}
	}
}

func FuzzWeigh(f *testing.F) {
	f.Add([]byte(`{a: ["]", 'b', {c}], # ]` + "\n}]]"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if w := weigh(text); w.values > 2*int64(len(text)) || w.mostHeld > w.values {
			t.Errorf("%+v", w)
		}
	})
}
