package proxy_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// BenchmarkRelay is for profiling one round trip, with evidence that is not synced.
func BenchmarkRelay(b *testing.B) {
	key, _ := testkit.Key(1)
	w := relay(b, newGuard(b, `
tools: {write: {targets: [{arg: /path, kind: path, operation: write}]}}
rules: [{name: writes, effect: allow, endpoint: {path_allowlist: [/workspace/**]}}]`,
		toolgate.Options{Signer: key, Dir: b.TempDir(), NoSync: true, SharedFileSystem: true, Workspace: "/workspace"}), proxy.Options{})
	request := []byte(call(1, "write", `{"path":"notes/today.txt","content":"`+strings.Repeat("x", 200)+`"}`) + "\n")
	response := []byte(result(1, `{"content":[]}`) + "\n")
	b.ReportAllocs()
	for b.Loop() {
		must(w.client.out.Write(request))
		<-w.server.lines
		must(w.server.out.Write(response))
		<-w.client.lines
	}
}
