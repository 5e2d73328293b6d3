package server

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// testdata/v1 is never regenerated: the same calls must still give lines that
// have all that the sample's have.
func TestV1AuditLog(t *testing.T) {
	var log bytes.Buffer
	c := overRPC(listen(t, open(t, "", Options{Log: &log})), "X-Correlation-Id", "c1")
	c.ok(t, "scenarios_list", `{"tenant_id":7,"namespace_id":2}`, `{}`)
	c.refused(t, "scenarios_list", `{"tenant_id":7,"namespace_id":1}`, "unauthorized")
	lines := func(text string) any {
		return must(document.Tree([]byte("[" + strings.ReplaceAll(strings.TrimSpace(text), "\n", ",") + "]")))
	}
	sample := lines(string(must(os.ReadFile("testdata/v1/audit.jsonl"))))
	for _, line := range sample.([]any) {
		delete(line.(map[string]any), "time")
	}
	if !holds(lines(log.String()), sample) {
		t.Errorf("the log is now\n%s", &log)
	}
}
