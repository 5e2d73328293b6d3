package yamldoc

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
)

func TestJSON(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   `null`,
		"a: &x [1.0, +2, 0x1f, .5]\n200: *x": `{"a":[1.0,2,31,5e-01],"200":[1.0,2,31,5e-01]}`,
		"[007, 1_000, no, True, '1', 2030-01-02, ~, 18446744073709551615]": `["007","1_000","no",true,"1","2030-01-02",null,18446744073709551615]`,
		"a: [.inf]":    `line 1: a[0]: ".inf" is a number that JSON cannot hold`,
		"a: !secret x": `line 1: a: !secret is a YAML tag`,
		"a: 1\na: 2":   `line 2: a: repeated`,
	} {
		doc, err := Parse([]byte(text), canon.Limits{})
		if err != nil {
			t.Fatal(err)
		}
		got, err := doc.JSON()
		if err != nil {
			got = []byte(err.Error())
		}
		if !strings.HasPrefix(string(got), want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
