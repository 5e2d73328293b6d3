//go:build !wasm

package toolprobe

import (
	"net"
	"time"
)

func reach(address string) bool {
	conn, err := net.DialTimeout("tcp", address, 2*time.Second)
	if err == nil {
		conn.Close()
	}
	return err == nil
}
