package durable_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/durable"
)

func TestMkdirIgnored(t *testing.T) {
	for _, c := range []struct {
		name   string
		exists bool
		users  string
		own    []string
		want   string
	}{
		{name: "a new folder", own: []string{"a.key"}, want: "*\n"},
		{name: "the user's folder", exists: true},
		{name: "a key in the user's folder", exists: true, own: []string{"a.key", "[b]*"}, want: "/a.key\n/\\[b]\\*\n"},
		{name: "the user's own list", exists: true, users: "# mine\nbin\n", own: []string{"a.key"}, want: "bin\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			if !c.exists {
				dir = filepath.Join(dir, "out", "keys")
			}
			path := filepath.Join(dir, ".gitignore")
			if c.users != "" {
				if err := os.WriteFile(path, []byte(c.users), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			for range 2 {
				if err := durable.MkdirIgnored(dir, c.own...); err != nil {
					t.Fatal(err)
				}
			}
			content, _ := os.ReadFile(path)
			_, patterns, _ := strings.Cut(string(content), "\n")
			if patterns != c.want {
				t.Errorf("the patterns are %q, want %q", patterns, c.want)
			}
		})
	}
}
