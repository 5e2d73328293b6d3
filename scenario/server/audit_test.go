package server

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderMadeForTheAuditLogIgnoresItself(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "audit")
	open(t, fmt.Sprintf("server.audit.path = %q", filepath.Join(dir, "calls.jsonl")), Options{})
	content, err := os.ReadFile(filepath.Join(dir, ".gitignore"))
	if !strings.HasSuffix(string(content), "\n*\n") {
		t.Errorf("%q, %v", content, err)
	}
}
