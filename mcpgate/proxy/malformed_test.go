package proxy_test

import (
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func TestACallWithMalformedArgumentsIsRecorded(t *testing.T) {
	malformed := []string{`[]`, `{"a":{"b":1,"b":2}}`, `{"a":"\ud800"}`}
	for _, shadow := range []bool{false, true} {
		dir := t.TempDir()
		guard := newGuard(t, allowAll, toolgate.Options{Shadow: shadow, Dir: dir, Signer: sign.GenerateKey()})
		w := relay(t, guard, proxy.Options{})
		for i, args := range malformed {
			w.client.say(call(i, "read", args))
			if shadow {
				w.server.hear(`"arguments":` + args)
				w.server.tell(w.client, result(i, `{}`))
			} else {
				w.client.hear(`"error"`)
			}
		}
		// A fault outside the arguments is never let through.
		w.client.say(`{"jsonrpc":"2.0","id":9,"method":"tools/call","params":{"name":"read","arguments":[],"x":{"b":1,"b":2}}}`)
		w.client.hear(`"id":9,"error"`)

		var digests []canon.Digest
		for c, err := range evidence.RecordedCalls(dir, pack.Options{}) {
			if err != nil {
				t.Fatal(err)
			}
			digests = append(digests, c.Unjudged.ArgsDigest)
		}
		if len(digests) != len(malformed) || digests[1] != canon.Sum([]byte(malformed[1])) {
			t.Errorf("shadow %t: the log has %v", shadow, digests)
		}
	}
}
