package packcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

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
	if isArchive(out) {
		return fmt.Errorf("--html names %s, which is an archive; give the name of the page to write", cli.Shown(out))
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

// isArchive reports whether path is a zip file, such as another seal, which a page must not replace.
func isArchive(path string) bool {
	const magic = "PK\x03\x04"
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, int64(len(magic))))
	return string(start) == magic
}
