package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/toolgate/toolgate"
)

// The kernel refuses the writes, by a limit that holds for a whole process.
func TestDiskThatFillsUpStopsTheToolAndLosesNothing(t *testing.T) {
	const alone = "TOOLGATE_TEST_ALONE"
	if os.Getenv(alone) == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), alone+"=1")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	r := startRecording(t, toolgate.Options{})
	var room syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &room); err != nil {
		t.Fatal(err)
	}
	runs := 0
	fillDisk := func(context.Context, json.RawMessage) (json.RawMessage, error) {
		runs++
		info, err := os.Stat(filepath.Join(r.dir, "calls", "00000001.jsonl"))
		if err != nil {
			return nil, err
		}
		return json.RawMessage(`"done"`), syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(info.Size()) + 20, Max: room.Max})
	}
	result, first := r.Do(t.Context(), readCall(1), fillDisk)
	_, second := r.Do(t.Context(), readCall(2), fillDisk)
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &room); err != nil {
		t.Fatal(err)
	}
	if string(result) != `"done"` || first != nil || !errors.Is(second, syscall.EFBIG) || runs != 1 {
		t.Fatalf("%d runs; first %s, %v; second %v", runs, result, first, second)
	}
	r.reads(1)
	if calls, err := recorded(r.dir, r.trust); err != nil || len(calls) != 2 || calls[0].Result == nil {
		t.Fatalf("%d calls, or the first lacks its result: %v", len(calls), err)
	}
}
