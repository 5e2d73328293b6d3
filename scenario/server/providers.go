package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/mcpprovider"
	"github.com/toolgate/toolgate/scenario/provider"
	"github.com/toolgate/toolgate/scenario/typed"
)

const maxContractBytes = 1 << 20

// A builder makes a built-in provider from its config table.
type builder func(s *settings, table map[string]any) (scenario.Provider, error)

var builtins = map[string]builder{
	"time": configured(func(_ *settings, c struct {
		AllowLogical *bool `json:"allow_logical"`
	}) (scenario.Provider, error) {
		return provider.Time{RefuseLogical: !or(c.AllowLogical, true)}, nil
	}),
	"env": configured(func(s *settings, c struct {
		Allow         []string          `json:"allowlist"`
		Deny          []string          `json:"denylist"`
		Overrides     map[string]string `json:"overrides"`
		MaxKeyBytes   int               `json:"max_key_bytes"`
		MaxValueBytes int               `json:"max_value_bytes"`
	}) (scenario.Provider, error) {
		return s.Typed.hideSecrets(provider.Env(c)), nil
	}),
	"json": configured(func(s *settings, c struct {
		Root          string `json:"root"`
		RootID        string `json:"root_id"`
		MaxBytes      uint32 `json:"max_bytes"`
		AllowYAML     *bool  `json:"allow_yaml"`
		AllowRunpacks bool   `json:"allow_runpacks"`
	}) (scenario.Provider, error) {
		return provider.NewJSON(provider.JSONOptions{
			Root: c.Root, RootID: c.RootID, MaxBytes: int64(c.MaxBytes), RefuseYAML: !or(c.AllowYAML, true),
			AllowRunpacks: c.AllowRunpacks, Deny: s.ownFiles(c.AllowRunpacks),
		})
	}),
	"http": configured(func(_ *settings, c struct {
		AllowHTTP     bool     `json:"allow_http"`
		Hosts         []string `json:"allowed_hosts"`
		TimeoutMS     uint32   `json:"timeout_ms"`
		MaxBytes      uint32   `json:"max_response_bytes"`
		UserAgent     string   `json:"user_agent"`
		HashAlgorithm *string  `json:"hash_algorithm"`
	}) (scenario.Provider, error) {
		if !strings.EqualFold(or(c.HashAlgorithm, "sha256"), "sha256") {
			return nil, errors.New("hash_algorithm: only sha256 is supported")
		}
		return provider.NewHTTP(provider.HTTPOptions{
			AllowHTTP: c.AllowHTTP, AllowedHosts: c.Hosts, Timeout: millis(int(c.TimeoutMS)), MaxResponseBytes: int64(c.MaxBytes), UserAgent: c.UserAgent,
		}), nil
	}),
}

// configured decodes a config table strictly before it builds a provider.
func configured[C any](build func(*settings, C) (scenario.Provider, error)) builder {
	return func(s *settings, table map[string]any) (scenario.Provider, error) {
		var config C
		data, err := json.Marshal(table)
		if err == nil {
			err = json.Unmarshal(data, &config, json.RejectUnknownMembers(true))
		}
		if e, ok := errors.AsType[*json.SemanticError](err); ok {
			err = fmt.Errorf("config%s: no such setting, or a value of the wrong type", strings.ReplaceAll(string(e.JSONPointer), "/", "."))
		}
		if err != nil {
			return nil, err
		}
		return build(s, config)
	}
}

func millis(ms int) time.Duration { return time.Duration(ms) * time.Millisecond }

func (p providerSettings) open(s *settings, opts typed.Options) (scenario.Provider, error) {
	if p.Type == "builtin" {
		return builtins[p.Name](s, p.Config)
	}
	contract, err := textfile.Load(p.ContractPath, maxContractBytes, scenario.ParseContract)
	if err != nil {
		return nil, err
	}
	if contract.ProviderID != p.Name {
		return nil, fmt.Errorf("%s: its provider_id is %.100q", p.ContractPath, contract.ProviderID)
	}
	if p.Type == "mcp" {
		return mcpprovider.New(contract, mcpprovider.Options{
			Command: p.Command, URL: p.URL, AllowHTTP: p.AllowHTTP, BearerToken: p.Auth.BearerToken, Standard: p.Wire == "standard",
			ConnectTimeout: millis(p.Timeouts.ConnectMS), RequestTimeout: millis(p.Timeouts.RequestMS),
		})
	}
	profile, err := textfile.Load(p.ProfilePath, maxContractBytes, typed.ParseProfile)
	if err != nil {
		return nil, err
	}
	return typed.NewProvider(typed.Artifacts{Contract: contract, Profile: profile}, opts)
}

// typedOptions asks the configured secrets first, and then the host's resolver.
func (s *settings) typedOptions(host typed.SecretResolver) typed.Options {
	resolve := func(ctx context.Context, req typed.SecretRequest) (string, error) {
		for _, secret := range s.Typed.Secrets {
			if secret.Locator == req.Locator && secret.covers(req.Scope) &&
				slices.ContainsFunc(secret.Hosts, func(h string) bool { return strings.EqualFold(h, req.Host) }) {
				return secret.read()
			}
		}
		if name, ok := strings.CutPrefix(req.Locator, "env://"); ok && s.Dev.EnvCredentials {
			return os.Getenv(name), nil
		}
		if host == nil {
			return "", errors.New("no such secret")
		}
		return host(ctx, req)
	}
	return typed.Options{Secrets: resolve, AllowHTTP: s.Typed.AllowHTTP, AllowPrivateNetworks: s.Typed.AllowPrivate, TrustedHosts: s.Typed.TrustedHosts}
}

// hideSecrets keeps the variables that hold credentials from conditions, which
// would put them into any tenant's run and runpack.
func (t typedSettings) hideSecrets(env provider.Env) provider.Env {
	for _, secret := range t.Secrets {
		if secret.Env != "" {
			env.Deny = append(env.Deny, secret.Env)
		}
	}
	return env
}

// ownFiles returns what the server keeps from the json provider, for the same reason.
func (s *settings) ownFiles(allowRunpacks bool) []string {
	paths := []string{s.Server.Audit.Path, s.RunStore.Path, s.Registry.Path}
	for _, secret := range s.Typed.Secrets {
		paths = append(paths, secret.File)
	}
	if !allowRunpacks { // where the two roots are one, the provider tells runpacks by their files
		paths = append(paths, s.Runpacks.Root)
	}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "" })
}

// read runs at each query, so a secret can be rotated without a restart.
func (s secretSettings) read() (string, error) {
	if s.Env != "" {
		return os.Getenv(s.Env), nil
	}
	data, err := textfile.Load(s.File, 64<<10, textfile.UTF8)
	return strings.TrimSpace(string(data)), err
}
