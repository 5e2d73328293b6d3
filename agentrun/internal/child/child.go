// Package child starts the programs of an agent run, each in a process group of
// its own and with none of the host's secrets.
package child

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"github.com/toolgate/toolgate/internal/procgroup"
)

const passed = "PATH HOME USER LOGNAME SHELL LANG LC_ALL LC_CTYPE TZ TERM TMPDIR " +
	"XDG_CONFIG_HOME XDG_CACHE_HOME XDG_DATA_HOME SSL_CERT_FILE SSL_CERT_DIR " +
	"SYSTEMROOT SYSTEMDRIVE COMSPEC PATHEXT USERPROFILE APPDATA LOCALAPPDATA TEMP TMP"

// Command returns a command that runs in dir, with the variables that every
// program needs and those of env. The end of ctx kills its process group.
func Command(ctx context.Context, dir string, env []string, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env = dir, append(Inherit(strings.Fields(passed)...), env...)
	procgroup.Contain(cmd)
	return cmd
}

// Shell is Command for a line of the system's shell.
func Shell(ctx context.Context, dir string, env []string, line string) *exec.Cmd {
	if runtime.GOOS == "windows" {
		return Command(ctx, dir, env, "cmd", "/C", line)
	}
	return Command(ctx, dir, env, "/bin/sh", "-c", line)
}

// Inherit returns NAME=value for each of the names that this process has.
func Inherit(names ...string) []string {
	env := []string{} // nil would pass on everything
	for _, name := range names {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	return env
}
