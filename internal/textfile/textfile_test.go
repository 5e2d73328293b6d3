package textfile_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
)

func Example() {
	text, _ := textfile.UTF8([]byte("\xFF\xFEo\x00k\x00"))
	fmt.Println(string(text))
	// Output: ok
}

func TestReadRefusesALargeFileByName(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.json")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := textfile.Read(path, 5); string(data) != "12345" {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	if _, err := textfile.Read(path, 4); !errors.Is(err, canon.ErrLimit) || !strings.Contains(err.Error(), "big.json") {
		t.Errorf("past the limit: %v", err)
	}
}

func FuzzUTF8(f *testing.F) {
	for _, seed := range []string{"a\x00b\x00", "\x3d\xd8\x00\xde", "\x3d\xd8", "a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, units []byte) {
		if text, err := textfile.UTF8(append([]byte("\xFF\xFE"), units...)); err == nil && !utf8.Valid(text) {
			t.Errorf("UTF-16 became invalid UTF-8: %q", text)
		}
	})
}
