package policyfile

import (
	_ "embed"

	"github.com/toolgate/toolgate/internal/durable"
)

//go:embed starter.yaml
var starter []byte

// WriteStarter writes a commented policy to start from, unless the file is there.
func WriteStarter(path string) (written bool, err error) {
	if exists(path) {
		return false, nil
	}
	if err := durable.WriteFile(path, starter); err != nil {
		return false, err
	}
	return true, nil
}
