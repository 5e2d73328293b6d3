package linelog_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/agentrun/internal/linelog"
)

func Example() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	l, err := linelog.Open(filepath.Join(dir, "log"))
	if err != nil {
		log.Panic(err)
	}
	defer l.Close()
	_ = l.Append([]byte("one\ntwo\nthree\n"))
	lines, _ := l.Before(l.Size(), 2)
	for _, line := range lines {
		fmt.Printf("%d %s\n", line.Offset, line.Text)
	}
	// Output:
	// 4 two
	// 8 three
}
