package service

import (
	"errors"
	"net/http"

	"github.com/toolgate/toolgate/evidence"
)

func (s *Service) proveCall(r *request) (reply, error) {
	params, err := r.query("ending")
	if err != nil {
		return reply{}, err
	}
	if s.opts.Tree == nil {
		return reply{}, failure{http.StatusNotImplemented, "this server makes no proofs"}
	}
	id := r.PathValue("id")
	prove := s.opts.Tree.Prove
	name := id
	switch params.Get("ending") {
	case "", "false":
	case "true":
		prove = s.opts.Tree.ProveEnding
		name += "-ending"
	default:
		return reply{}, badRequest("ending is true or false")
	}

	proof, err := prove(r.Context(), id, s.opts.Checkpoints)
	if errors.Is(err, evidence.ErrNoRecord) {
		return reply{}, failure{http.StatusNotFound, "the evidence holds no such record"}
	}
	if err != nil {
		return reply{}, err
	}
	return reply{status: http.StatusOK, contentType: "text/plain; charset=utf-8", body: proof.File, saveAs: name + ".tlog-proof"}, nil
}
