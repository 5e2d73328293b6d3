package toolprobe

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// observe carries out the orders that show what bounds the probe runs within.
func observe(o Order) string {
	switch o.Do {
	case Allocate:
		var held [][]byte
		for range o.N {
			held = append(held, bytes.Repeat([]byte{1}, 1<<20))
		}
		return strconv.Itoa(len(held))
	case Peek:
		_, err := os.Stat(o.Text)
		return fmt.Sprintf("file=%t variable=%t", err == nil, os.Getenv(Marker) != "")
	case Hoard:
		return fmt.Sprintf("%d, then %d", hoard(o), hoard(o))
	case Confined:
		processes := cmp.Or(read("/sys/fs/cgroup/pids.max"), read("/sys/fs/cgroup/pids/pids.max"))
		return fmt.Sprintf("root=%t capabilities=%s readonly=%t cpus=%s processes=%s", os.Getuid() == 0, capabilities(), readOnlyRoot(), cpus(), processes)
	case Dial:
		return strconv.FormatBool(reach(o.Text))
	}
	return "unknown order"
}

func hoard(o Order) (opened int) {
	for ; opened < o.N; opened++ {
		f, err := os.Open(o.Text)
		if err != nil {
			break
		}
		defer f.Close()
	}
	return opened
}

func read(path string) string {
	text, _ := os.ReadFile(path) // what cannot be read is reported as blank
	return strings.TrimSpace(string(text))
}

// capabilities returns the bounding set, which is empty only if all were dropped.
func capabilities() string {
	_, rest, _ := strings.Cut(read("/proc/self/status"), "CapBnd:")
	set, _, _ := strings.Cut(rest, "\n")
	if strings.TrimSpace(set) != "" && strings.Trim(set, "0\t ") == "" {
		return "none"
	}
	return strings.TrimSpace(set)
}

// readOnlyRoot reads the mount's flag, since an ordinary user could not write to /
// in any case.
func readOnlyRoot() (readOnly bool) {
	for line := range strings.Lines(read("/proc/self/mounts")) {
		if f := strings.Fields(line); len(f) > 3 && f[1] == "/" {
			readOnly = strings.HasPrefix(f[3]+",", "ro,")
		}
	}
	return readOnly
}

func cpus() string {
	limit := read("/sys/fs/cgroup/cpu.max")
	if limit == "" {
		limit = read("/sys/fs/cgroup/cpu/cpu.cfs_quota_us") + " " + read("/sys/fs/cgroup/cpu/cpu.cfs_period_us")
	}
	var quota, period float64
	if _, err := fmt.Sscan(limit, &quota, &period); err != nil || quota <= 0 {
		return "unlimited"
	}
	return strconv.FormatFloat(quota/period, 'f', 2, 64)
}
