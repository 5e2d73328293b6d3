package mcpgate_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

func TestEvidenceSaysHowTheToolEnded(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Signer, _ = testkit.Key(1)
		r.guardOptions.Dir, r.guardOptions.NoSync, r.events = r.TempDir(), true, mcp.NewMemoryEventStore(nil)
		r.tool("fail", func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			failure := textResult("no such file")
			failure.IsError = true
			return failure, nil
		})
		r.tool("poll", func(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			if req.Extra != nil && req.Extra.CloseSSEStream != nil {
				req.Extra.CloseSSEStream(mcp.CloseSSEStreamArgs{RetryAfter: 20 * time.Millisecond})
			}
			return textResult("on another stream"), nil
		})
		r.connect(allowAll)
		r.wantRefusal(r.call("fail", `{}`), "no such file")
		r.wantText(r.call("poll", `{}`), "on another stream")
		if err := r.guard.Close(); err != nil {
			r.Fatal(err)
		}
		var got []session.Ending
		for c, err := range evidence.RecordedCalls(r.guardOptions.Dir, pack.Options{}) {
			got = append(got, must(c, err).Result.Status)
		}
		if want := []session.Ending{session.Failed, session.Succeeded}; !slices.Equal(got, want) {
			r.Errorf("the calls ended as %v, want %v", got, want)
		}
	})
}
