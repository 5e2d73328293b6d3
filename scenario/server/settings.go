package server

import (
	"reflect"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A word is one of a setting's choices, read in any letter case.
type word string

// lowerWords brings every word under v into lower case.
func lowerWords(v reflect.Value) {
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.String:
		if v.Type() != reflect.TypeFor[string]() { // the library's enums too
			v.SetString(tidy.Lower(v.String()))
		}
	case reflect.Slice:
		for i := range v.Len() {
			lowerWords(v.Index(i))
		}
	case reflect.Struct:
		for i := range v.NumField() {
			lowerWords(v.Field(i))
		}
	}
}

// The words that the server's code branches on.
const (
	overStdio word = "stdio"
	overHTTP  word = "http"
	overSSE   word = "sse"

	authLocal  word = "local_only"
	authBearer word = "bearer_token"
	authMTLS   word = "mtls"

	tlsUpstream word = "upstream"
	allow       word = "allow"
)

type settings struct {
	Server    serverSettings `toml:"server"`
	Namespace struct {
		AllowDefault   bool     `toml:"allow_default"`
		DefaultTenants []uint64 `toml:"default_tenants"`
		Authority      struct {
			Mode      word           `toml:"mode"`
			AssetCore map[string]any `toml:"assetcore"`
		} `toml:"authority"`
	} `toml:"namespace"`
	Trust struct {
		MinLane       word `toml:"min_lane"`
		DefaultPolicy any  `toml:"default_policy"`
	} `toml:"trust"`
	Dev struct {
		Permissive     bool     `toml:"permissive"`
		Scope          word     `toml:"permissive_scope"`
		Exempt         []string `toml:"permissive_exempt_providers"`
		Warn           bool     `toml:"permissive_warn"`
		TTLDays        int      `toml:"permissive_ttl_days"`
		EnvCredentials bool     `toml:"allow_dev_env_credentials"`
	} `toml:"dev"`
	Evidence struct {
		AllowRawValues bool `toml:"allow_raw_values"`
		RequireOptIn   bool `toml:"require_provider_opt_in"`
	} `toml:"evidence"`
	Anchors struct {
		Providers []struct {
			ProviderID     string   `toml:"provider_id"`
			AnchorType     string   `toml:"anchor_type"`
			RequiredFields []string `toml:"required_fields"`
		} `toml:"providers"`
	} `toml:"anchors"`
	Validation struct {
		Strict          bool `toml:"strict"`
		Profile         word `toml:"profile"`
		AllowPermissive bool `toml:"allow_permissive"`
		Lexicographic   bool `toml:"enable_lexicographic"`
		DeepEquals      bool `toml:"enable_deep_equals"`
	} `toml:"validation"`
	Policy struct {
		Engine word `toml:"engine"`
		Static *struct {
			Default word           `toml:"default"`
			Rules   []dispatchRule `toml:"rules"`
		} `toml:"static"`
	} `toml:"policy"`
	RunStore struct {
		storeSettings
		MaxVersions *int `toml:"max_versions"` // one version is kept, which meets any limit
	} `toml:"run_state_store"`
	Registry struct {
		storeSettings
		MaxSchemaBytes int         `toml:"max_schema_bytes"`
		MaxEntries     *int        `toml:"max_entries"`
		ACL            aclSettings `toml:"acl"`
	} `toml:"schema_registry"`
	Discovery struct {
		filter
		MaxResponseBytes *int `toml:"max_response_bytes"`
	} `toml:"provider_discovery"`
	Docs     docsSettings `toml:"docs"`
	Runpacks struct {
		Root         string `toml:"root"`
		MaxFileBytes int64  `toml:"max_file_bytes"`
	} `toml:"runpacks"`
	RunpackStorage any                `toml:"runpack_storage"`
	Providers      []providerSettings `toml:"providers"`
	Typed          typedSettings      `toml:"typed_providers"`
}

type serverSettings struct {
	Transport      word   `toml:"transport"`
	Bind           string `toml:"bind"`
	MaxBodyBytes   *int   `toml:"max_body_bytes"`
	Mode           word   `toml:"mode"`
	TLSTermination word   `toml:"tls_termination"`
	Auth           struct {
		Mode         word        `toml:"mode"`
		BearerTokens []string    `toml:"bearer_tokens"`
		MTLSSubjects []string    `toml:"mtls_subjects"`
		AllowedTools []string    `toml:"allowed_tools"`
		Principals   []principal `toml:"principals"`
	} `toml:"auth"`
	Tools struct {
		filter
		Mode word `toml:"mode"`
	} `toml:"tools"`
	Limits struct {
		MaxInflight int           `toml:"max_inflight"`
		RateLimit   *rateSettings `toml:"rate_limit"`
	} `toml:"limits"`
	TLS *struct {
		CertPath          string `toml:"cert_path"`
		KeyPath           string `toml:"key_path"`
		ClientCAPath      string `toml:"client_ca_path"`
		RequireClientCert *bool  `toml:"require_client_cert"`
	} `toml:"tls"`
	Audit struct {
		Enabled          bool   `toml:"enabled"`
		Path             string `toml:"path"`
		PrecheckPayloads bool   `toml:"log_precheck_payloads"`
	} `toml:"audit"`
	Feedback struct {
		Next feedbackSettings `toml:"scenario_next"`
	} `toml:"feedback"`
}

// bodyLimit returns the size of the largest request for a tool. Real OpenAPI
// documents are large, so an import has more room unless the operator sets a limit.
func (v *serverSettings) bodyLimit(tool string) int {
	if tool == importTool {
		return or(v.MaxBodyBytes, canon.DefaultMaxBytes)
	}
	return or(v.MaxBodyBytes, 1<<20)
}

