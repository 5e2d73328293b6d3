package proxy

import (
	"errors"
	"os/exec"
	"path/filepath"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A tree is a server with all that it starts: a job, which also ends if this
// process is killed.
type tree struct{ job windows.Handle }

func startTree(cmd *exec.Cmd) (t tree, err error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
	if err := throughShell(cmd); err != nil {
		return t, err
	}
	if t.job, err = windows.CreateJobObject(nil, nil); err != nil {
		return t, err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(t.job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		err = t.adopt(cmd)
	}
	if err != nil {
		t.kill()
	}
	return t, err
}

func (t tree) adopt(cmd *exec.Cmd) (err error) {
	held := cmd.Process.WithHandle(func(process uintptr) { err = windows.AssignProcessToJobObject(t.job, windows.Handle(process)) })
	if err = errors.Join(held, err); err != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	return err
}

// throughShell spells out the command line of a batch file, which Go would quote
// by rules that cmd.exe does not follow.
func throughShell(cmd *exec.Cmd) error {
	path, err := exec.LookPath(cmd.Path) // adds the extension, as Start would
	if err != nil {
		path = cmd.Path
	}
	if cmd.Err != nil || !isBatch(path) {
		return nil
	}
	if cmd.SysProcAttr.CmdLine, err = batchLine(filepath.Clean(path), cmd.Args[min(len(cmd.Args), 1):]); err != nil {
		return err
	}
	system, err := windows.GetSystemDirectory()
	cmd.Path = filepath.Join(system, "cmd.exe")
	return err
}

// Windows has no way to ask a process to end, so there is nothing to wait for.
func (tree) alive() bool { return false }
func (tree) terminate()  {}
func (t tree) kill()     { _ = windows.CloseHandle(t.job) }
