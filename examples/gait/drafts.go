package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
)

// A migration tells how to leave one of Gait's draft spellings behind.
type migration struct {
	Kind               string `json:"kind"`
	DeprecatedCommand  string `json:"deprecated_command,omitempty"`
	ReplacementCommand string `json:"replacement_command,omitempty"`
	DeprecatedFlag     string `json:"deprecated_flag,omitempty"`
	ReplacementFlag    string `json:"replacement_flag,omitempty"`

	DeprecatedFields  []string        `json:"deprecated_fields,omitempty"`
	FieldReplacements []gate.DraftKey `json:"field_replacements,omitempty"`
}

func (m migration) failure(err error, hint string) error {
	fields := struct {
		Migration migration `json:"migration"`
	}{m}
	return &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: hint, Fields: fields}
}

// adviseOnDrafts adds a migration to an error that a draft spelling caused.
func adviseOnDrafts(err error) error {
	if unknown, ok := errors.AsType[*cli.UnknownCommandError](err); ok && unknown.Words[0] == "mcp-verify" {
		m := migration{Kind: "command", DeprecatedCommand: "gait mcp-verify", ReplacementCommand: "gait mcp verify"}
		return m.failure(errors.New(`"gait mcp-verify" is a draft spelling`), `use "gait mcp verify"`)
	}
	if draft, ok := errors.AsType[*gate.DraftError](err); ok {
		m := migration{Kind: "policy_fields", FieldReplacements: draft.Keys}
		for _, key := range draft.Keys {
			m.DeprecatedFields = append(m.DeprecatedFields, key.Field)
		}
		return m.failure(err, `"gait policy init high" writes a policy in the present form`)
	}
	return err
}

// refuseDraftFlag returns a command's screen for one draft flag.
func refuseDraftFlag(draft, replacement string) func(args []string) error {
	return func(args []string) error {
		for _, arg := range args {
			name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
			if name == draft && strings.HasPrefix(arg, "-") {
				m := migration{Kind: "flag", DeprecatedFlag: "--" + draft, ReplacementFlag: "--" + replacement}
				return m.failure(fmt.Errorf("--%s is a draft spelling", draft), "use --"+replacement)
			}
		}
		return nil
	}
}
