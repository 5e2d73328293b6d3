package server

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/typed"
)

const (
	importTool = "typed_providers_import"
	// maxImportWarnings keeps a large import from filling a model's context.
	maxImportWarnings = 10
)

// The choices of an import, as the contract spells them.
type (
	conformanceMode string
	mediaMode       string
	refMode         string
	renderMode      string
)

const (
	strictImport conformanceMode = "strict"
	auditImport  conformanceMode = "audit"
	jsonOnly     mediaMode       = "json_only"
	allMedia     mediaMode       = "all_media"
	withPrefix   renderMode      = "prefix"
)

var (
	_ = document.Enum(strictImport, auditImport)
	_ = document.Enum(jsonOnly, allMedia)
	_ = document.Enum[refMode]("local_file_only", "network_allowlist") // in neither is the network used
	_ = document.Enum("identity", withPrefix)
)

type credentialBinding struct {
	Locator     string `json:"locator"`
	ValueRender struct {
		Mode   renderMode `json:"mode"`
		Prefix string     `json:"prefix" kind:"prefix"`
	} `json:"value_render"`
	DisplayName *string `json:"display_name"` // without effect
}

type importInput struct {
	typed.Release
	OpenAPI            json.RawMessage              `json:"openapi"`
	Operations         []string                     `json:"operation_allowlist"`
	Credentials        map[string]credentialBinding `json:"credential_bindings"`
	SourcePath         string                       `json:"openapi_source_path" wire:"optional"`
	AllowUnsafeMethods bool                         `json:"allow_unsafe_methods" wire:"optional"`
	Conformance        conformanceMode              `json:"openapi_conformance_mode" wire:"optional"`
	Semantics          typed.Semantics              `json:"openapi_semantics_mode" wire:"optional"`
	Media              mediaMode                    `json:"media_support_mode" wire:"optional"`
	Refs               refMode                      `json:"external_ref_mode" wire:"optional"`
	TimeoutMS          *uint32                      `json:"timeout_ms" wire:"positive"`
	MaxResponseBytes   *int                         `json:"max_response_bytes" wire:"positive"`
	MaxInflight        *int                         `json:"outbound_max_inflight" wire:"positive"`
	MaxAttempts        *int                         `json:"retry_max_attempts" wire:"positive"`
	InitialBackoffMS   *uint32                      `json:"retry_initial_backoff_ms"`
	MaxBackoffMS       *uint32                      `json:"retry_max_backoff_ms"`
}

func (in importInput) claim() claim { return claim{scope: in.Scope} }

func (in importInput) options() typed.ImportOptions {
	duration := func(ms *uint32) time.Duration {
		if ms == nil {
			return 0
		}
		return cmp.Or(time.Duration(*ms)*time.Millisecond, -1) // a stated 0 is no wait, not the default
	}
	opts := typed.ImportOptions{
		Operations: in.Operations, Credentials: map[string]typed.Credential{}, Audit: in.Conformance == auditImport,
		AllowUnsafeMethods: in.AllowUnsafeMethods, AllMedia: in.Media == allMedia, JSONOnly: in.Media == jsonOnly, Semantics: in.Semantics,
		Timeout: duration(in.TimeoutMS), InitialBackoff: duration(in.InitialBackoffMS), MaxBackoff: duration(in.MaxBackoffMS),
		MaxResponseBytes: or(in.MaxResponseBytes, 0), MaxInflight: or(in.MaxInflight, 0), MaxAttempts: or(in.MaxAttempts, 0),
	}
	for id, binding := range in.Credentials {
		credential := typed.Credential{Locator: binding.Locator}
		if binding.ValueRender.Mode == withPrefix {
			credential.Prefix = binding.ValueRender.Prefix
		}
		opts.Credentials[id] = credential
	}
	return opts
}

type importOutput struct {
	typed.Registration
	Conformance struct {
		Mode              conformanceMode `json:"import_mode"`
		ActivationAllowed bool            `json:"activation_allowed"`
		FeatureHits       []string        `json:"supported_feature_hits"`
		FeaturesCovered   int             `json:"supported_features_covered"`
		Codes             []string        `json:"unsupported_codes"`
		FindingCount      int             `json:"unsupported_construct_count"`
		Findings          []typed.Finding `json:"unsupported_findings"`
	} `json:"conformance_summary"`
}

func (s *Server) importTyped(ctx context.Context, c *call, in importInput) (out importOutput, err error) {
	opts := in.options()
	// A reference copies a file's content into the contract, so a remote caller
	// may read only a folder that the operator named.
	if dir := s.cfg.Typed.SourceRoot; in.SourcePath != "" && (dir != "" || c.local) {
		dir, name, err := confine(cmp.Or(dir, "."), in.SourcePath)
		if err != nil {
			return out, invalidParams.errorf("/openapi_source_path: must be within typed_providers.source_root")
		}
		root, err := os.OpenRoot(dir)
		if err != nil {
			return out, err
		}
		defer root.Close()
		opts.Files, opts.Path = root.FS(), filepath.ToSlash(name)
	}
	var report typed.ImportReport
	if out.Registration, report, err = s.catalog.Import(ctx, in.Release, in.OpenAPI, opts); err != nil {
		return out, err
	}
	c.warnings = report.Warnings[:min(len(report.Warnings), maxImportWarnings)]
	if more := len(report.Warnings) - len(c.warnings); more > 0 {
		c.warnings = append(slices.Clone(c.warnings), fmt.Sprintf("and %d more, which the contract's notes list", more))
	}
	summary := &out.Conformance
	if report.Version != "" {
		summary.FeatureHits = []string{"openapi.version." + strings.ReplaceAll(report.Version, ".", "_")}
	}
	summary.Mode, summary.ActivationAllowed, summary.FeaturesCovered = cmp.Or(in.Conformance, strictImport), !opts.Audit, len(summary.FeatureHits)
	summary.Codes, summary.FindingCount, summary.Findings = report.Codes(), len(report.Findings), report.Findings
	return out, nil
}
