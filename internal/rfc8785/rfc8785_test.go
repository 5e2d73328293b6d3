package rfc8785_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/rfc8785"
)

func Example() {
	text, changes, _ := rfc8785.Append(nil, []byte(`{"b ": " x", "a": 9007199254740993}`), rfc8785.Options{Trim: true})
	fmt.Printf("%s %+v\n", text, changes)
	// Output: {"a":9007199254740992,"b":"x"} {Trimmed:true Rounded:true Blurred:false}
}

func TestOptions(t *testing.T) {
	for _, c := range []struct {
		in, want string
		opts     rfc8785.Options
		rounded  bool
	}{
		{`[9007199254740992,1000000000000000000000,-0]`, `[9007199254740992,1e+21,0]`, rfc8785.Options{}, false},
		{`[1152921504606846976]`, `[1152921504606847000]`, rfc8785.Options{}, true},
		{`[9007199254740993,1.50]`, `[9007199254740993,1.5]`, rfc8785.Options{ExactIntegers: true}, false},
		{`{"a":{"s":1},"s":2,"z":3}`, `{"a":{"s":1},"z":3}`, rfc8785.Options{Omit: "s"}, false},
		{`{"s":2}`, `{}`, rfc8785.Options{Omit: "s"}, false},
		{`{"k":"\u00a0\n a \u3000"}`, `{"k":"a"}`, rfc8785.Options{Trim: true}, false},
	} {
		got, changes, err := rfc8785.Append(nil, []byte(c.in), c.opts)
		if string(got) != c.want || changes.Rounded != c.rounded || err != nil {
			t.Errorf("%s: got %s, %+v, %v; want %s", c.in, got, changes, err, c.want)
		}
	}
	if _, _, err := rfc8785.Append(nil, []byte(`{"s":1,"s":2}`), rfc8785.Options{Omit: "s"}); err == nil {
		t.Error("an omitted key may be repeated")
	}
}

func TestWriterEscapesAtEveryPosition(t *testing.T) {
	for at := range 20 {
		for char, want := range map[string]string{"\"": `\"`, "\\": `\\`, "\x1f": `\u001f`, "é": "é", "\x7f": "\x7f"} {
			for _, rest := range []string{"", "1", "12345678"} {
				w, pad := rfc8785.NewWriter(), strings.Repeat("a", at)
				w.String("", pad+char+rest)
				if got := string(w.Buf); got != `"`+pad+want+rest+`"` || w.Err != nil {
					t.Errorf("%q at %d: %s, %v", char, at, got, w.Err)
				}
				w.Release()
			}
		}
	}
}
