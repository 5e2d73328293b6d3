// Package mcpwrap puts every server of an MCP client's configuration behind
// mcp-proxy, and takes them out again. It edits the file in place, so that its
// comments and all its other settings stay.
package mcpwrap

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/jsonedit"
	"github.com/toolgate/toolgate/internal/mcpauth"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// Options configures [Wrap].
type Options struct {
	// Proxy is the absolute path of mcp-proxy.
	Proxy string
	// Home holds the store, and a folder for the configuration's policy, pins and evidence.
	Home home.Dir
	// Policy is the file for every server. Without one, Wrap keeps the policy that
	// is in use, or else writes a starter, and only then needs the fields below.
	Policy string

	// Timeout is how long a server has to list its tools.
	Timeout time.Duration
	// Listing is told of each server before it is asked.
	Listing func(server string)
	// SignIn returns the transport for a remote server.
	SignIn func(url string, client mcpauth.Options) (http.RoundTripper, error)
}

// A Report says what was done. It holds no secret of the configuration's.
type Report struct {
	Changes  []Change
	Files    []File
	Warnings []string
	// Outside names the servers that the client will still use with no policy.
	Outside []string
}

// A Change is what one server's entry ran or reached, and what it does now.
type Change struct{ Server, Before, After string }

// A File is one that the user should know of, such as the backup.
type File struct{ Role, Path string }

// A wrapping is one run of [Wrap].
type wrapping struct {
	*config
	opts     Options
	policy   string
	wrapped  []*entry // by an earlier run
	bare     []*entry // to be wrapped
	warnings []string
	outside  []string
}

// Wrap puts a configuration's servers behind the proxy. An entry that cannot go there
// is left as it is, and reported. With nothing to change, it writes nothing.
func Wrap(ctx context.Context, path string, opts Options) (Report, error) {
	c, err := load(path, opts.Home)
	if err != nil {
		return Report{}, err
	}
	w := &wrapping{config: c, opts: opts}
	w.sortEntries()
	original, err := c.unwrapped()
	if err != nil {
		return Report{}, err
	}
	if err := w.choosePolicy(ctx, original); err != nil {
		return Report{}, err
	}
	doc, err := edited(c.doc, slices.Concat(w.bare, w.wrapped), w.rewrite)
	if err != nil {
		return Report{}, fmt.Errorf("%s: %w", path, err)
	}
	changes, err := c.changesTo(doc)
	if err != nil || changes == nil {
		return Report{Warnings: w.warnings, Outside: w.outside}, err
	}
	backup := c.files.backup()
	if err := durable.WriteFile(backup, original.Bytes()); err != nil {
		return Report{}, err
	}
	if err := durable.MkdirAll(c.files.pinsDir()); err != nil {
		return Report{}, err
	}
	written := []File{{"policy", w.policy}, {"pins", c.files.pinsDir()}, {"evidence", c.files.evidence()}, {"backup", backup}}
	return Report{Changes: changes, Files: written, Warnings: w.warnings, Outside: w.outside}, c.replace(doc)
}

func (w *wrapping) warn(format string, args ...any) {
	w.warnings = append(w.warnings, fmt.Sprintf(format, args...))
}

func (w *wrapping) leaveOutside(e *entry, obstacle string) {
	w.warn("%q is NOT behind the proxy: %s", e.name, obstacle)
	isInUse := !e.disabled && (e.command != "" || e.url != "")
	if isInUse {
		w.outside = append(w.outside, e.name)
	}
}

func (w *wrapping) sortEntries() {
	for _, e := range w.entries {
		switch obstacle := e.obstacle(); {
		case e.isWrapped():
			w.wrapped = append(w.wrapped, e)
		case e.runsProxy():
			w.warn("%q was put behind the proxy by hand, and keeps its own policy and session", e.name)
		case obstacle != "":
			w.leaveOutside(e, obstacle)
		default:
			w.bare = append(w.bare, e)
		}
	}
}

func (w *wrapping) choosePolicy(ctx context.Context, original *jsonedit.Document) (err error) {
	if w.opts.Policy != "" {
		w.policy, err = filepath.Abs(w.opts.Policy)
		return err
	}
	w.policy = w.files.policy()
	if len(w.wrapped) > 0 {
		w.policy = cmp.Or(w.wrapped[0].flag("--policy"), w.policy)
	}
	isOurs := w.policy == w.files.policy()
	switch {
	case isOurs && len(w.wrapped) > 0 && !exists(w.policy):
		w.warn("%s is gone, so a new starter takes its place", w.policy)
		return w.writeStarter(ctx, original)
	case isOurs && len(w.bare) > 0:
		return w.writeStarter(ctx, original)
	case len(w.bare) > 0:
		w.warn("the new servers get %s, like the others; see that it has rules for them", w.policy)
	}
	return nil
}

