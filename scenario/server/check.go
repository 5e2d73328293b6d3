package server

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/wire"
)

// faults collects all that is wrong with a configuration, each under its key.
type faults []error

func (f *faults) when(wrong bool, key, format string, args ...any) {
	if wrong {
		*f = append(*f, fmt.Errorf("%s: %s", key, fmt.Sprintf(format, args...)))
	}
}

func (f *faults) oneOf(key string, value word, choices ...word) {
	err := wire.OneOf(value, choices...)
	f.when(err != nil, key, "%v", err)
}

func (f *faults) within(key string, value, low, high int) {
	f.when(value < low || value > high, key, "must be from %d to %d", low, high)
}

func (s *settings) check() error {
	var f faults
	f.when(s.RunpackStorage != nil, "runpack_storage", "export to S3 is not supported; remove the table, and runpacks go under runpacks.root")
	authority := s.Namespace.Authority
	f.when(authority.Mode != "none" || authority.AssetCore != nil, "namespace.authority", "the AssetCore authority (assetcore_http) is not supported; only mode = \"none\" is")
	f.when(s.Namespace.AllowDefault && len(s.Namespace.DefaultTenants) == 0, "namespace.allow_default", "needs default_tenants")
	f.when(slices.Contains(s.Namespace.DefaultTenants, 0), "namespace.default_tenants", "tenants count from 1")
	f.oneOf("trust.min_lane", s.Trust.MinLane, "verified", "asserted")
	f.oneOf("dev.permissive_scope", s.Dev.Scope, "asserted_evidence_only")
	f.oneOf("validation.profile", s.Validation.Profile, "strict_core_v1")
	f.when(!s.Validation.Strict && !s.Validation.AllowPermissive, "validation.strict", "false needs allow_permissive")
	f.oneOf("policy.engine", s.Policy.Engine, "permit_all", "deny_all", "static")
	f.when((s.Policy.Static != nil) != (s.Policy.Engine == "static"), "policy.static", "must be present exactly when the engine is static")
	f.within("provider_discovery.max_response_bytes", or(s.Discovery.MaxResponseBytes, 1), 1, math.MaxInt32)
	f.when(s.Runpacks.MaxFileBytes < 1, "runpacks.max_file_bytes", "must be at least 1")
	anchored := map[string]bool{}
	for i, a := range s.Anchors.Providers {
		f.when(a.ProviderID == "" || a.AnchorType == "" || len(a.RequiredFields) == 0 || anchored[a.ProviderID],
			fmt.Sprintf("anchors.providers[%d]", i), "needs a provider_id of its own, an anchor_type and required_fields")
		anchored[a.ProviderID] = true
	}
	s.Server.check(&f)
	s.checkStores(&f)
	s.Docs.check(&f)
	for i, p := range s.Providers {
		p.check(&f, fmt.Sprintf("providers[%d]", i))
	}
	for i, secret := range s.Typed.Secrets {
		key := fmt.Sprintf("typed_providers.secrets[%d]", i)
		f.when(!strings.HasPrefix(secret.Locator, "secret://"), key+".locator", "must start with secret://")
		f.when((secret.Env == "") == (secret.File == "") || len(secret.Hosts) == 0, key, "needs hosts, and either env or file")
	}
	return errors.Join(f...)
}

func (v *serverSettings) check(f *faults) {
	f.oneOf("server.transport", v.Transport, overStdio, overHTTP, overSSE)
	f.oneOf("server.mode", v.Mode, "strict", "dev_permissive")
	f.oneOf("server.tls_termination", v.TLSTermination, "server", tlsUpstream)
	f.oneOf("server.tools.mode", v.Tools.Mode, "filter", "passthrough")
	f.within("server.max_body_bytes", or(v.MaxBodyBytes, 1), 1, 16<<20)
	f.within("server.limits.max_inflight", v.Limits.MaxInflight, 1, math.MaxInt32)
	if r := v.Limits.RateLimit; r != nil {
		f.within("server.limits.rate_limit.max_requests", or(r.MaxRequests, 1), 1, 100_000)
		f.within("server.limits.rate_limit.window_ms", or(r.WindowMS, 100), 100, 60_000)
		f.within("server.limits.rate_limit.max_entries", or(r.MaxEntries, 1), 1, 65_536)
	}
	var known []string
	for _, t := range tools() {
		known = append(known, t.name)
	}
	checkTools := func(key string, names []string) {
		for _, name := range names {
			f.when(!slices.Contains(known, name), key, "no tool is named %.100q; did you mean %q?", name, spelling.Nearest(name, known))
		}
	}
	checkTools("server.auth.allowed_tools", v.Auth.AllowedTools)
	checkTools("server.tools.allowlist", v.Tools.Allow)
	checkTools("server.tools.denylist", v.Tools.Deny)
	v.checkListener(f)
	v.checkAuth(f)
	v.Feedback.Next.check(f)
}

