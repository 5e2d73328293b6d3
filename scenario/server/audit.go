package server

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/internal/durable"
)

const auditVersion = 1

func (s *Server) openAudit() error {
	switch audit := s.cfg.Server.Audit; {
	case !audit.Enabled:
		s.audit = slog.DiscardHandler
	case audit.Path == "":
		s.audit = s.log.Handler()
	default:
		if err := durable.MkdirIgnored(filepath.Dir(audit.Path)); err != nil {
			return fmt.Errorf("server.audit.path: %w", err)
		}
		f, err := os.OpenFile(audit.Path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return fmt.Errorf("server.audit.path: %w", err)
		}
		s.audit, s.closers = slog.NewJSONHandler(f, nil), append(s.closers, f)
	}
	return nil
}

// record writes one line of the audit log. It holds no arguments and no results.
func (s *Server) record(ctx context.Context, event string, c caller, f *fault, details ...slog.Attr) error {
	r := slog.NewRecord(time.Now(), slog.LevelInfo, event, 0)
	r.Add("audit_version", auditVersion, "subject", c.Subject)
	r.AddAttrs(details...)
	if c.correlationID != "" {
		r.Add("correlation_id", c.correlationID)
	}
	if f == nil {
		r.Add("outcome", "ok")
	} else if r.Add("outcome", f.name); f.reason != "" {
		r.Add("reason", f.reason)
	}
	err := s.audit.Handle(ctx, r)
	if err != nil {
		s.log.Error("the audit log cannot be written", "error", err)
	}
	return err
}

func toolAttr(name string) slog.Attr { return slog.String("tool", fmt.Sprintf("%.100s", name)) }
