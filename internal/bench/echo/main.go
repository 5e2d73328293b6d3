// Command echo is the least that an MCP server can be: it answers every line at
// once. Given a command, it is instead a plain byte relay in front of that.
package main

import (
	"bufio"
	"io"
	"log"
	"os"
	"os/exec"
)

func main() {
	if len(os.Args) > 1 {
		cmd := exec.Command(os.Args[1])
		// Wrapped, or exec would hand the files on and nothing would be relayed.
		cmd.Stdin, cmd.Stdout = struct{ io.Reader }{os.Stdin}, struct{ io.Writer }{os.Stdout}
		if err := cmd.Run(); err != nil {
			log.Fatal(err)
		}
		return
	}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		if _, err := os.Stdout.WriteString(`{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"written"}]}}` + "\n"); err != nil {
			log.Fatal(err)
		}
	}
}