func (v *serverSettings) checkListener(f *faults) {
	if v.Transport == overStdio {
		f.when(v.Auth.Mode != authLocal, "server.auth.mode", "stdio has only local_only")
		f.when(v.TLS != nil, "server.tls", "stdio has no TLS")
		return
	}
	v.Bind = cmp.Or(v.Bind, "127.0.0.1:8080")
	host, _, err := net.SplitHostPort(v.Bind)
	f.when(err != nil, "server.bind", "must be an address and a port, such as 127.0.0.1:8080")
	f.when(err == nil && !isLoopback(host) && v.Auth.Mode == authLocal, "server.bind", "an address other than loopback needs server.auth.mode bearer_token or mtls")
	f.when(v.TLSTermination == tlsUpstream && v.Auth.Mode == authLocal, "server.tls_termination", "behind a proxy every caller looks local; set server.auth.mode")
	if v.TLS != nil {
		f.when(v.TLS.CertPath == "" || v.TLS.KeyPath == "", "server.tls", "needs cert_path and key_path")
		f.when(or(v.TLS.RequireClientCert, false) && v.TLS.ClientCAPath == "", "server.tls.require_client_cert", "needs client_ca_path")
	}
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && addr.Unmap().IsLoopback() || strings.EqualFold(host, "localhost")
}

func (v *serverSettings) checkAuth(f *faults) {
	a := v.Auth
	f.oneOf("server.auth.mode", a.Mode, authLocal, authBearer, authMTLS)
	f.when((len(a.BearerTokens) > 0) != (a.Mode == authBearer), "server.auth.bearer_tokens", "must be set exactly when the mode is bearer_token")
	f.when((len(a.MTLSSubjects) > 0) != (a.Mode == authMTLS), "server.auth.mtls_subjects", "must be set exactly when the mode is mtls")
	f.when(slices.ContainsFunc(slices.Concat(a.BearerTokens, a.MTLSSubjects), func(s string) bool { return s == "" || s != strings.TrimSpace(s) }),
		"server.auth", "a token or a subject is empty, or has white space around it")
	f.when(a.Mode == authMTLS && v.TLSTermination != tlsUpstream && (v.TLS == nil || v.TLS.ClientCAPath == ""),
		"server.auth.mode", "mtls needs server.tls.client_ca_path, or tls_termination = \"upstream\"")
	seen := map[string]bool{}
	for i, p := range a.Principals {
		key := fmt.Sprintf("server.auth.principals[%d]", i)
		f.when(p.Subject == "" || seen[p.Subject], key+".subject", "is empty or repeated")
		f.when(slices.Contains(a.BearerTokens, strings.TrimPrefix(p.Subject, "token:")), key+".subject", "must be \"token:\" and the token's SHA-256 in hex, not the token")
		seen[p.Subject] = true
		for _, r := range p.Roles {
			f.when(r.Name == "" || or(r.TenantID, 1) == 0 || or(r.NamespaceID, 1) == 0, key+".roles", "a role needs a name, and ids count from 1")
		}
	}
}

func (s feedbackSettings) check(f *faults) {
	const key = "server.feedback.scenario_next."
	f.oneOf(key+"max", s.Max, levels...)
	if top := slices.Index(levels, s.Max); top >= 0 {
		f.oneOf(key+"default", s.Default, levels[:top+1]...)
		f.oneOf(key+"local_only_default", cmp.Or(s.LocalDefault, s.Default), levels[:top+1]...)
	}
}

