package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/toolgate/toolgate/internal/textfile"
)

// A Config is a checked decision-gate.toml. Relative paths in it are relative to
// the working directory.
type Config struct{ settings *settings }

const defaultConfig = `
namespace = { allow_default = true, default_tenants = [1] }
schema_registry.acl.allow_local_only = true
providers = [
  { name = "time", type = "builtin" },
  { name = "env", type = "builtin" },
  { name = "json", type = "builtin", config = { root = "." } },
]
`

// LoadConfig reads the file at path. For an empty path it tries the file that
// DECISION_GATE_CONFIG names, then decision-gate.toml. With neither, the server
// is on stdio, with the time, env and json providers, the last rooted in the
// working directory, and with namespace 1 open to tenant 1.
func LoadConfig(path string) (*Config, error) {
	const fallback = "decision-gate.toml"
	if path = cmp.Or(path, os.Getenv("DECISION_GATE_CONFIG")); path == "" {
		if _, err := os.Lstat(fallback); errors.Is(err, fs.ErrNotExist) {
			return ParseConfig([]byte(defaultConfig))
		}
	}
	return textfile.Load(cmp.Or(path, fallback), 1<<20, func(data []byte) (*Config, error) {
		if len(bytes.TrimSpace(data)) == 0 { // what a failed export leaves must not drop every setting
			return nil, errors.New("the file is empty")
		}
		return ParseConfig(data)
	})
}

// ParseConfig reads TOML. It refuses by name each setting that it does not know
// or cannot honour.
func ParseConfig(data []byte) (*Config, error) {
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	if err := checkKeyCounts(text); err != nil {
		return nil, err
	}
	c := &Config{new(defaults())}
	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(c.settings)
	if e, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var faults []error
		for _, unknown := range e.Errors {
			line, _ := unknown.Position()
			faults = append(faults, fmt.Errorf("line %d: %s: no such setting", line, strings.Join(unknown.Key(), ".")))
		}
		return nil, errors.Join(faults...)
	}
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := e.Position()
		return nil, fmt.Errorf("line %d, column %d: %s", line, column, plainWords(e, text))
	}
	if err == nil {
		var tree map[string]any
		if err = toml.Unmarshal(text, &tree); err == nil {
			err = checkTwins("", tree)
		}
	}
	if err == nil {
		lowerWords(reflect.ValueOf(c.settings))
		err = c.settings.check()
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

var (
	goType   = regexp.MustCompile(`^cannot decode (TOML [a-z -]+) into .*`)
	highByte = regexp.MustCompile(`U\+00[C-F][0-9A-F] '.'`)
)

// plainWords mends two messages of the decoder: one names our Go types, and one
// takes the first byte of a character for the character.
func plainWords(e *toml.DecodeError, text []byte) string {
	message := goType.ReplaceAllString(strings.TrimPrefix(e.Error(), "toml: "), "the setting takes no $1")
	line, column := e.Position()
	if lines := bytes.Split(text, []byte("\n")); line >= 1 && line <= len(lines) && column >= 1 && column <= len(lines[line-1]) {
		r, _ := utf8.DecodeRune(lines[line-1][column-1:])
		message = highByte.ReplaceAllLiteralString(message, fmt.Sprintf("%#U", r))
	}
	return message
}

// checkTwins refuses keys that differ only in letter case. The decoder takes
// them for one setting, and would let the last win.
func checkTwins(path string, node any) error {
	items, _ := node.([]any)
	for _, item := range items {
		if err := checkTwins(path, item); err != nil {
			return err
		}
	}
	table, _ := node.(map[string]any)
	seen := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		lower := strings.ToLower(key)
		if seen[lower] {
			return fmt.Errorf("%s%s: is set twice, in different letter case", path, lower)
		}
		if seen[lower] = true; lower == "config" { // a provider's table is matched exactly
			continue
		}
		if err := checkTwins(path+lower+".", table[key]); err != nil {
			return err
		}
	}
	return nil
}
