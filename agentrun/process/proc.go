package process

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/internal/child"
	"github.com/toolgate/toolgate/internal/procgroup"
)

const (
	maxLine = 32 << 20
	// longLine is the length from which lines are queued one at a time, so that a
	// child's unread output takes no more memory than a few of the longest.
	longLine = 256 << 10
	grace    = time.Second // to stop when asked, or to let go of a pipe
)

type line struct {
	source agentrun.LogSource
	text   []byte
	long   bool
	err    error
}

// A proc is a running child. Nothing that it does or fails to do blocks a caller.
type proc struct {
	cmd    *exec.Cmd
	ctx    context.Context
	cancel context.CancelFunc
	input  chan []byte
	output chan line     // closed when the child has ended and all that it wrote is read
	long   chan struct{} // full while output holds a long line
	exited chan struct{} // closed when err is set
	err    error

	flags    []string
	turns    int
	held     []line // read, and kept for a later turn
	trailing bool   // its last turn ended early, so that a closing line may still come
}

func start(ctx context.Context, dir string, env []string, path string, args []string) (*proc, error) {
	p := &proc{input: make(chan []byte, 64), output: make(chan line, 64), long: make(chan struct{}, 1), exited: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(ctx)
	p.cmd = child.Command(p.ctx, dir, env, path, args...)
	// With pipes of our own, Wait does not close them on output that is still unread.
	stdout, childOut, outErr := os.Pipe()
	stderr, childErr, errErr := os.Pipe()
	defer childOut.Close()
	defer childErr.Close()
	p.cmd.Stdout, p.cmd.Stderr = childOut, childErr
	stdin, inErr := p.cmd.StdinPipe()
	err := errors.Join(outErr, errErr, inErr)
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		p.cancel()
		_, _ = stdout.Close(), stderr.Close()
		return nil, err
	}
	var readers sync.WaitGroup
	readers.Go(func() { p.read(agentrun.Stdout, stdout) })
	readers.Go(func() { p.read(agentrun.Stderr, stderr) })
	go p.write(stdin)
	go func() {
		p.err = p.cmd.Wait()
		_ = procgroup.Kill(p.cmd) // whatever it left behind
		close(p.exited)
		_, _ = stdout.SetReadDeadline(time.Now().Add(grace)), stderr.SetReadDeadline(time.Now().Add(grace))
		readers.Wait()
		close(p.output)
	}()
	return p, nil
}

// A pipe stops waiting, once the child has ended, for a survivor that holds it open.
type pipe struct {
	file *os.File
	proc *proc
}

func (r pipe) Read(buf []byte) (int, error) {
	if r.proc.ended() {
		_ = r.file.SetReadDeadline(time.Now().Add(grace))
	}
	return r.file.Read(buf)
}

func (p *proc) read(source agentrun.LogSource, file *os.File) {
	defer file.Close()
	deliver := func(l line) bool {
		select {
		case p.output <- l:
			return true
		case <-p.ctx.Done():
			return false
		}
	}
	scanner := bufio.NewScanner(pipe{file, p})
	scanner.Buffer(make([]byte, 64<<10), maxLine)
	scanner.Split(splitLines())
	for scanner.Scan() {
		long := len(scanner.Bytes()) > longLine
		if long {
			select {
			case p.long <- struct{}{}:
			case <-p.ctx.Done():
				return
			}
		}
		if !deliver(line{source: source, long: long, text: bytes.Clone(bytes.TrimPrefix(scanner.Bytes(), []byte("\uFEFF")))}) {
			return
		}
	}
	if errors.Is(scanner.Err(), bufio.ErrTooLong) {
		deliver(line{err: fmt.Errorf("the provider wrote a line over the limit of %d MiB", maxLine>>20)})
	}
}

// took makes room for the next long line, once one has been received from output.
func (p *proc) took(l line) {
	if l.long {
		<-p.long
	}
}

// splitLines is bufio.ScanLines that does not search a long line from its start
// again after every read.
func splitLines() bufio.SplitFunc {
	searched := 0
	return func(data []byte, atEOF bool) (int, []byte, error) {
		if !atEOF && bytes.IndexByte(data[searched:], '\n') < 0 {
			searched = len(data)
			return 0, nil, nil
		}
		searched = 0
		return bufio.ScanLines(data, atEOF)
	}
}

func (p *proc) write(stdin io.WriteCloser) {
	defer stdin.Close()
	for {
		select {
		case data := <-p.input:
			if data == nil {
				return
			}
			_, _ = stdin.Write(data) // a child that reads nothing is judged by its output
		case <-p.exited:
			return
		}
	}
}

// send queues input for the child, or with nil the end of its input. A child that
// has left a whole queue unread is killed.
func (p *proc) send(data []byte) {
	select {
	case p.input <- data:
	default:
		p.cancel()
	}
}

func (p *proc) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// kill ends the child with its process group, and waits for that. p may be nil.
func (p *proc) kill() {
	if p != nil {
		p.cancel()
		<-p.exited
	}
}
