package clientproc

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
)

func inspect(pid int) (process, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return process{}, err
	}
	p, err := parseStat(string(stat))
	if err != nil {
		return process{}, err
	}
	// The start time counts from the boot, so another boot can repeat it.
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // some sandboxes have none
	p.started += fmt.Sprintf("-%.8s", boot)
	return p, nil
}

// parseStat reads "pid (name) state parent …", in which the name may hold anything.
func parseStat(stat string) (process, error) {
	const parentField, startedField = 1, 19 // counted from the state
	opening, closing := strings.Index(stat, "("), strings.LastIndex(stat, ")")
	fields := strings.Fields(stat[closing+1:])
	if opening < 0 || closing < opening || len(fields) <= startedField {
		return process{}, errors.New("its stat file is not as Linux writes it")
	}
	parent, err := strconv.Atoi(fields[parentField])
	return process{parent: parent, started: fields[startedField], name: stat[opening+1 : closing]}, err
}

// commandLine returns "" if it cannot be read.
func commandLine(pid int) string {
	line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	return string(line)
}
