package server

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// openEngine builds the engine and the catalog that the settings describe.
func (s *Server) openEngine(ctx context.Context, host Options) error {
	opts, err := s.cfg.engineOptions()
	if err != nil {
		return err
	}
	typedOpts := s.cfg.typedOptions(host.Secrets)
	for i, settings := range s.cfg.Providers {
		p, err := settings.open(s.cfg, typedOpts)
		if err != nil {
			return fmt.Errorf("providers[%d] (%s): %w", i, settings.Name, err)
		}
		if closer, ok := p.(io.Closer); ok {
			s.closers = append(s.closers, closer)
		}
		opts.Providers = append(opts.Providers, p)
	}
	opts.Providers = append(opts.Providers, host.Providers...)
	if opts.Store = host.Store; opts.Store == nil {
		if opts.Store, err = s.openStore(ctx, "run_state_store", s.cfg.RunStore.storeSettings); err != nil {
			return err
		}
	}
	if opts.Registry.Store = opts.Store; s.cfg.Registry.Type != "" {
		if opts.Registry.Store, err = s.openStore(ctx, "schema_registry", s.cfg.Registry.storeSettings); err != nil {
			return err
		}
	}
	for _, p := range opts.Providers {
		typedOpts.Reserved = append(typedOpts.Reserved, p.Contract().ProviderID)
	}
	s.catalog = typed.NewCatalog(opts.Store, typedOpts)
	s.stores, s.closers, opts.Catalog = []store.Store{opts.Store, opts.Registry.Store}, append(s.closers, s.catalog), s.catalog
	s.engine, err = scenario.New(opts)
	return err
}

func (s *Server) openStore(ctx context.Context, key string, settings storeSettings) (store.Store, error) {
	url := cmp.Or(settings.URL, string(cmp.Or(settings.Type, "memory"))+":"+settings.Path)
	opened, err := storeurl.Open(ctx, url, store.Options{Timeout: millis(settings.BusyTimeoutMS)})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", key, err)
	}
	s.closers = append(s.closers, opened)
	return opened, nil
}

func (s *settings) engineOptions() (opts scenario.Options, err error) {
	opts = scenario.Options{
		DevPermissive: s.permissive(),
		Validation:    scenario.ValidationOptions{Permissive: !s.Validation.Strict, Lexicographic: s.Validation.Lexicographic, DeepEquals: s.Validation.DeepEquals},
		Registry: scenario.RegistryOptions{
			MaxSchemaBytes: s.Registry.MaxSchemaBytes, MaxEntries: or(s.Registry.MaxEntries, 0), RequireSigning: s.Registry.ACL.RequireSigning,
		},
	}
	if s.Namespace.AllowDefault {
		opts.DefaultTenants = s.Namespace.DefaultTenants
	}
	if static := s.Policy.Static; static != nil {
		opts.Dispatch, err = staticPolicy(cmp.Or(static.Default, effectDeny), static.Rules...)
	} else if s.Policy.Engine == "deny_all" {
		opts.Dispatch, err = staticPolicy(effectDeny)
	}
	if err != nil {
		return opts, fmt.Errorf("policy.static.%w", err)
	}
	opts.Evidence, opts.EvidenceFor, err = s.evidencePolicies()
	return opts, err
}

func (s *settings) evidencePolicies() (base scenario.EvidencePolicy, named map[string]scenario.EvidencePolicy, err error) {
	base = scenario.EvidencePolicy{MinLane: scenario.Lane(s.Trust.MinLane), DiscloseValues: s.Evidence.AllowRawValues && !s.Evidence.RequireOptIn}
	if base.Keys, err = signingKeys(s.Trust.DefaultPolicy); err != nil {
		return base, nil, fmt.Errorf("trust.default_policy: %w", err)
	}
	named = map[string]scenario.EvidencePolicy{}
	if s.permissive() {
		for _, id := range s.Dev.Exempt {
			named[id] = base
		}
		base.MinLane = scenario.Asserted
	}
	policyOf := func(id string) scenario.EvidencePolicy {
		if policy, ok := named[id]; ok {
			return policy
		}
		return base
	}
	for i, p := range s.Providers {
		policy := policyOf(p.Name)
		policy.DiscloseValues = base.DiscloseValues || s.Evidence.AllowRawValues && p.AllowRaw
		if p.Trust != nil {
			if policy.Keys, err = signingKeys(p.Trust); err != nil {
				return base, nil, fmt.Errorf("providers[%d].trust: %w", i, err)
			}
		}
		named[p.Name] = policy
	}
	for _, a := range s.Anchors.Providers {
		policy := policyOf(a.ProviderID)
		policy.Anchor = &scenario.AnchorRule{Type: a.AnchorType, RequiredFields: tidy.Set(a.RequiredFields)}
		named[a.ProviderID] = policy
	}
	return base, named, nil
}

// signingKeys reads the keys of a trust policy, each named by its path as written.
func signingKeys(policy any) (map[string]ed25519.PublicKey, error) {
	if name, _ := policy.(string); policy == nil || tidy.Lower(name) == "audit" {
		return nil, nil
	}
	table, _ := policy.(map[string]any)
	inner, _ := table["require_signature"].(map[string]any)
	paths, _ := inner["keys"].([]any)
	if len(table) != 1 || len(inner) != 1 || len(paths) == 0 {
		return nil, errors.New(`must be "audit" or { require_signature = { keys = ["PATH"] } }`)
	}
	keys := map[string]ed25519.PublicKey{}
	for _, item := range paths {
		path := fmt.Sprint(item)
		key, err := textfile.Load(path, 4096, parseKey)
		if err != nil {
			return nil, err
		}
		keys[path] = key
	}
	return keys, nil
}

func parseKey(data []byte) (ed25519.PublicKey, error) {
	if len(data) == ed25519.PublicKeySize {
		return data, nil
	}
	text, _ := textfile.UTF8(data) // what is no text is no base64
	key, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(key) != ed25519.PublicKeySize {
		return nil, errors.New("a key file must hold the 32 bytes of an Ed25519 public key, raw or in base64")
	}
	return key, nil
}
