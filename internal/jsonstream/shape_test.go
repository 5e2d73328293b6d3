package jsonstream

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
)

type Common struct {
	At time.Time `json:"at"`
}

type shaped struct {
	Common
	Name  string          `json:"name"`
	Count int             `json:"count"`
	Free  json.RawMessage `json:"free,omitempty"`
	Items []*Common       `json:"items"`
}

const usual = `{"at":"2026-01-31T09:00:00.5+01:00","free":{"a":["\n",1]},"items":[{},{"at":"2026-01-31T09:00:00Z"}],"name":"é"}`

func TestTheUsualRecordFits(t *testing.T) {
	for _, record := range []string{usual, strings.Replace(usual, "1]", strings.Repeat(`{"b":"[["},`, 300)+"1]", 1)} {
		if !ShapeOf[shaped]().Fits([]byte(record)) {
			t.Errorf("%.80s does not, so verification takes the slow way", record)
		}
	}
}

// The shortcut never lets through what the decoder refuses.
func FuzzShape(f *testing.F) {
	for _, edit := range [][2]string{
		{"", ""}, {`"name"`, `"Name"`}, {`"name"`, `"name":"","name"`}, {`"a":`, `"a":1,"a":`}, {"é", "\xff"}, {"é", "\t"}, {"é", `\`},
		{"T09", "T9"}, {".5", ",5"}, {"+01", "+24"}, {"}]", "},]"}, {"}]", "}}"}, {`é"}`, `é"}}`}, {`"é"`, "1"}, {`"name":"é"`, `"count":1.5`},
		{"1]", strings.Repeat("[", 254) + strings.Repeat("]", 255)},
		{"1]", strings.Repeat(`["\"]",`, 254) + "1" + strings.Repeat("]", 255)},
	} {
		f.Add([]byte(strings.Replace(usual, edit[0], edit[1], 1)))
	}
	shape := ShapeOf[shaped]()
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := canon.Unmarshal(data, new(shaped)); shape.Fits(data) && err != nil {
			t.Errorf("it fits, but: %v", err)
		}
	})
}
