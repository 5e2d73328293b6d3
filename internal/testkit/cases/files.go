package cases

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

func writeFiles(files map[string]jsontext.Value) error {
	for name, value := range files {
		data, err := contents(value)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := os.MkdirAll(filepath.Dir(name), 0o750); err != nil {
			return err
		}
		if err := os.WriteFile(name, data, 0o600); err != nil {
			return err
		}
	}
	return nil
}

// contents returns a string's text, the bytes under "$base64", or else the JSON itself.
func contents(value jsontext.Value) ([]byte, error) {
	switch value.Kind() {
	case '"':
		return jsontext.AppendUnquote(nil, value)
	case '{':
		var encoded struct {
			Bytes []byte `json:"$base64"`
		}
		if err := json.Unmarshal(value, &encoded); err != nil {
			return nil, err
		}
		if encoded.Bytes != nil {
			return encoded.Bytes, nil
		}
	}
	return value, nil
}

// readFile reads a file, or the entry that ARCHIVE!ENTRY names.
func readFile(name string) ([]byte, error) {
	path, entry, inArchive := strings.Cut(name, "!")
	if !inArchive {
		return os.ReadFile(name)
	}
	archive, err := zip.OpenReader(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	defer archive.Close()
	return fs.ReadFile(archive, entry)
}

func linesAsArray(data []byte) []byte {
	var lines [][]byte
	for line := range bytes.Lines(data) {
		if len(bytes.TrimSpace(line)) > 0 {
			lines = append(lines, line)
		}
	}
	return fmt.Appendf(nil, "[%s]", bytes.Join(lines, []byte(",")))
}
