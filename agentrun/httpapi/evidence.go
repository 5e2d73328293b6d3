package httpapi

import (
	"net/http"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// sealed makes a handler that seals the run as it now is, for send to answer from.
func (s *server) sealed(send func(w http.ResponseWriter, r *http.Request, seal *evidence.Seal, path string) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		dir, err := os.MkdirTemp("", "agent-run-")
		if err != nil {
			fail(w, err)
			return
		}
		defer os.RemoveAll(dir)
		path := filepath.Join(dir, "pack.zip")
		seal, err := s.engine.Seal(r.Context(), agentrun.ID(r.PathValue("run")), path)
		if err == nil {
			err = send(w, r, seal, path)
		}
		if err != nil {
			fail(w, err)
		}
	}
}

func sendPack(w http.ResponseWriter, r *http.Request, seal *evidence.Seal, path string) error {
	if len(seal.Packs) > 1 {
		return statusError{http.StatusConflict, "the evidence fills several packs; complete the run, and take them from its folder"}
	}
	w.Header().Set("Content-Type", "application/zip")
	w.Header().Set("Content-Disposition", `attachment; filename="`+seal.RunID+`.zip"`)
	http.ServeFile(w, r, path)
	return nil
}

// sendAuditPage also sends the page of a seal that fails, since the page says so.
func (s *server) sendAuditPage(w http.ResponseWriter, r *http.Request, _ *evidence.Seal, path string) error {
	view, err := evidence.NewAuditPage(r.Context(), path, pack.Options{Keys: sign.KeySet{s.engine.PublicKey()}})
	if view == nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = view.WriteHTML(w) // it fails only if the client has gone
	return nil
}
