package jsonstream

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
)

type document struct {
	Name  string           `json:"name"`
	Items []jsontext.Value `json:"items"`
}

func TestLines(t *testing.T) {
	number := func(line []byte) error { return canon.Unmarshal(line, new(int)) }
	for text, want := range map[string]string{
		"1\r\n\n 22 \n333": "",
		"1\n\nx\n":         "line 3, column 1",
		"1\n12345\n":       "line 2: limit exceeded",
		"1\n123456789":     "line 2: limit exceeded",
	} {
		if err := Lines(strings.NewReader(text), 4, number); (err == nil) != (want == "") || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestSplitLimitsItemsAndNotTheArray(t *testing.T) {
	split := func(text string) (n int, err error) {
		err = Split(strings.NewReader(text), 100, "items", new(document), func([]byte) error { n++; return nil })
		return n, err
	}
	if n, err := split(`{"items":[` + strings.Repeat(`"item",`, 9999) + `0]}`); n != 10000 || err != nil {
		t.Errorf("%d items, %v", n, err)
	}
	long := `"` + strings.Repeat("x", 10000) + `"`
	for _, text := range []string{`{"items":[` + long + `]}`, `{"name":` + long + `}`} {
		if _, err := split(text); !errors.Is(err, canon.ErrLimit) {
			t.Errorf("%.12s: %v", text, err)
		}
	}
}

// Split reads what canon reads, to the same values.
func FuzzSplit(f *testing.F) {
	for _, seed := range []string{
		`{"name":"a","items":[1,{"b":[]}],"other":null}`, `{"items":null}`, `{"items":[],"items":[]}`,
		`{"Items":[1]}`, `{"\u0069tems":[{"a":1,"a":2}]}`, `{"items":[1]} 2`, `{"items":[1`, `{"items":{}}`, ``,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var got, want document
		var items []jsontext.Value
		err := Split(bytes.NewReader(data), 1<<20, "items", &got, func(item []byte) error {
			items = append(items, bytes.Clone(item))
			return nil
		})
		wantErr := canon.Unmarshal(data, &want)
		if !bytes.HasPrefix(data, []byte(`{"`)) || errors.Is(wantErr, canon.ErrLimit) {
			return // canon also reads null and UTF-16
		}
		if (err == nil) != (wantErr == nil) || err == nil && (got.Name != want.Name || len(items) != len(want.Items)) {
			t.Errorf("got %v, %d items, %v; want %v, %v", got, len(items), err, want, wantErr)
		}
	})
}