func (s *settings) checkStores(f *faults) {
	s.RunStore.check(f, "run_state_store")
	f.within("run_state_store.max_versions", or(s.RunStore.MaxVersions, 1), 1, math.MaxInt32)
	s.Registry.check(f, "schema_registry")
	f.within("schema_registry.max_schema_bytes", s.Registry.MaxSchemaBytes, 1, 10<<20)
	f.within("schema_registry.max_entries", or(s.Registry.MaxEntries, 1), 1, math.MaxInt32)
	acl := s.Registry.ACL
	f.oneOf("schema_registry.acl.mode", acl.Mode, "builtin", "custom")
	f.oneOf("schema_registry.acl.default", acl.Default, allow, "deny")
	f.when(len(acl.Rules) > 0 && acl.Mode != "custom", "schema_registry.acl.rules", "need mode = \"custom\"")
	for i, rule := range acl.Rules {
		key := fmt.Sprintf("schema_registry.acl.rules[%d]", i)
		f.oneOf(key+".effect", rule.Effect, allow, "deny")
		for _, action := range rule.Actions {
			f.oneOf(key+".actions", action, actionRegister, actionList, actionGet)
		}
	}
}

func (s storeSettings) check(f *faults, key string) {
	f.oneOf(key+".type", cmp.Or(s.Type, "memory"), "memory", "sqlite", "postgres")
	f.when((s.Path != "") != (s.Type == "sqlite"), key+".path", "must be set exactly when the type is sqlite")
	f.when((s.URL != "") != (s.Type == "postgres"), key+".url", "must be set exactly when the type is postgres")
	f.when(cmp.Or(s.JournalMode, "wal") != "wal", key+".journal_mode", "only wal is supported")
	f.when(cmp.Or(s.SyncMode, "full") != "full", key+".sync_mode", "only full is supported")
	f.within(key+".busy_timeout_ms", s.BusyTimeoutMS, 0, math.MaxInt32)
}

func (d docsSettings) check(f *faults) {
	f.within("docs.max_sections", d.MaxSections, 1, 10)
	f.within("docs.max_docs", d.MaxDocs, 1, 256)
	f.within("docs.max_doc_bytes", d.MaxDocBytes, 1, 1<<20)
	f.within("docs.max_total_bytes", d.MaxTotalBytes, 1, 8<<20)
}

func (p providerSettings) check(f *faults, key string) {
	f.oneOf(key+".type", p.Type, "builtin", "mcp", "typed")
	isBuiltin := builtins[p.Name] != nil
	f.when(p.Type == "builtin" && !isBuiltin, key+".name", "the built-in provider %.100q is not supported; there are time, env, json and http", p.Name)
	f.when(p.Type != "builtin" && (isBuiltin || p.Name == ""), key+".name", "is empty, or reserved for a built-in provider")
	f.when(p.Type != "builtin" && p.Config != nil, key+".config", "is only for a built-in provider")
	f.when((p.ContractPath == "") != (p.Type == "builtin"), key+".capabilities_path", "must be set exactly when the type is mcp or typed")
	f.when((p.ProfilePath != "") != (p.Type == "typed"), key+".runtime_profile_path", "must be set exactly when the type is typed")
	f.when(cmp.Or(p.Protocol, "openapi_http") != "openapi_http", key+".typed_protocol", "%s is not supported; only openapi_http is", p.Protocol)
	f.oneOf(key+".wire", cmp.Or(p.Wire, "plain"), "plain", "standard")
	remote := len(p.Command) > 0 || p.URL != "" || p.Wire != "" || p.AllowHTTP || p.Auth.BearerToken != "" || p.Timeouts.ConnectMS != 0 || p.Timeouts.RequestMS != 0
	f.when(p.Type != "mcp" && remote, key, "command, url, wire, allow_insecure_http, auth and timeouts are only for the type mcp")
	f.within(key+".timeouts.connect_timeout_ms", cmp.Or(p.Timeouts.ConnectMS, 100), 100, 10_000)
	f.within(key+".timeouts.request_timeout_ms", cmp.Or(p.Timeouts.RequestMS, 500), 500, 30_000)
}
