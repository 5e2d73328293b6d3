package gate

import (
	"errors"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A PolicyError says where a policy is wrong, and why.
type PolicyError struct {
	// File is the policy's name, if it has one.
	File string
	// Line and Column count from 1. They are 0 when the whole file is at fault.
	Line, Column int
	// Key is the path to the key at fault, such as rules[2].effect.
	Key string
	// Nearest is the valid key that is most like an unknown one.
	Nearest string
	// Err is the cause.
	Err error
}

// Error gives the place and the cause.
func (e *PolicyError) Error() string {
	var parts []string
	if e.File != "" {
		parts = append(parts, e.File)
	}
	_, inExpression := errors.AsType[*condition.Error](e.Err)
	if inExpression {
		parts = append(parts, fmt.Sprintf("line %d, column %d", e.Line, e.Column))
	} else if e.Line > 0 {
		parts = append(parts, fmt.Sprintf("line %d", e.Line))
	}
	if e.Key != "" {
		parts = append(parts, e.Key)
	}
	return strings.Join(append(parts, e.Err.Error()), ": ")
}

// Unwrap returns the cause.
func (e *PolicyError) Unwrap() error { return e.Err }

// A DraftKey is a top-level key from a draft of the policy language.
type DraftKey struct {
	// Field is the key.
	Field string `json:"field"`
	// Replacements are the keys that do its job now.
	Replacements []string `json:"replacement_fields,omitempty"`
	// Note says how to move over.
	Note string `json:"note,omitempty"`
}

// A DraftError is the cause of a [PolicyError] for a policy with draft keys.
type DraftError struct {
	// Keys are those found, always in the same order.
	Keys []DraftKey
}

// Error says what to do about each key.
func (e *DraftError) Error() string {
	notes := make([]string, len(e.Keys))
	for i, key := range e.Keys {
		notes[i] = key.Field + ": " + key.Note
	}
	return "the policy uses keys from a draft of the language (" + strings.Join(notes, "; ") + ")"
}

func findDraftKeys(source *yamldoc.Document) error {
	var found []DraftKey
	for _, key := range []DraftKey{
		{"version", []string{"schema_id", "schema_version"}, "write schema_id: gait.gate.policy and schema_version: 1.0.0"},
		{"name", nil, "delete it, since only rules have names"},
		{"boundaries", []string{"rules", "mcp_trust"}, "write tool boundaries as rules, and server boundaries under mcp_trust"},
		{"defaults", []string{"default_verdict", "fail_closed"}, "use default_verdict and fail_closed"},
		{"trust_sources", []string{"mcp_trust.snapshot"}, "export the trust data to a local file and name it in mcp_trust.snapshot"},
		{"unknown_server", []string{"mcp_trust.action"}, "a server that is missing from the snapshot gets mcp_trust.action"},
	} {
		if source.Has(key.Field) {
			found = append(found, key)
		}
	}
	if found == nil {
		return nil
	}
	return at(found[0].Field, &DraftError{found})
}
