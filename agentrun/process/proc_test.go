package process

import (
	"bufio"
	"strings"
	"testing"
	"testing/iotest"

	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

func TestSplitLines(t *testing.T) {
	scanner := bufio.NewScanner(iotest.OneByteReader(strings.NewReader("a long line\r\n\nb\nlast")))
	scanner.Split(splitLines())
	var lines []string
	for scanner.Scan() {
		lines = append(lines, scanner.Text())
	}
	rt.Equal(t, "lines", lines, []string{"a long line", "", "b", "last"})

	split := splitLines()
	_, _, _ = split([]byte("abc"), false)
	if advance, _, _ := split([]byte("a\ncd"), false); advance != 0 {
		t.Error("bytes were searched twice")
	}
}
