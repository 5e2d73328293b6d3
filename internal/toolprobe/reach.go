//go:build !wasm

package toolprobe

import (
	"net"
	"slices"
	"time"
)

// reach also looks at the interfaces, since a container with a network of its own
// cannot reach the host's loopback either.
func reach(address string) bool {
	interfaces, _ := net.Interfaces() // a sandbox that hides them is judged by the dial alone
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp }) {
		return true
	}
	conn, err := net.DialTimeout("tcp", address, 2*time.Second)
	if err == nil {
		conn.Close()
	}
	return err == nil
}
