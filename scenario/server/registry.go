package server

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

type schemaRecord record[scenario.SchemaRecord]

func (in schemaRecord) claim() claim { return claim{scope: in.Record.Scope, registry: actionRegister} }

func (s *Server) registerSchema(ctx context.Context, _ *call, in schemaRecord) (schemaRecord, error) {
	return in, s.engine.RegisterSchema(ctx, in.Record)
}

type listSchemasInput struct{ scenario.ListRequest }

func (in listSchemasInput) claim() claim { return claim{scope: in.Scope, registry: actionList} }

func (s *Server) listSchemas(ctx context.Context, _ *call, in listSchemasInput) (scenario.Page[scenario.SchemaRecord], error) {
	return s.engine.Schemas(ctx, in.ListRequest)
}

type getSchemaInput struct {
	scenario.Scope
	scenario.SchemaKey
}

func (in getSchemaInput) claim() claim { return claim{scope: in.Scope, registry: actionGet} }

func (s *Server) getSchema(ctx context.Context, _ *call, in getSchemaInput) (schemaRecord, error) {
	found, err := s.engine.Schema(ctx, in.Scope, in.SchemaKey)
	return schemaRecord{found}, err
}

// unscoped marks the input of a tool that touches no tenant's data.
type unscoped struct{}

func (unscoped) claim() claim { return claim{} }

type providerSummary struct {
	ProviderID string             `json:"provider_id"`
	Transport  scenario.Transport `json:"transport"`
	Checks     []string           `json:"checks"`
}

type providersOutput struct {
	Providers []providerSummary `json:"providers"`
}

func (s *Server) listProviders(context.Context, *call, unscoped) (out providersOutput, _ error) {
	for _, contract := range s.engine.Contracts() {
		summary := providerSummary{ProviderID: contract.ProviderID, Transport: contract.Transport}
		for _, check := range contract.Checks {
			summary.Checks = append(summary.Checks, check.CheckID)
		}
		slices.Sort(summary.Checks)
		out.Providers = append(out.Providers, summary)
	}
	return out, nil
}

type contractInput struct {
	unscoped
	ProviderID string `json:"provider_id"`
}

type contractID struct {
	ProviderID   string          `json:"provider_id"`
	ContractHash scenario.Digest `json:"contract_hash"`
}

type contractOutput struct {
	contractID
	Contract scenario.Contract `json:"contract"`
	Source   string            `json:"source"`
	Version  *string           `json:"version"`
}

func (s *Server) getContract(_ context.Context, _ *call, in contractInput) (contractOutput, error) {
	contract, id, err := s.discover(in.ProviderID)
	if err != nil {
		return contractOutput{}, err
	}
	out := contractOutput{contractID: id, Contract: contract, Source: "file"}
	if contract.Transport == scenario.TransportBuiltin {
		out.Source = "builtin"
	}
	return out, s.discoverySize(out, 1<<20)
}

type checkInput struct {
	contractInput
	CheckID string `json:"check_id"`
}

// checkOutput is a check without its description, which the contract has no member for.
type checkOutput struct {
	contractID
	CheckID            string                  `json:"check_id"`
	Determinism        scenario.Determinism    `json:"determinism"`
	ParamsRequired     bool                    `json:"params_required"`
	ParamsSchema       json.RawMessage         `json:"params_schema"`
	ResultSchema       json.RawMessage         `json:"result_schema"`
	AllowedComparators []scenario.Comparator   `json:"allowed_comparators"`
	AnchorTypes        []string                `json:"anchor_types"`
	ContentTypes       []string                `json:"content_types"`
	Examples           []scenario.CheckExample `json:"examples"`
}

func (s *Server) getCheck(_ context.Context, _ *call, in checkInput) (checkOutput, error) {
	contract, id, err := s.discover(in.ProviderID)
	if err != nil {
		return checkOutput{}, err
	}
	c, ok := contract.Check(in.CheckID)
	if !ok {
		return checkOutput{}, invalidParams.errorf("check_missing: the provider %q has no check %.100q", in.ProviderID, in.CheckID)
	}
	out := checkOutput{id, c.CheckID, c.Determinism, c.ParamsRequired, c.ParamsSchema, c.ResultSchema, c.AllowedComparators, c.AnchorTypes, c.ContentTypes, c.Examples}
	return out, s.discoverySize(out, 1<<20)
}

func (s *Server) discover(providerID string) (scenario.Contract, contractID, error) {
	if err := s.discoverable(providerID); err != nil {
		return scenario.Contract{}, contractID{}, err
	}
	for _, contract := range s.engine.Contracts() {
		if contract.ProviderID == providerID {
			digest, err := contract.Hash()
			return contract, contractID{providerID, digest}, err
		}
	}
	return scenario.Contract{}, contractID{}, invalidParams.errorf("provider_missing: no provider is named %.100q", providerID)
}

func (s *Server) discoverable(providerID string) error {
	if !s.cfg.Discovery.admits(providerID) {
		return denied("provider_discovery hides the provider")
	}
	return nil
}

// discoverySize refuses a reply past the configured limit or, with none, past fallback.
func (s *Server) discoverySize(reply any, fallback int) error {
	data, err := document.Marshal(reply)
	if limit := or(s.cfg.Discovery.MaxResponseBytes, fallback); len(data) > limit {
		return replyTooLarge.errorf("the reply is larger than provider_discovery.max_response_bytes, %d", limit)
	}
	return err
}
