package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

const defaultConfigPath = ".gait/config.yaml"

// A config is a project's defaults. Keys that it does not know are ignored.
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
}

func loadConfig(path string) (*config, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*config, error) {
		doc, err := yamldoc.Parse(data, canon.Limits{})
		if err != nil {
			return nil, err
		}
		c := new(config)
		return c, doc.DecodeKnown(c)
	})
}

// applyConfig fills the flags that were left blank. Only the default file may be absent.
func applyConfig(flags *flag.FlagSet, path string) error {
	c, err := loadConfig(path)
	if errors.Is(err, fs.ErrNotExist) && filepath.Clean(path) == filepath.Clean(defaultConfigPath) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("--config: %w", err)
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
		if require(flags, name) != nil {
			if err := flags.Set(name, tidy.Trim(value)); err != nil {
				return err
			}
		}
	}
	return nil
}
