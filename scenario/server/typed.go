package server

import (
	"context"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
)

type registerTypedInput struct {
	typed.Release
	typed.Artifacts
}

func (in registerTypedInput) claim() claim { return claim{scope: in.Scope} }

func (s *Server) registerTyped(ctx context.Context, _ *call, in registerTypedInput) (typed.Registration, error) {
	return s.catalog.Register(ctx, in.Release, in.Artifacts)
}

func (s *Server) listTyped(ctx context.Context, _ *call, in listInput) (scenario.Page[typed.Listing], error) {
	return s.catalog.List(ctx, in.ListRequest, s.cfg.Discovery.admits)
}

type getTypedInput struct{ typed.GetRequest }

func (in getTypedInput) claim() claim { return claim{scope: in.Scope} }

func (s *Server) getTyped(ctx context.Context, _ *call, in getTypedInput) (typed.Details, error) {
	if err := s.discoverable(in.ProviderID); err != nil {
		return typed.Details{}, err
	}
	details, err := s.catalog.Get(ctx, in.GetRequest)
	if err != nil {
		return details, err
	}
	return details, s.discoverySize(details, canon.DefaultMaxBytes) // what could be imported can be read
}

type versionInput struct {
	typed.Key
	Version string `json:"version"`
}

func (in versionInput) claim() claim { return claim{scope: in.Scope} }

func (s *Server) activateTyped(ctx context.Context, _ *call, in versionInput) (typed.Activation, error) {
	return s.catalog.Activate(ctx, in.Key, in.Version)
}

type deprecateInput struct {
	versionInput
	Rollback bool `json:"rollback_if_active" wire:"optional"`
}

func (s *Server) deprecateTyped(ctx context.Context, _ *call, in deprecateInput) (typed.Deprecation, error) {
	return s.catalog.Deprecate(ctx, in.Key, in.Version, in.Rollback)
}
