// Package policytest reads a policy's test files, and plays them through a Guard.
// The toolgate command and package conformance share it; docs/testing.md
// describes the files.
package policytest

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A File is a list of calls, to be played in order.
type File struct {
	Path  string
	Calls []Call
}

// Load reads a test file: JSON Lines if its name ends in .jsonl, and otherwise a
// YAML list. Its errors name the file and the line.
func Load(path string) (File, error) {
	parse := parseYAML
	if strings.EqualFold(filepath.Ext(path), ".jsonl") {
		parse = parseLines
	}
	calls, err := textfile.Load(path, canon.DefaultMaxBytes, parse)
	if err != nil {
		return File{}, err
	}
	if len(calls) == 0 {
		return File{}, fmt.Errorf("%s has no calls, so it would test nothing", path)
	}
	return File{Path: path, Calls: calls}, nil
}

func parseYAML(data []byte) ([]Call, error) {
	doc, err := yamldoc.Parse(data, canon.Limits{})
	if err != nil {
		return nil, withFormatHint(err, data)
	}
	items, err := doc.Items()
	if err != nil {
		return nil, withFormatHint(err, data)
	}
	calls := make([]Call, 0, len(items))
	for _, item := range items {
		object, err := item.JSON()
		if err != nil {
			return nil, err
		}
		call, err := parseCall(object)
		if err != nil {
			return nil, item.Locate(err)
		}
		call.Line = item.Line()
		calls = append(calls, call)
	}
	return calls, nil
}

// withFormatHint explains the error of JSON Lines in a file of another name.
func withFormatHint(err error, data []byte) error {
	text, _ := textfile.UTF8(data)
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return fmt.Errorf("%w; the name of a file of JSON Lines must end in .jsonl", err)
	}
	return err
}

func parseLines(data []byte) ([]Call, error) {
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	var calls []Call
	number := 0
	for line := range bytes.Lines(text) {
		number++
		line = bytes.TrimPrefix(line, []byte("\uFEFF")) // of a file that was joined to another
		line = bytes.TrimSpace(line)
		if len(line) == 0 {
			continue
		}
		call, err := parseLine(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		call.Line = number
		calls = append(calls, call)
	}
	return calls, nil
}

func parseLine(line []byte) (Call, error) {
	var object rawJSON
	err := canon.Unmarshal(line, &object)
	if syntax, ok := errors.AsType[*canon.Error](err); ok {
		// Its own line number is always 1.
		return Call{}, fmt.Errorf("want one whole JSON object on each line: %w", syntax.Err)
	}
	if err != nil {
		return Call{}, err
	}
	return parseCall(object)
}
