package canon_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
)

func TestEmptyItemsCannotFillTheMemory(t *testing.T) {
	type large struct{ Text [60]string }
	var into struct {
		Large   []large           `json:"large"`
		Pointed []*large          `json:"pointed"`
		Small   []json.RawMessage `json:"small"`
		Raw     json.RawMessage   `json:"raw"`
	}
	for _, c := range []struct {
		member, item string
		refused      bool
	}{
		{"large", "{}", true}, {"large", "null", true}, {"pointed", "{}", true},
		{"small", "0", false}, {"raw", "{}", false}, {"unknown", "{}", false},
	} {
		text := `{"` + c.member + `":[` + strings.Repeat(c.item+",", 300_000) + c.item + "]}"
		err := canon.Unmarshal([]byte(text), &into)
		if named := errors.Is(err, canon.ErrLimit) && strings.Contains(err.Error(), "/"+c.member); c.refused && !named || !c.refused && err != nil {
			t.Errorf("%s of %s: %v", c.member, c.item, err)
		}
	}
}
