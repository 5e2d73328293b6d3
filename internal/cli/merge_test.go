package cli

import (
	"slices"
	"strings"
	"testing"
)

// A pieces notes the longest write.
type pieces struct {
	text    strings.Builder
	longest int
}

func (p *pieces) Write(data []byte) (int, error) {
	p.longest = max(p.longest, len(data))
	return p.text.Write(data)
}

func TestLongAnswerIsStreamed(t *testing.T) {
	const items = 100000
	var out pieces
	long := struct{ List []string }{slices.Repeat([]string{"item"}, items)}
	if err := mergeObjects(&out, []any{struct{ A int }{1}, nil, struct{}{}, (*header)(nil), long, struct{ Z bool }{}}); err != nil {
		t.Fatal(err)
	}
	want := `{"A":1,"List":[` + strings.Repeat(`"item",`, items-1) + `"item"],"Z":false}` + "\n"
	if got := out.text.String(); got != want || out.longest > len(want)/4 {
		t.Errorf("%.60s in pieces of up to %d bytes", got, out.longest)
	}
}
