// Package container is the tool backend that runs each call in a new container, by
// way of the docker command or one like it, such as podman.
//
// A tool with an Image reads its input from standard input and writes its result
// to standard output. A tool with only an Endpoint is called by curl, from inside
// a container. Either way the root is read-only, nothing is mounted, there are no
// capabilities and by default no network, and memory, processor and processes are
// limited. The container is removed however the call ends.
package container

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/inflight"
)

// Label is on every container, so that those of a host that crashed can be found.
const Label = "toolgate.toolrun"

// leastMemory is the lowest limit that Docker takes.
const leastMemory = 6 << 20

// Options configure a Backend. The zero value works.
type Options struct {
	// Binary is the engine's client; "docker" unless given.
	Binary string
	// Network is the engine's network to join; "none" unless given. With any other,
	// calls are refused unless the runtime's Egress has AllowContainers.
	Network string
	// User is who the tool runs as; "65532:65532" unless given.
	User string
	// MemoryBytes limits memory and swap together; 128 MiB unless given, and at least 6.
	MemoryBytes int64
	// CPUs limits processor time, in cores; half of one unless given.
	CPUs float64
	// Processes limits processes and threads; 64 unless given.
	Processes int64
	// Labels are put on each container, beside [Label].
	Labels map[string]string

	// CurlImage calls the tools that have no image; "curlimages/curl:8.8.0" unless given.
	CurlImage string
	// Shell is the POSIX shell in that image; "/bin/sh" unless given.
	Shell string
}

// A Backend is for toolrun.Options.Container. It is safe for concurrent use.
type Backend struct {
	opts     Options
	flags    []string
	work     *inflight.Group
	enforced atomic.Bool // the engine was seen to keep the limits

	mu       sync.Mutex
	stranded []string // containers that could not be removed
}

// New returns a Backend, which must be closed. It does not look for the engine: a
// call fails as isolation_unavailable for as long as there is none. A fault in the
// options is a *[toolrun.Error].
func New(opts Options) (*Backend, error) {
	or := func(value, otherwise string) string { return cmp.Or(strings.TrimSpace(value), otherwise) }
	opts.Binary, opts.Network, opts.User = or(opts.Binary, "docker"), or(opts.Network, "none"), or(opts.User, "65532:65532")
	opts.CurlImage, opts.Shell = or(opts.CurlImage, "curlimages/curl:8.8.0"), or(opts.Shell, "/bin/sh")
	opts.MemoryBytes, opts.CPUs, opts.Processes = cmp.Or(opts.MemoryBytes, 128<<20), cmp.Or(opts.CPUs, 0.5), cmp.Or(opts.Processes, 64)
	if opts.MemoryBytes < leastMemory || opts.Processes < 0 || opts.CPUs < 0.01 || math.IsNaN(opts.CPUs) || math.IsInf(opts.CPUs, 0) {
		return nil, invalid("a container needs at least 6 MiB of memory, 0.01 CPUs and one process")
	}
	memory := strconv.FormatInt(opts.MemoryBytes, 10)
	flags := []string{
		"-i", "--network", opts.Network, "--read-only", "--cap-drop=ALL", "--security-opt", "no-new-privileges", "--user", opts.User,
		"--memory", memory, "--memory-swap", memory, "--cpus", strconv.FormatFloat(opts.CPUs, 'f', 2, 64),
		"--pids-limit", strconv.FormatInt(opts.Processes, 10),
		"--log-driver", "none", // the engine would write the tool's output to disk, unredacted
		"--no-healthcheck", "--pull", "never", "--label", Label,
	}
	for _, key := range slices.Sorted(maps.Keys(opts.Labels)) {
		flags = append(flags, "--label", key+"="+opts.Labels[key])
	}
	return &Backend{opts: opts, flags: flags, work: inflight.New()}, nil
}

// Run makes a container for the call, runs it and removes it.
func (b *Backend) Run(ctx context.Context, call *toolrun.Call) (string, error) {
	p, failure := b.programFor(call)
	if failure != nil {
		return "", failure
	}
	ctx, done, err := b.work.Begin(ctx)
	if err != nil {
		return "", err
	}

	// Creating is a step apart, and is never cut short: a container that came to be
	// after its removal was asked for would stay for ever.
	name := "toolrun-" + strings.ToLower(rand.Text())
	if err := b.create(ctx, name, p, call); err != nil {
		done()
		return "", err
	}
	defer b.cleanUp(ctx, name, done)
	if err := b.checkLimits(ctx, name); err != nil {
		return "", err
	}
	e, err := b.start(ctx, name, call)
	if err != nil {
		return "", err
	}
	return b.outcome(call, p, e)
}

// cleanUp removes a container and then calls done. It waits for half of the time
// that is left at most, or a slow removal would turn the outcome of a tool that has
// already acted into a timeout, and have it run again.
func (b *Backend) cleanUp(ctx context.Context, name string, done func()) {
	var hurry <-chan time.Time
	if deadline, ok := ctx.Deadline(); ok && ctx.Err() == nil {
		hurry = time.After(time.Until(deadline) / 2)
	}
	removed := make(chan struct{})
	go func() {
		defer close(removed)
		defer done()
		b.remove(ctx, name)
	}()
	select {
	case <-removed:
	case <-hurry:
	}
}

// Close stops the running calls, and waits until their containers are gone. Its
// error names any that the engine would not remove.
func (b *Backend) Close() error {
	b.work.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	var errs []error
	b.stranded = slices.DeleteFunc(b.stranded, func(name string) bool {
		err := b.forceRemove(context.Background(), name)
		if err != nil {
			errs = append(errs, fmt.Errorf("container: %s was not removed: %w", name, err))
		}
		return err == nil
	})
	return errors.Join(errs...)
}

func invalid(format string, args ...any) *toolrun.Error {
	return marked(toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, format, args...))
}

func unavailable(format string, args ...any) *toolrun.Error {
	return marked(toolrun.Errorf(toolrun.CodeIsolationUnavailable, format, args...))
}

func marked(e *toolrun.Error) *toolrun.Error { return e.With("isolation_mode", "container") }
