package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

const defaultConfigPath = ".gait/config.yaml"

// A config is a project's defaults. Keys that it does not know are ignored, as
// in Gait, but with a warning if they were probably meant for the gate.
type config struct {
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

func loadConfig(path string) (*config, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*config, error) {
		doc, err := yamldoc.Parse(data, canon.Limits{})
		if err != nil {
			return nil, err
		}
		c := new(config)
		if err := doc.DecodeKnown(c); err != nil {
			return nil, err
		}
		for _, key := range strayKeys(doc) {
			c.warnings = append(c.warnings, fmt.Sprintf("%s: %s", path, key))
		}
		return c, nil
	})
}

// strayKeys describes the unknown keys under "gate", and those at the top that
// belong under it or are that word misspelt.
func strayKeys(doc *yamldoc.Document) (notes []string) {
	var known []string
	for field := range reflect.TypeOf(config{}.Gate).Fields() {
		known = append(known, field.Tag.Get("yaml"))
	}
	var top map[string]yamldoc.Literal
	var under struct {
		Gate map[string]yamldoc.Literal `yaml:"gate"`
	}
	_, _ = doc.DecodeKnown(&top), doc.DecodeKnown(&under) // only the keys matter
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

// applyConfig fills the flags that were left blank. Only the default file may be absent.
func applyConfig(flags *flag.FlagSet, path string) (warnings []string, err error) {
	c, err := loadConfig(path)
	if errors.Is(err, fs.ErrNotExist) && filepath.Clean(path) == filepath.Clean(defaultConfigPath) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	g := &c.Gate
	for name, value := range map[string]string{
		"policy": g.Policy, "profile": g.Profile, "key-mode": g.KeyMode, "private-key": g.PrivateKey, "private-key-env": g.PrivateKeyEnv,
		"approval-public-key": g.ApprovalPublicKey, "approval-public-key-env": g.ApprovalPublicKeyEnv,
		"approval-private-key": g.ApprovalPrivateKey, "approval-private-key-env": g.ApprovalPrivateKeyEnv,
		"kill-switch-state": g.KillSwitchState, "rate-limit-state": g.RateLimitState, "trace-out": g.TracePath, "wrkr-inventory": g.WrkrInventory,
		"credential-broker": g.CredentialBroker, "credential-env-prefix": g.CredentialEnvPrefix, "credential-ref": g.CredentialRef,
		"credential-scopes": g.CredentialScopes, "credential-command": g.CredentialCommand,
		"credential-command-args": g.CredentialCommandArgs, "credential-evidence-out": g.CredentialEvidence,
	} {
		if cli.Require(flags, name) != nil {
			if err := flags.Set(name, tidy.Trim(value)); err != nil {
				return nil, err
			}
		}
	}
	return c.warnings, nil
}