// writeStarter writes a policy for the servers that are or will be behind the proxy.
// It never replaces one that the user has edited.
func (w *wrapping) writeStarter(ctx context.Context, original *jsonedit.Document) error {
	listings, err := w.list(ctx, original)
	if err != nil || listings == nil {
		return err
	}
	starter, err := proxy.StarterPolicyFor(listings)
	if err != nil {
		return err
	}
	current, readErr := os.ReadFile(w.policy)
	lastStarter, _ := os.ReadFile(w.files.starter()) // with none, any policy is the user's
	switch {
	case errors.Is(readErr, os.ErrNotExist), readErr == nil && bytes.Equal(current, lastStarter):
		if err := durable.WriteFile(w.policy, starter); err != nil {
			return err
		}
	case !bytes.Equal(starter, lastStarter):
		w.warn("you have edited %s, so it is kept; take the rules for new servers and tools from %s", w.policy, w.files.starter())
	}
	return durable.WriteFile(w.files.starter(), starter)
}

// list also takes out of w.bare a server that turns out to speak the old transport.
func (w *wrapping) list(ctx context.Context, original *jsonedit.Document) ([]proxy.Listing, error) {
	entries, err := readEntries(original)
	if err != nil {
		return nil, err
	}
	governed := slices.Concat(w.wrapped, w.bare)
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return !slices.ContainsFunc(governed, e.isSame) })
	findings := w.survey(ctx, entries)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	var listings []proxy.Listing
	for i, found := range findings {
		e := entries[i]
		if errors.Is(found.err, proxy.ErrOldTransport) && slices.ContainsFunc(w.bare, e.isSame) {
			w.bare = slices.DeleteFunc(w.bare, e.isSame)
			w.leaveOutside(e, found.err.Error())
			continue
		}
		if found.err != nil {
			w.warn("the starter asks before each call to %q, whose tools are not known: %v", e.name, found.err)
		}
		listings = withListing(listings, found.listing)
	}
	return listings, nil
}

// withListing joins servers of one name, as two projects may have, since a policy
// cannot tell them apart.
func withListing(listings []proxy.Listing, next proxy.Listing) []proxy.Listing {
	i := slices.IndexFunc(listings, func(l proxy.Listing) bool { return l.Name == next.Name })
	if i < 0 {
		return append(listings, next)
	}
	joined := &listings[i]
	joined.Folders = append(joined.Folders, next.Folders...)
	joined.Remote = joined.Remote && next.Remote
	for _, tool := range next.Tools {
		if !slices.ContainsFunc(joined.Tools, func(t proxy.Tool) bool { return t.Name == tool.Name }) {
			joined.Tools = append(joined.Tools, tool)
		}
	}
	return listings
}

func (w *wrapping) rewrite(ed *editor) {
	if ed.isWrapped() {
		w.update(ed)
		return
	}
	// The store is named, since an entry's env may move the user's folder.
	flags := []string{"--policy", w.policy, "--pins", w.files.pins(ed.entry), "--evidence", w.files.evidence(), "--store", w.opts.Home.StoreURL()}
	if base := w.workspaceFor(ed.entry).baseOf(ed.entry); base != "" && !ed.isRemote() {
		flags = append(flags, "--workspace", base)
	}
	if account := w.accountOf(ed.entry); account != "" {
		flags = append(flags, "--account", account)
	}
	ed.wrap(w.opts.Proxy, flags)
}

// accountOf gives a remote server a sign-in of its own if one of another name had its
// URL first, since that is how clients keep two accounts.
func (w *wrapping) accountOf(e *entry) string {
	if i := slices.IndexFunc(w.wrapped, e.isSame); i >= 0 {
		return w.wrapped[i].flag("--account")
	}
	all := slices.Concat(w.wrapped, w.bare)
	first := slices.IndexFunc(all, func(other *entry) bool { return other.upstream() == e.url })
	if !e.isRemote() || first < 0 || all[first].name == e.name {
		return ""
	}
	return e.name
}

// update follows a new policy, and a proxy that has moved. It keeps the flags that the
// user has added.
func (w *wrapping) update(ed *editor) {
	if _, err := exec.LookPath(ed.command); err != nil && filepath.IsAbs(ed.command) {
		ed.set(w.opts.Proxy, "command")
	}
	i := slices.Index(ed.proxyArgs(), "--policy")
	if w.opts.Policy != "" && i >= 0 && ed.flag("--policy") != w.policy {
		ed.set(w.policy, "args", strconv.Itoa(i+1))
	}
}
