// Package clientproc names the running program that started this one, so that all
// the proxies of one MCP client arrive at the same session.
package clientproc

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// A process is what the system says of a running program.
type process struct {
	parent  int
	started string // differs between two processes that had the same id
	name    string // of its file, without the folder
}

// launchers are what clients put between themselves and each server: shells, and
// the helper by which a macOS app disowns a child's privacy permissions.
var launchers = []string{"sh", "bash", "dash", "ash", "zsh", "fish", "cmd", "powershell", "pwsh", "disclaimer"}

// Session returns a name made of the client's process id and start time. The client
// is the parent, unless that is a launcher whose command line holds ownFlag: such a
// one was started for this process alone.
func Session(ownFlag string) (string, error) {
	for pid := os.Getppid(); ; {
		p, err := inspect(pid)
		if err != nil {
			return "", fmt.Errorf("finding the client, process %d: %w", pid, err)
		}
		name := strings.TrimSuffix(strings.ToLower(p.name), ".exe")
		if !slices.Contains(launchers, name) || p.parent == 0 || !strings.Contains(commandLine(pid), ownFlag) {
			return fmt.Sprintf("client-%d-%s", pid, p.started), nil
		}
		pid = p.parent
	}
}
