// Package gaitconfig reads a Gait project's file of defaults.
package gaitconfig

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// DefaultPath is where a project keeps the file.
const DefaultPath = ".gait/config.yaml"

// A Config is a project's defaults. Keys that it does not know are ignored, as
// in Gait, but with a warning if they were probably meant for the gate.
type Config struct {
	Gate struct {
		Policy                string `yaml:"policy"`
		Profile               string `yaml:"profile"`
		KeyMode               string `yaml:"key_mode"`
		PrivateKey            string `yaml:"private_key"`
		PrivateKeyEnv         string `yaml:"private_key_env"`
		ApprovalPublicKey     string `yaml:"approval_public_key"`
		ApprovalPublicKeyEnv  string `yaml:"approval_public_key_env"`
		ApprovalPrivateKey    string `yaml:"approval_private_key"`
		ApprovalPrivateKeyEnv string `yaml:"approval_private_key_env"`
		KillSwitchState       string `yaml:"kill_switch_state"`
		RateLimitState        string `yaml:"rate_limit_state"`
		CredentialBroker      string `yaml:"credential_broker"`
		CredentialEnvPrefix   string `yaml:"credential_env_prefix"`
		CredentialRef         string `yaml:"credential_ref"`
		CredentialScopes      string `yaml:"credential_scopes"`
		CredentialCommand     string `yaml:"credential_command"`
		CredentialCommandArgs string `yaml:"credential_command_args"`
		CredentialEvidence    string `yaml:"credential_evidence_path"`
		TracePath             string `yaml:"trace_path"`
		WrkrInventory         string `yaml:"wrkr_inventory_path"`
	} `yaml:"gate"`
	Retention struct {
		TraceTTL   string `yaml:"trace_ttl"`
		SessionTTL string `yaml:"session_ttl"`
		ExportTTL  string `yaml:"export_ttl"`
	} `yaml:"retention"`

	warnings []string
}

// Load reads a file of defaults.
func Load(path string) (*Config, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*Config, error) {
		doc, err := yamldoc.Parse(data, canon.Limits{})
		if err != nil {
			return nil, err
		}
		config := new(Config)
		if err := doc.DecodeKnown(config); err != nil {
			return nil, err
		}
		for _, note := range strayKeys(doc) {
			config.warnings = append(config.warnings, path+": "+note)
		}
		return config, nil
	})
}

// LoadOrEmpty is Load, except that the file at DefaultPath may be absent.
func LoadOrEmpty(path string) (*Config, error) {
	config, err := Load(path)
	isDefault := filepath.Clean(path) == filepath.Clean(DefaultPath)
	if isDefault && errors.Is(err, fs.ErrNotExist) {
		return new(Config), nil
	}
	return config, err
}

// Warnings describe the keys that have no effect.
func (c *Config) Warnings() []string { return c.warnings }

// GateFlags returns the defaults of "gate eval", by the names of its flags.
func (c *Config) GateFlags() map[string]string {
	return map[string]string{
		"policy":                   c.Gate.Policy,
		"profile":                  c.Gate.Profile,
		"key-mode":                 c.Gate.KeyMode,
		"private-key":              c.Gate.PrivateKey,
		"private-key-env":          c.Gate.PrivateKeyEnv,
		"approval-public-key":      c.Gate.ApprovalPublicKey,
		"approval-public-key-env":  c.Gate.ApprovalPublicKeyEnv,
		"approval-private-key":     c.Gate.ApprovalPrivateKey,
		"approval-private-key-env": c.Gate.ApprovalPrivateKeyEnv,
		"kill-switch-state":        c.Gate.KillSwitchState,
		"rate-limit-state":         c.Gate.RateLimitState,
		"trace-out":                c.Gate.TracePath,
		"wrkr-inventory":           c.Gate.WrkrInventory,
		"credential-broker":        c.Gate.CredentialBroker,
		"credential-env-prefix":    c.Gate.CredentialEnvPrefix,
		"credential-ref":           c.Gate.CredentialRef,
		"credential-scopes":        c.Gate.CredentialScopes,
		"credential-command":       c.Gate.CredentialCommand,
		"credential-command-args":  c.Gate.CredentialCommandArgs,
		"credential-evidence-out":  c.Gate.CredentialEvidence,
	}
}

// strayKeys describes the unknown keys under "gate", and those at the top that
// belong under it or are that word misspelt.
func strayKeys(doc *yamldoc.Document) (notes []string) {
	var known []string
	for field := range reflect.TypeOf(Config{}.Gate).Fields() {
		known = append(known, field.Tag.Get("yaml"))
	}
	var top map[string]yamldoc.Literal
	var under struct {
		Gate map[string]yamldoc.Literal `yaml:"gate"`
	}
	// Only the keys matter, not whether each value is a literal.
	_ = doc.DecodeKnown(&top)
	_ = doc.DecodeKnown(&under)
	note := func(key, meant string) {
		notes = append(notes, fmt.Sprintf("the key %.100q is unknown and has no effect; did you mean %q?", key, meant))
	}
	for key := range top {
		if slices.Contains(known, key) {
			note(key, "gate."+key)
		} else if key != "gate" && tidy.Resembles(key, "gate") {
			note(key, "gate")
		}
	}
	for key := range under.Gate {
		if !slices.Contains(known, key) {
			note("gate."+key, "gate."+spelling.Nearest(key, known))
		}
	}
	slices.Sort(notes)
	return notes
}
