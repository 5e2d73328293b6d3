//go:build unix

package proxy

import (
	"os/exec"
	"syscall"
)

// A tree is a server with all that it starts: its process group.
type tree struct{ group int }

func startTree(cmd *exec.Cmd) (tree, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return tree{}, err
	}
	return tree{cmd.Process.Pid}, nil
}

func (t tree) alive() bool { return syscall.Kill(-t.group, 0) == nil }
func (t tree) terminate()  { _ = syscall.Kill(-t.group, syscall.SIGTERM) }
func (t tree) kill()       { _ = syscall.Kill(-t.group, syscall.SIGKILL) }
