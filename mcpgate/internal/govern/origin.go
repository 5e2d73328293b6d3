package govern

import (
	"cmp"
	"os"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/judge"
)

// An Origin is who makes a request, and of which server.
type Origin struct {
	Identity, Session string
	// NamedSession says that the host chose Session, so other policies may share it.
	NamedSession bool
	Server       intent.Server
	// Dirs are where the server may start a relative path, whatever the workspace is.
	Dirs []string
}

func (from *Origin) describe(o *judge.Options) {
	o.RemembersTool = from.NamedSession || o.Session != ""
	o.Identity = cmp.Or(from.Identity, o.Identity)
	o.Session = cmp.Or(from.Session, o.Session)
	o.Server = &from.Server
	o.OtherDirs = from.Dirs
}

// LocalDirs returns the Dirs of a server that runs beside a Guard: this process's
// working folder, if the Guard says that it shares its files with the tools.
func LocalDirs(guard *toolgate.Guard) []string {
	dir, err := os.Getwd()
	if err != nil || !judge.Of(guard).SharedFileSystem {
		return nil
	}
	return []string{dir}
}
