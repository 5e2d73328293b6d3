package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"strings"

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
	return textfile.Load(cmp.Or(path, fallback), 1<<20, ParseConfig)
}

// ParseConfig reads TOML. It refuses by name each setting that it does not know
// or cannot honour.
func ParseConfig(data []byte) (*Config, error) {
	text, err := textfile.UTF8(data)
	if err != nil {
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
		return nil, fmt.Errorf("line %d, column %d: %s", line, column, strings.TrimPrefix(e.Error(), "toml: "))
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
