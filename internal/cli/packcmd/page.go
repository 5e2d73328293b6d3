package packcmd

import (
	"context"
	"errors"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/pack"
)

// SaveAuditPage writes the auditor's page about the pack at path, which it holds to
// a trust file if there is one. It does so even if the pack fails, since the page says so.
func SaveAuditPage(inv *cli.Invocation, path, out string, opts pack.Options, trust *evidence.Trust) error {
	if realpath.SameFile(path, out) {
		return errors.New("--html names the pack itself")
	}
	page, err := cli.Watch(inv, path, opts, func(path string, opts pack.Options) (*evidence.AuditPage, error) {
		if trust != nil {
			return trust.AuditPage(context.Background(), path, opts)
		}
		return evidence.NewAuditPage(context.Background(), path, opts)
	})
	if page == nil {
		return err
	}
	return errors.Join(err, durable.Write(out, page.WriteHTML))
}
