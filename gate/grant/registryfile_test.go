package grant_test

import (
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate/grant"
)

func TestApproversAtOnceLoseNoEntry(t *testing.T) {
	const approvers = 8
	path := filepath.Join(t.TempDir(), "new", "scripts.json")
	var wg sync.WaitGroup
	for i := range approvers {
		script := must(grant.NewScript(call(`"script":{"steps":[{"tool_name":"a"}]}`), policy, "ann", now, time.Hour))
		script.PatternID = fmt.Sprint("pattern", i)
		wg.Go(func() {
			if err := grant.AddToRegistry(t.Context(), path, must(script.Sign(key))); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := len(must(grant.LoadRegistry(path)).Scripts()); n != approvers {
		t.Errorf("%d of %d entries", n, approvers)
	}
}
