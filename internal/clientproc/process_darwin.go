package clientproc

import (
	"fmt"

	"golang.org/x/sys/unix"
)

func inspect(pid int) (process, error) {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return process{}, err
	}
	started := info.Proc.P_starttime
	return process{
		parent:  int(info.Eproc.Ppid),
		started: fmt.Sprintf("%d.%06d", started.Sec, started.Usec),
		name:    unix.ByteSliceToString(info.Proc.P_comm[:]),
	}, nil
}

// commandLine returns "" if it cannot be read. The environment follows it.
func commandLine(pid int) string {
	line, _ := unix.SysctlRaw("kern.procargs2", pid)
	return string(line)
}
