package gaitfiles

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWhatAKilledProcessLeavesOfALockBlocksNobody(t *testing.T) {
	for _, left := range []string{".lock", ".lock.new"} {
		path := filepath.Join(t.TempDir(), "limits.json")
		if err := os.WriteFile(path+left, nil, 0o600); err != nil {
			t.Fatal(err)
		}
		unlock, err := lock(t.Context(), path)
		if err != nil {
			t.Fatalf("with an empty %s: %v", left, err)
		}
		if !stale(path + ".lock") {
			t.Error("the lock would outlive its process")
		}
		unlock()
	}
}
