package agentrun

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/trace"
)

// The names in a data folder.
const (
	runsFolder     = "runs"
	lockFile       = "lock"
	privateKeyFile = "signing.key"
	publicKeyFile  = "signing.pub"
)

// Options configures an [Engine]. Only Providers is needed.
type Options struct {
	// Providers run the nodes' turns.
	Providers map[ProviderName]Provider
	// Roots are the folders that runs may work in or below; the working folder
	// unless given. The first is the default.
	Roots []string
	// Protected are files and folders that no file tool may touch, beside the
	// engine's own.
	Protected []string
	// Env holds NAME=value for the command tool, which otherwise gets only such
	// variables as PATH and HOME.
	Env []string
	// Secrets are replaced wherever a provider or a tool gives them back.
	Secrets []string

	// Policy holds your own rules. It can only tighten those of a run.
	Policy *gate.Policy
	// Signer signs decisions and packs. Unless it is given, the engine keeps a key
	// pair in the data folder, as signing.key and signing.pub.
	Signer crypto.Signer
	// Store keeps the policy's counters, for all runs together; memory unless given.
	Store store.Store
	// KillSwitch, if set, is consulted on every call.
	KillSwitch toolgate.KillSwitch
	// Observers hear of every decision.
	Observers []trace.Observer
	// RawCapture also puts each call's arguments, and the event log, in a run's pack.
	RawCapture bool

	// MaxParallel is how many turns of a run go on at once; 4 unless given.
	MaxParallel int
	// TurnTimeout fails a turn; 10 minutes unless given. The wait for a person does
	// not count, and an answer about a host tool starts it afresh.
	TurnTimeout time.Duration
	// MaxTurns is how many turns a run takes before it pauses itself; 200 unless
	// given. Resuming it grants as many again.
	MaxTurns int
	// MaxNodes is how many nodes a run may have; 32 unless given.
	MaxNodes int
	// StallThreshold is how many repeats of a signal pause a run; 20 unless given.
	StallThreshold int
	// FollowUp gives a node another turn as soon as a file tool or a command has a
	// result for it. Otherwise results wait for its next input.
	FollowUp bool
	// Verify, if set, is called at the end of each turn. An error is that turn's
	// verification failure, which is a stall signal.
	Verify func(ctx context.Context, cwd string, node Node) error

	// Logger hears of faults that no caller does; slog's default unless given.
	Logger *slog.Logger
}

func (o *Options) complete(dir string) (err error) {
	if o.MaxParallel < 0 || o.TurnTimeout < 0 || o.MaxTurns < 0 || o.MaxNodes < 0 || o.StallThreshold < 0 {
		return errors.New("a limit is negative")
	}
	o.MaxParallel, o.TurnTimeout = cmp.Or(o.MaxParallel, 4), cmp.Or(o.TurnTimeout, 10*time.Minute)
	o.MaxTurns, o.MaxNodes, o.StallThreshold = cmp.Or(o.MaxTurns, 200), cmp.Or(o.MaxNodes, 32), cmp.Or(o.StallThreshold, 20)
	o.Logger, o.Providers = cmp.Or(o.Logger, slog.Default()), maps.Clone(o.Providers)
	if o.Store == nil {
		o.Store = store.NewMemory(store.Options{})
	}
	if len(o.Roots) == 0 {
		o.Roots = []string{"."}
	}
	if o.Roots, err = resolveAll(o.Roots); err != nil {
		return err
	}
	for _, root := range o.Roots {
		if err := checkFolder(root); err != nil {
			return fmt.Errorf("root: %w", err)
		}
	}
	o.Protected = slices.Clone(o.Protected)
	for _, name := range []string{runsFolder, lockFile, privateKeyFile, publicKeyFile} {
		o.Protected = append(o.Protected, filepath.Join(dir, name))
	}
	o.Protected, err = resolveAll(o.Protected)
	return err
}

// resolve returns the absolute path that path would really open.
func resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		path, err = realpath.Resolve(path)
	}
	return filepath.FromSlash(path), err
}

func resolveAll(paths []string) (resolved []string, err error) {
	resolved = make([]string, len(paths))
	for i, path := range paths {
		if resolved[i], err = resolve(path); err != nil {
			return nil, err
		}
	}
	return resolved, nil
}

// below returns the way from root to path, if path is root or lies in it.
func below(root, path string) (rel string, ok bool) {
	rel, err := filepath.Rel(root, path)
	return rel, err == nil && filepath.IsLocal(rel)
}

func checkFolder(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return fmt.Errorf("%s is not a folder", path)
	}
	return err
}

// ownKey loads the data folder's key, which it makes on first use.
func ownKey(dir string) (crypto.Signer, error) {
	path := filepath.Join(dir, privateKeyFile)
	key, err := sign.LoadPrivateKey(path)
	if errors.Is(err, fs.ErrNotExist) {
		made := sign.GenerateKey()
		key, err = made, durable.WriteFile(path, sign.MarshalPrivateKey(made))
	}
	if err != nil {
		return nil, err
	}
	public, err := sign.PublicKey(key)
	if err != nil {
		return nil, err
	}
	return key, durable.WriteFile(filepath.Join(dir, publicKeyFile), sign.MarshalPublicKey(public))
}

func redactor(secrets []string) func(string) string {
	var pairs []string
	for _, secret := range secrets {
		if secret != "" {
			pairs = append(pairs, secret, "[redacted]")
		}
	}
	if pairs == nil {
		return func(text string) string { return text }
	}
	return strings.NewReplacer(pairs...).Replace
}