// readLimit bounds a request whose tool is not yet known.
func (v *serverSettings) readLimit() int64 { return int64(v.bodyLimit(importTool)) }

type rateSettings struct {
	MaxRequests *int `toml:"max_requests"`
	WindowMS    *int `toml:"window_ms"`
	MaxEntries  *int `toml:"max_entries"`
}

type feedbackSettings struct {
	Default          word     `toml:"default"`
	LocalDefault     word     `toml:"local_only_default"`
	Max              word     `toml:"max"`
	TraceSubjects    []string `toml:"trace_subjects"`
	TraceRoles       []string `toml:"trace_roles"`
	EvidenceSubjects []string `toml:"evidence_subjects"`
	EvidenceRoles    []string `toml:"evidence_roles"`
}

type storeSettings struct {
	Type          word   `toml:"type"`
	Path          string `toml:"path"`
	URL           string `toml:"url"`
	JournalMode   word   `toml:"journal_mode"`
	SyncMode      word   `toml:"sync_mode"`
	BusyTimeoutMS int    `toml:"busy_timeout_ms"`
}

type aclSettings struct {
	Mode           word      `toml:"mode"`
	AllowLocal     bool      `toml:"allow_local_only"`
	RequireSigning bool      `toml:"require_signing"`
	Default        word      `toml:"default"`
	Rules          []aclRule `toml:"rules"`
}

type aclRule struct {
	Effect        word     `toml:"effect"`
	Actions       []word   `toml:"actions"`
	Tenants       []uint64 `toml:"tenants"`
	Namespaces    []uint64 `toml:"namespaces"`
	Subjects      []string `toml:"subjects"`
	Roles         []string `toml:"roles"`
	PolicyClasses []word   `toml:"policy_classes"`
}

type docsSettings struct {
	Enabled        bool     `toml:"enabled"`
	Search         bool     `toml:"enable_search"`
	Resources      bool     `toml:"enable_resources"`
	IncludeDefault bool     `toml:"include_default_docs"`
	ExtraPaths     []string `toml:"extra_paths"`
	MaxSections    int      `toml:"max_sections"`
	MaxDocs        int      `toml:"max_docs"`
	MaxDocBytes    int      `toml:"max_doc_bytes"`
	MaxTotalBytes  int      `toml:"max_total_bytes"`
}

type providerSettings struct {
	Name         string         `toml:"name"`
	Type         word           `toml:"type"`
	AllowRaw     bool           `toml:"allow_raw"`
	Trust        any            `toml:"trust"`
	Config       map[string]any `toml:"config"`
	ContractPath string         `toml:"capabilities_path"`
	ProfilePath  string         `toml:"runtime_profile_path"`
	Protocol     word           `toml:"typed_protocol"`
	Command      []string       `toml:"command"`
	URL          string         `toml:"url"`
	Wire         word           `toml:"wire"`
	AllowHTTP    bool           `toml:"allow_insecure_http"`
	Auth         struct {
		BearerToken string `toml:"bearer_token"`
	} `toml:"auth"`
	Timeouts struct {
		ConnectMS int `toml:"connect_timeout_ms"`
		RequestMS int `toml:"request_timeout_ms"`
	} `toml:"timeouts"`
}

type typedSettings struct {
	AllowHTTP    bool             `toml:"allow_http"`
	AllowPrivate bool             `toml:"allow_private_networks"`
	TrustedHosts []string         `toml:"trusted_hosts"`
	SourceRoot   string           `toml:"source_root"`
	Secrets      []secretSettings `toml:"secrets"`
}

type secretSettings struct {
	reach
	Locator string   `toml:"locator"`
	Env     string   `toml:"env"`
	File    string   `toml:"file"`
	Hosts   []string `toml:"hosts"`
}

func defaults() (s settings) {
	v := &s.Server
	v.Transport, v.Mode, v.TLSTermination = overStdio, "strict", "server"
	v.Auth.Mode, v.Tools.Mode, v.Limits.MaxInflight, v.Audit.Enabled = authLocal, "filter", 256, true
	v.Feedback.Next = feedbackSettings{Default: "summary", Max: "trace", TraceSubjects: []string{"loopback", "stdio"}}
	s.Namespace.Authority.Mode, s.Trust.MinLane = "none", "verified"
	s.Dev.Scope, s.Dev.Warn, s.Dev.Exempt = "asserted_evidence_only", true, []string{"assetcore_read", "assetcore"}
	s.Evidence.RequireOptIn, s.Policy.Engine = true, "permit_all"
	s.Validation.Strict, s.Validation.Profile = true, "strict_core_v1"
	s.Registry.MaxSchemaBytes, s.Registry.ACL = 1<<20, aclSettings{Mode: "builtin", Default: "deny"}
	s.Runpacks.Root, s.Runpacks.MaxFileBytes = ".", 16<<20
	s.Docs = docsSettings{
		Enabled: true, Search: true, Resources: true, IncludeDefault: true,
		MaxSections: 10, MaxDocs: 32, MaxDocBytes: 256 << 10, MaxTotalBytes: 1 << 20,
	}
	return s
}

func (s *settings) permissive() bool { return s.Dev.Permissive || s.Server.Mode == "dev_permissive" }

// or returns a setting that may be absent, or its default.
func or[T any](given *T, fallback T) T {
	if given == nil {
		return fallback
	}
	return *given
}
