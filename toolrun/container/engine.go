package container

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

// engineTimeout bounds each command of the client but the one that runs the tool.
const engineTimeout = time.Minute

// engine runs a command of the client to its end, even if ctx ends. env is added
// to the client's environment.
func (b *Backend) engine(ctx context.Context, env []string, args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), engineTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, b.opts.Binary, args...)
	procgroup.Contain(cmd)
	stdout, stderr := &reply.Stdout{Stop: cancel}, new(reply.Stderr)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), stdout, stderr
	err := cmd.Run()
	if text := bytes.TrimSpace(stderr.Bytes()); err != nil && len(text) > 0 {
		err = fmt.Errorf("%s (%w)", text, err)
	}
	return stdout.Bytes, err
}

func (b *Backend) create(ctx context.Context, name string, p program, call *toolrun.Call) error {
	args := slices.Concat([]string{"create", "--name", name}, b.flags)
	for _, variable := range p.env {
		// Only the name: anyone on the machine can read a command's arguments.
		key, _, _ := strings.Cut(variable, "=")
		args = append(args, "--env", key)
	}
	if len(p.command) > 0 {
		args = slices.Concat(args, []string{"--entrypoint", p.command[0], p.image}, p.command[1:])
	} else {
		args = append(args, p.image)
	}
	_, err := b.engine(ctx, p.env, args...)
	if err == nil {
		return nil
	}
	why := call.Quote([]byte(err.Error()))
	if _, down := b.engine(ctx, nil, "info"); down != nil {
		return unavailable("the container engine does not answer: %s", why)
	}
	b.remove(ctx, name) // the client may have failed after the engine acted
	switch said := strings.ToLower(err.Error()); {
	case strings.Contains(said, "nanocpus can not be set"): // Docker drops the other limits, but refuses this one
		return unavailable("the container engine cannot enforce the cpu limit: %s", why).With("limit", "cpu")
	case strings.Contains(said, "no such image"):
		return invalid("images are never pulled, and this one is not on the machine: %s", why).With("field", "image")
	}
	return invalid("cannot create the container: %s", why)
}

// An inspection is what Docker and Podman both say of a container.
type inspection struct {
	HostConfig struct {
		Memory, PidsLimit, NanoCPUs, CPUQuota int64
	}
	State struct {
		Status, Error string
		OOMKilled     bool
		ExitCode      int
	}
}

func (b *Backend) inspect(ctx context.Context, name string) (inspection, error) {
	text, err := b.engine(ctx, nil, "container", "inspect", name)
	if err != nil {
		return inspection{}, err
	}
	var found []inspection
	if json.Unmarshal(text, &found) != nil || len(found) != 1 {
		return inspection{}, errors.New("the engine's description of the container cannot be read")
	}
	return found[0], nil
}

// checkLimits refuses an engine that drops a limit, which it does with no more
// than a warning when the kernel lacks the means.
func (b *Backend) checkLimits(ctx context.Context, name string) error {
	if b.enforced.Load() {
		return nil
	}
	seen, err := b.inspect(ctx, name)
	if err != nil {
		return unavailable("cannot confirm the container's limits: %v", err)
	}
	var dropped string
	switch host := seen.HostConfig; {
	case host.Memory != b.opts.MemoryBytes:
		dropped = "memory"
	case host.NanoCPUs <= 0 && host.CPUQuota <= 0:
		dropped = "cpu"
	case host.PidsLimit != b.opts.Processes:
		dropped = "pids"
	default:
		b.enforced.Store(true)
		return nil
	}
	return unavailable("the container engine cannot enforce the %s limit", dropped).With("limit", dropped)
}

// An exit is how a tool's program ended by itself.
type exit struct {
	code           int
	stdout, stderr []byte
}

func (b *Backend) start(caller context.Context, name string, call *toolrun.Call) (exit, error) {
	ctx, stop := context.WithCancel(caller)
	defer stop()
	cmd := exec.CommandContext(ctx, b.opts.Binary, "start", "--attach", "--interactive", name)
	procgroup.Contain(cmd)
	stdout, stderr := &reply.Stdout{Stop: stop}, new(reply.Stderr)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(call.Input), stdout, stderr
	err := cmd.Run()
	switch {
	case stdout.Overflow:
		return exit{}, marked(reply.TooLarge())
	case err == nil:
		return exit{0, stdout.Bytes, stderr.Bytes()}, nil
	case caller.Err() != nil:
		return exit{}, caller.Err()
	}

	// The client's exit status alone cannot tell its own failure from the tool's.
	seen, inspectErr := b.inspect(caller, name)
	switch state := seen.State; {
	case state.OOMKilled:
		return exit{}, marked(toolrun.Errorf(toolrun.CodeExecutionFailed, "the tool needs more than %d bytes of memory", b.opts.MemoryBytes)).With("limit", "memory")
	case state.Status == "created" && state.Error != "":
		return exit{}, invalid("cannot start the container: %s", call.Quote([]byte(state.Error)))
	case inspectErr != nil || state.Status != "exited" || state.ExitCode == 0:
		return exit{}, marked(toolrun.Errorf(toolrun.CodeExecutionFailed, "the container was lost (%v): %s", err, call.Quote(stderr.Bytes()))).Retry()
	}
	return exit{seen.State.ExitCode, stdout.Bytes, stderr.Bytes()}, nil
}

// remove kills a container and deletes it with its volumes, or leaves it to Close.
func (b *Backend) remove(ctx context.Context, name string) {
	if b.forceRemove(ctx, name) != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.stranded = append(b.stranded, name)
	}
}

// forceRemove tries again, since a container that is just starting may refuse to go.
func (b *Backend) forceRemove(ctx context.Context, name string) (err error) {
	for try := range 4 {
		time.Sleep(time.Duration(try) * 100 * time.Millisecond)
		_, err = b.engine(ctx, nil, "rm", "--force", "--volumes", name)
		if err == nil || strings.Contains(strings.ToLower(err.Error()), "no such container") {
			return nil
		}
	}
	return err
}
