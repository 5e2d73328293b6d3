package yamldoc

import (
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
)

type longFile struct {
	Before Literal   `yaml:"a"`
	List   []Literal `yaml:"list"`
	After  Literal   `yaml:"z"`
}

// inPieces cuts at every item, and holds whatever comes of that equal to the whole.
func inPieces(t interface{ Fatalf(string, ...any) }, text string) bool {
	var got, want longFile
	if !decodePieces([]byte(text), canon.Limits{}.OrDefault(), &got, "list", &got.List, 1) {
		return false
	}
	doc, err := Parse([]byte(text), canon.Limits{})
	if err == nil {
		err = doc.Decode(&want)
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("%q gives %q in pieces, and whole %q (%v)", text, got, want, err)
	}
	return true
}

var layoutsInPieces = map[string]bool{
	"a: 1\nlist:\n  # first\n  - {b: 1}\n\n  - c: |+\n      - d\n\n# last\nz: 2\n": true,
	"---\r\nlist: \r\n- b\r\n  c\r\n- - d\r\n  - e":                                true,
	"list:\n- \"b\n- c\"\n":                             false,
	"list:\n- [b,\nz]\n":                                false,
	"a: \"\nlist:\n- b\nz\"\n":                          false,
	"a: &x 1\nlist:\n- &x 2\nz: *x\n":                   false,
	"list:\n- b\nlist:\n- c\n":                          false,
	"list:\n- b\n---\nz: 1\n":                           false,
	"list:\n- b\r...\n- c\n":                            false,
	"list:\n  - b\n- c\n":                               false,
	"%TAG !! tag:other,2026:\n---\nlist:\n- !!null b\n": false,
}

func TestPiecesAreTakenOnlyWhereSafe(t *testing.T) {
	for text, want := range layoutsInPieces {
		if inPieces(t, text) != want {
			t.Errorf("%q: want %v", text, want)
		}
	}
}

func TestPiecesEqualTheWhole(t *testing.T) {
	word := rapid.SampledFrom([]string{"- ", "- ", "- b", "b", "z: ", "c: ", "? ", ": ", "|", "|+", ">-", "|1", "'", `"`, "[", "]", "{", "}", ",", " #", "\t", "!!str ", "\\", "...", ""})
	line := rapid.Custom(func(t *rapid.T) string {
		start := rapid.SampledFrom([]string{"- ", "- ", "- ", "  ", "  ", "    ", " ", ""}).Draw(t, "start")
		return start + strings.Join(rapid.SliceOfN(word, 0, 2).Draw(t, "words"), "") + "\n"
	})
	rapid.Check(t, func(t *rapid.T) {
		indent := rapid.SampledFrom([]string{"", "  "}).Draw(t, "indent")
		items := strings.Join(rapid.SliceOfN(line, 1, 5).Draw(t, "lines"), indent)
		inPieces(t, "a: 1\nlist:\n"+indent+items+rapid.SampledFrom([]string{"", "z: 2\n"}).Draw(t, "tail"))
	})
}

func FuzzPieces(f *testing.F) {
	for text := range layoutsInPieces {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) { inPieces(t, text) })
}
