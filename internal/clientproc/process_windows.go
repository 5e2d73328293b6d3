package clientproc

import (
	"path/filepath"
	"strconv"
	"unsafe"

	"golang.org/x/sys/windows"
)

// maxText is the most UTF-16 units in a path or a command line.
const maxText = 1 << 15

func open(pid int) (windows.Handle, error) {
	return windows.OpenProcess(windows.PROCESS_QUERY_LIMITED_INFORMATION, false, uint32(pid))
}

func inspect(pid int) (process, error) {
	handle, err := open(pid)
	if err != nil {
		return process{}, err
	}
	defer windows.CloseHandle(handle) //nolint:errcheck // it was only read
	var created, exited, kernel, user windows.Filetime
	if err := windows.GetProcessTimes(handle, &created, &exited, &kernel, &user); err != nil {
		return process{}, err
	}
	var basic windows.PROCESS_BASIC_INFORMATION
	if err := windows.NtQueryInformationProcess(handle, windows.ProcessBasicInformation, unsafe.Pointer(&basic), uint32(unsafe.Sizeof(basic)), nil); err != nil {
		return process{}, err
	}
	path := make([]uint16, maxText)
	length := uint32(len(path))
	if err := windows.QueryFullProcessImageName(handle, 0, &path[0], &length); err != nil {
		return process{}, err
	}
	return process{
		parent:  int(basic.InheritedFromUniqueProcessId),
		started: strconv.FormatInt(created.Nanoseconds(), 10),
		name:    filepath.Base(windows.UTF16ToString(path[:length])),
	}, nil
}

// commandLine returns "" if it cannot be read.
func commandLine(pid int) string {
	handle, err := open(pid)
	if err != nil {
		return ""
	}
	defer windows.CloseHandle(handle) //nolint:errcheck // it was only read
	// The system writes a string's header, and the text behind it.
	line := new(struct {
		header windows.NTUnicodeString
		_      [maxText]uint16
	})
	if windows.NtQueryInformationProcess(handle, windows.ProcessCommandLineInformation, unsafe.Pointer(line), uint32(unsafe.Sizeof(*line)), nil) != nil {
		return ""
	}
	return line.header.String()
}
