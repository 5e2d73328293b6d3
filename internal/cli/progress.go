package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate/runpack"
)

// progressEvery is also how long a verification may take without showing any.
const progressEvery = 200 * time.Millisecond

// A progressLine is one line on a terminal that is drawn over and then wiped.
type progressLine struct {
	to    io.Writer
	label string
	now   func() time.Time
	drawn time.Time
	width int
}

func (p *progressLine) update(done, total int64) {
	now := p.now()
	if now.Sub(p.drawn) < progressEvery {
		return
	}
	line := fmt.Sprintf("verifying %s: %d%% of %d MiB", p.label, done*100/max(total, 1), total>>20)
	p.drawn = now
	p.width = max(p.width, len(line))
	fmt.Fprintf(p.to, "\r%-*s", p.width, line)
}

func (p *progressLine) wipe() {
	if p.width > 0 {
		fmt.Fprintf(p.to, "\r%s\r", strings.Repeat(" ", p.width))
	}
}

// Watch verifies a file, and shows its progress if standard error is a terminal.
func Watch[T any](inv *Invocation, path string, opts runpack.Options, verify func(string, runpack.Options) (T, error)) (T, error) {
	if !isTerminal(inv.Stderr) {
		return verify(path, opts)
	}
	// A short label keeps the line from wrapping.
	label := fmt.Sprintf("%.40s", Shown(filepath.Base(path)))
	line := &progressLine{to: inv.Stderr, label: label, now: time.Now, drawn: time.Now()}
	defer line.wipe()
	opts.Progress = line.update
	return verify(path, opts)
}

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
