package provider_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
)

func TestFiltersFollowTheRFC(t *testing.T) {
	p, _ := folder(t, map[string]string{"a.json": `[
		{"id":1,"s":"passed","ok":false,"n":5,"l":[1,7]}, {"id":2,"s":"not_skipped","ok":true,"n":2,"l":[3]}, {"id":3,"s":"a>b","n":9,"l":[]}]`})
	answers := map[string]string{}
	for filter, want := range map[string]string{
		`match(@.s, 'passed|skipped')`:                     "1",
		`search(@.s, 'passed|skipped')`:                    "[1,2]",
		`match(@.s, 'x)|(.*')`:                             "jsonpath_not_found",
		`!match(@.s, @.none) && !search(@.s, @.n)`:         "[1,2,3]",
		`@.ok > true || @.ok > false`:                      "jsonpath_not_found",
		`@.ok >= true`:                                     "2",
		`@.l > $[1].l`:                                     "jsonpath_not_found",
		`@.n>=5&&!(@['n'] > 8.5)`:                          "1",
		`@.s >= 'a>b' && -1 > -2 && @.id > 1`:              "[2,3]",
		`count(@.l[?@ > 2]) >= 1 && length(@.l) > $[0].id`: "1",
		`@.l[?@ > $[0].n]`:                                 "invalid_jsonpath",
	} {
		answers[fmt.Sprintf(`{"file":"a.json","jsonpath":"$[?%s].id"}`, filter)] = want
	}
	expect(t, p, "path", answers)
}

func TestQuadraticFilterEndsWithItsContext(t *testing.T) {
	root := t.TempDir()
	if err := os.WriteFile(filepath.Join(root, "a.json"), []byte("["+strings.Repeat("0,", 200_000)+"0]"), 0o600); err != nil {
		t.Fatal(err)
	}
	p, err := provider.NewJSON(provider.JSONOptions{Root: root})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, p, "path", map[string]string{`{"file":"a.json","jsonpath":"$[0]"}`: "0"})
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	e, err := p.Query(ctx, query(p, "path", `{"file":"a.json","jsonpath":"$[?$..x]"}`), scenario.QueryContext{})
	if err != nil || e.Error == nil || e.Error.Code != "size_limit_exceeded" {
		t.Errorf("got %+v, %v", e.Error, err)
	}
}
