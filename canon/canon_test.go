package canon_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/gowebpki/jcs"
	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/gen"
)

func Example() {
	text, _ := canon.Transform([]byte(`{"b": 2.50, "a": "<\u00e9>"}`))
	fmt.Println(string(text), canon.Sum(text)[:12])

	_, err := canon.Transform([]byte(`{"to": "ann", "to": "eve"}`))
	fmt.Println(err)
	// Output:
	// {"a":"<é>","b":2.5} 1c8fb99500a0
	// line 1, column 15: at /to: ambiguous JSON: repeated (duplicate) key "to"
}

func TestTransformAgreesWithJCS(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			text := []byte("[" + gen.JSON(t) + "]")
			got, err := canon.Transform(text)
			want, wantErr := jcs.Transform(text)
			if err != nil || wantErr != nil || !bytes.Equal(got, want) {
				t.Fatalf("%s:\n got %s, %v\nwant %s, %v", text, got, err, want, wantErr)
			}
		}
	})
}

func TestTransformRefuses(t *testing.T) {
	for text, want := range map[string]string{
		``:                                 "unexpected end",
		`{"a":1 2}`:                        "invalid character",
		`[1,]`:                             "invalid character",
		`{} {}`:                            "more data",
		"{\n\"o\":{\"k\":1,\n\"k\":2}}":    `line 3, column 1: at /o/k: ambiguous JSON`,
		`{"a":1,"b":2,"\u0061":3}`:         `repeated (duplicate) key "a"`,
		`{"s":"\ud800"}`:                   "surrogate",
		"{\"s\":\"\xff\"}":                 "invalid UTF-8",
		`{"n":[1e999]}`:                    "at /n/0: number is beyond",
		"\uFEFF\uFEFF{}":                   "invalid character",
		"\xFF\xFE\"\x00\x00\xD8\"\x00":     "surrogate",
		strings.Repeat("[", 1<<20):         "deeper than 256",
		strings.Repeat(" ", 16<<20) + "{}": "larger than 16 MiB",
	} {
		if _, err := canon.Transform([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(n int) []byte { return []byte(strings.Repeat("[", n) + `"[[\"["` + strings.Repeat("]", n)) }
	for _, c := range []struct {
		limits canon.Limits
		text   []byte
		over   bool
	}{
		{canon.Limits{}, nested(256), false},
		{canon.Limits{}, nested(257), true},
		{canon.Limits{MaxDepth: 300}, nested(300), false},
		{canon.Limits{MaxBytes: 4}, []byte("true"), false},
		{canon.Limits{MaxBytes: 4}, []byte("false"), true},
	} {
		_, transformErr := c.limits.Transform(c.text)
		for _, err := range []error{transformErr, c.limits.Unmarshal(c.text, new(json.RawMessage))} {
			if (err != nil) != c.over || errors.Is(err, canon.ErrLimit) != c.over {
				t.Errorf("%+v on %d bytes: %v", c.limits, len(c.text), err)
			}
		}
	}
}

func TestFilesAsSaved(t *testing.T) {
	for name, text := range testkit.AsSaved([]byte("{\n\"k\": \"é😀\"\n}\n")) {
		if got, err := canon.Transform(text); string(got) != `{"k":"é😀"}` {
			t.Errorf("%s: %s, %v", name, got, err)
		}
	}
}

type document struct {
	Name  string          `json:"name"`
	Count int             `json:"count"`
	At    time.Time       `json:"at"`
	Free  json.RawMessage `json:"free"`
	Items []struct {
		Kind string `json:"kind"`
	} `json:"items"`
}

func TestUnmarshal(t *testing.T) {
	var doc document
	if err := canon.Unmarshal([]byte(`{"items":[{"kind":"a"}],"new":{"Name":1},"name":"n","free":{"a":1,"A":2}}`), &doc); err != nil ||
		doc.Name != "n" || len(doc.Items) != 1 {
		t.Errorf("unknown members: %+v, %v", doc, err)
	}
	for text, want := range map[string]string{
		`{"new":1,"NAME":"x"}`:        `"NAME" differs from the field "name"`,
		`{"items":[{"\u212Aind":1}]}`: `at /items/0/Kind: ambiguous`,
		`{"new":{"a":1,"a":2}}`:       `at /new/a: ambiguous`,
		`{"free":{"a":1,"a":2}}`:      `at /free/a: ambiguous`,
		`{"count":60.0}`:              "at /count: want an integer",
		`{"count":"hunter2"}`:         "at /count: want an integer",
		`{"at":"hunter2"}`:            "at /at: want an RFC 3339 time",
		`[]`:                          "want an object",
		`{"new":1,"items":[}`:         "invalid character",
	} {
		err := canon.Unmarshal([]byte(text), new(document))
		want = strings.Replace(want, "/Kind", "/\u212Aind", 1)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestParseDigest(t *testing.T) {
	want := canon.Sum(nil)
	if got, err := canon.ParseDigest(" " + strings.ToUpper(string(want))); got != want {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range []canon.Digest{"", want[1:], want[1:] + "g", "sha256:" + want} {
		if _, err := canon.ParseDigest(string(bad)); err == nil {
			t.Errorf("%q passed", bad)
		}
	}
}

func FuzzTransform(f *testing.F) {
	for _, seed := range []string{`{"b":[1.0,-0,1e21],"a":"\ud83d\ude00","\ufb33":null}`, `{"a":1,"a":2}`, "\xFF\xFE1\x00", `{"Name":1,"x":[`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		_ = canon.Unmarshal(text, new(document))
		got, err := canon.Transform(text)
		if err != nil {
			return
		}
		if again, err := canon.Transform(got); !bytes.Equal(again, got) {
			t.Fatalf("not a fixed point: %s then %s, %v", got, again, err)
		}
		if want := jsontext.Value(bytes.Clone(text)); want.Canonicalize() == nil && !bytes.Equal(got, want) {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}
