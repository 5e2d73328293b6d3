package main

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
	if now := p.now(); now.Sub(p.drawn) >= progressEvery {
		line := fmt.Sprintf("verifying %s: %d%% of %d MiB", p.label, done*100/max(total, 1), total>>20)
		p.drawn, p.width = now, max(p.width, len(line))
		fmt.Fprintf(p.to, "\r%-*s", p.width, line)
	}
}

func (p *progressLine) wipe() {
	if p.width > 0 {
		fmt.Fprintf(p.to, "\r%s\r", strings.Repeat(" ", p.width))
	}
}

// watch verifies a file, and shows its progress if standard error is a terminal.
func watch[T any](inv *invocation, path string, opts runpack.Options, verify func(string, runpack.Options) (T, error)) (T, error) {
	if f, ok := inv.stderr.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			// A short label keeps the line from wrapping.
			line := &progressLine{to: f, label: fmt.Sprintf("%.40s", shown(filepath.Base(path))), now: time.Now, drawn: time.Now()}
			defer line.wipe()
			opts.Progress = line.update
		}
	}
	return verify(path, opts)
}
