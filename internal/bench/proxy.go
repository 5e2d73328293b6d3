package main

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/sign"
)

func proxyRows() []row {
	return []row{{name: "MCP proxy, evidence not synced: time added to a plain relay", against: oneSignature, atMost: 5, measure: proxyAdds}}
}

func proxyAdds() timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	policy := filepath.Join(dir, "policy.yaml")
	check(os.WriteFile(policy, policyText(10), 0o600))
	check(os.Chtimes(policy, time.Time{}, time.Now().Add(-time.Minute))) // a file that was only just written is read for each call
	check(os.WriteFile(filepath.Join(dir, "key"), sign.MarshalPrivateKey(key), 0o600))
	echo := build(dir, ".", "./echo")
	governed, stopProxy := roundTrip(dir, build(dir, "../..", "./examples/mcp-proxy"), "--policy", policy, "--private-key", "key", "--store", "sqlite:state.db",
		"--evidence", "evidence", "--no-sync", "--identity", lastIdentity(10), "--workspace", "/workspace", "--", echo)
	defer stopProxy()
	plain, stopRelay := roundTrip(dir, echo, echo)
	defer stopRelay()

	times := eachOf(governed, plain, signOnce())
	added, onAverage := median(times[0])-median(times[1]), float64(mean(times[0])-mean(times[1]))/float64(mean(times[2]))
	return timing{added, median(times[2]), fmt.Sprintf("%.2f by the means; the relay takes %s", onAverage, brief(median(times[1])))}
}

// eachOf times operations one by one, in alternating runs. A round trip crosses
// three processes, so a whole batch of them rarely escapes the scheduler.
func eachOf(ops ...func()) [][]time.Duration {
	rounds, run := sized(200), 100
	times := make([][]time.Duration, len(ops))
	for range rounds {
		for i, op := range ops {
			for range run {
				start := time.Now()
				op()
				times[i] = append(times[i], time.Since(start))
			}
		}
	}
	return times
}

func mean(times []time.Duration) (sum time.Duration) {
	for _, t := range times {
		sum += t
	}
	return sum / time.Duration(len(times))
}

// roundTrip starts a process, and returns one tool call through it.
func roundTrip(dir, binary string, args ...string) (call, stop func()) {
	cmd := exec.Command(binary, args...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	in, out := must(cmd.StdinPipe()), bufio.NewReader(must(cmd.StdoutPipe()))
	check(cmd.Start())
	line := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":%q,"arguments":%s}}`+"\n", lastTool(10), callArgs)
	call = func() {
		must(in.Write(line))
		expect(bytes.Contains(must(out.ReadSlice('\n')), []byte(`"written"`)), binary)
	}
	call() // the process has started
	return call, func() {
		check(in.Close())
		check(cmd.Wait())
	}
}
