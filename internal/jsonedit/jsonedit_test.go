package jsonedit_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/toolgate/toolgate/internal/jsonedit"
)

func Example() {
	doc, _ := jsonedit.Parse([]byte("{\n\t\"theme\": \"dark\" // at night\n}"))
	_ = doc.Set(json.RawMessage(`true`), "editor", "wrap")
	fmt.Printf("%s\n", doc.Bytes())
	// Output:
	// {
	// 	"theme": "dark", // at night
	// 	"editor": {
	// 		"wrap": true
	// 	}
	// }
}

func parse(t testing.TB, text string) *jsonedit.Document {
	t.Helper()
	doc, err := jsonedit.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func TestEdits(t *testing.T) {
	type edit func(*jsonedit.Document) error
	set := func(content string, path ...string) edit {
		return func(d *jsonedit.Document) error { return d.Set([]byte(content), path...) }
	}
	add := func(content string, path ...string) edit {
		return func(d *jsonedit.Document) error { return d.Append([]byte(content), path...) }
	}
	remove := func(path ...string) edit {
		return func(d *jsonedit.Document) error { return d.Delete(path...) }
	}
	first := func(n int, items ...json.RawMessage) edit {
		return func(d *jsonedit.Document) error { return d.ReplaceFirst(n, items, "a") }
	}
	for _, c := range []struct {
		before string
		edit   edit
		after  string
	}{
		{"", set(`1`, "a"), "{\n  \"a\": 1\n}\n"},
		{"// mine", set(`1`, "a"), "// mine\n{\n  \"a\": 1\n}\n"},
		{`{"a":/*x*/1.0,"u":"//"}`, set(`[2,3]`, "a"), `{"a":/*x*/[2, 3],"u":"//"}`},
		{`{"a":1,}`, set(`2`, "b"), `{"a":1, "b": 2,}`},
		{"{\r\n    \"a\": 1, // c\r\n}", set(`[2]`, "b"), "{\r\n    \"a\": 1, // c\r\n    \"b\": [\r\n        2\r\n    ],\r\n}"},
		{"{\n \"a\": { // c\n }\n}", set(`1`, "a", "b"), "{\n \"a\": { // c\n  \"b\": 1\n }\n}"},
		{`{"a":[]}`, add(`1`, "a"), `{"a":[1]}`},
		{`{"b":0}`, add(`"<&>"`, "a"), `{"b":0, "a": ["<&>"]}`},
		{`{"a":[1, 2, 3]}`, remove("a", "1"), `{"a":[1, 3]}`},
		{`{"a":[1, 2]}`, remove("a", "1"), `{"a":[1]}`},
		{"{\n \"a\": 1, // one\n \"b\": 2\n}", remove("b"), "{\n \"a\": 1 // one\n}"},
		{"{\n // one\n \"a\": 1, \"b\": 2\n}", remove("a"), "{\n // one\n  \"b\": 2\n}"},
		{"{\n \"a\": 1,\n}", remove("a"), "{}"},
		{`{"a":1}`, remove("b", "c"), `{"a":1}`},
		{`{"a":[1 /*c*/]}`, first(0, []byte(`8`), []byte(`9`)), `{"a":[8, 9, 1 /*c*/]}`},
		{"{\"a\":[\n 1,\n 2\n]}", first(1, []byte(`8`), []byte(`9`)), "{\"a\":[\n 8,\n 9,\n 2\n]}"},
		{`{"a":[1, 2,]}`, first(2), `{"a":[]}`},
		{`{"a":[1, 2]}`, first(1), `{"a":[2]}`},
		{"{\n\t\"a\": {},\n\t\"b\": {\"c\": 0}\n}", func(d *jsonedit.Document) error {
			return d.EditEach([][]string{{"b"}, {"a"}}, func(_ int, object *jsonedit.Document) error { return object.Set([]byte("1"), "n") })
		}, "{\n\t\"a\": {\n\t\t\"n\": 1\n\t},\n\t\"b\": {\"c\": 0, \"n\": 1}\n}"},
		{`{"a":[]}`, first(0, []byte(`8`), []byte(`9`)), `{"a":[8, 9]}`},
	} {
		doc := parse(t, c.before)
		if err := c.edit(doc); err != nil || string(doc.Bytes()) != c.after {
			t.Errorf("%q became %q, want %q; error %v", c.before, doc.Bytes(), c.after, err)
		}
	}
	for _, wrong := range []edit{set(`1`, "a", "b"), add(`1`, "a"), set(`{`, "a"), first(0), set(`1`), remove()} {
		doc := parse(t, `{"a":1}`)
		if err := wrong(doc); err == nil || string(doc.Bytes()) != `{"a":1}` {
			t.Errorf("got %s, error %v", doc.Bytes(), err)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"{\n\"a\":1,\n\"a\":2}": `line 3, column 1: the key "a" is repeated`,
		"{\n/* a":               "line 2, column 1: the comment never ends",
		"{\"a\":1\n\"b\":2}":    "line 2, column 1",
		`{"a":[,]}`:             "line 1, column 7",
		`{"a":`:                 "ends too early",
		`[]`:                    "want a JSON object",
		`{} {}`:                 "column 4: text follows",
	} {
		if _, err := jsonedit.Parse([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTheEncodingIsKept(t *testing.T) {
	wide := func(text string) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
			data = append(data, byte(unit), byte(unit>>8))
		}
		return string(data)
	}
	marked := func(text string) string { return "\uFEFF" + text }
	for _, encode := range []func(string) string{wide, marked} {
		doc := parse(t, encode(`{"a":"é"}`))
		if err := doc.Set(jsonedit.Quote("𝄞"), "a"); err != nil || string(doc.Bytes()) != encode(`{"a":"𝄞"}`) {
			t.Errorf("got %q, error %v", doc.Bytes(), err)
		}
	}
}

func TestSaveKeepsALinkAndTheMode(t *testing.T) {
	if runtime.GOOS == "windows" {
		return
	}
	target, link := filepath.Join(t.TempDir(), "real.json"), filepath.Join(t.TempDir(), "link.json")
	for _, err := range []error{os.WriteFile(target, nil, 0o600), os.Chmod(target, 0o644), os.Symlink(target, link), parse(t, `{"a":1}`).Save(link)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	doc, err := jsonedit.Load(target)
	if err != nil || string(doc.Get("a")) != "1" {
		t.Fatalf("the link's target was not written: %v", err)
	}
	if info, err := os.Stat(target); err != nil || info.Mode().Perm() != 0o644 {
		t.Errorf("got %v, error %v", info, err)
	}
}

// Whatever parses can take a member and lose any, and the others keep their values.
func FuzzEdit(f *testing.F) {
	for _, seed := range []string{"", "{/**/}", "{ // a\n}", "{\"a\":1 // b\n,\"c\":[1,],}", "{\n\"a\":{} /* b */ , \"c\":\"\\\"//\" // d\n}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		original, err := jsonedit.Parse(data)
		if err != nil || original.Get("new") != nil {
			return
		}
		for _, gone := range append(original.Keys(), "new") {
			doc := original.Clone()
			if err := doc.Set([]byte(`{"x":[1]}`), "new"); err != nil {
				t.Fatal(err)
			}
			if err := doc.Delete(gone); err != nil || doc.Get(gone) != nil {
				t.Fatalf("deleting %q: %v", gone, err)
			}
			for _, key := range original.Keys() {
				if key != gone && !bytes.Equal(doc.Get(key), original.Get(key)) {
					t.Errorf("%q changed in %q", key, doc.Bytes())
				}
			}
		}
	})
}
