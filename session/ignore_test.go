package session

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderMadeForAJournalIgnoresItself(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "sessions")
	must(Start(filepath.Join(dir, "j.jsonl"), "s", "r", Options{NoSync: true}))
	content, err := os.ReadFile(filepath.Join(dir, ".gitignore"))
	if !strings.HasSuffix(string(content), "\n*\n") {
		t.Errorf("%q, %v", content, err)
	}
}
