package mcpwrap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/internal/mcpauth"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// maxAtOnce is how many servers are listed side by side.
const maxAtOnce = 8

// A finding is what asking one server for its tools came to.
type finding struct {
	listing proxy.Listing
	err     error
}

// survey asks the servers for their tools, as their client would start them.
func (w *wrapping) survey(ctx context.Context, entries []*entry) []finding {
	findings := make([]finding, len(entries))
	slots := make(chan struct{}, maxAtOnce)
	var all sync.WaitGroup
	for i, e := range entries {
		slots <- struct{}{}
		if !e.disabled {
			w.opts.Listing(e.name)
		}
		all.Go(func() {
			defer func() { <-slots }()
			findings[i] = w.ask(ctx, e)
		})
	}
	all.Wait()
	return findings
}

func (w *wrapping) ask(ctx context.Context, e *entry) finding {
	ctx, cancel := context.WithTimeoutCause(ctx, w.opts.Timeout, fmt.Errorf("no answer within %s", w.opts.Timeout))
	defer cancel()
	in := workspace(cmp.Or(e.project, workspaceOf(w.files.config)))
	found := finding{listing: proxy.Listing{Name: e.name, Remote: e.isRemote()}}
	if !e.isRemote() {
		found.listing.Folders, found.err = in.folders(e)
	}
	var tools []proxy.Tool
	switch {
	case found.err != nil:
	case e.disabled:
		found.err = errors.New("it is disabled")
	case e.isRemote():
		tools, found.err = w.askRemote(ctx, e, in)
	default:
		tools, found.err = proxy.ListTools(ctx, in.command(e))
	}
	if found.err == nil {
		found.listing.Tools = append([]proxy.Tool{}, tools...) // nil would mean unknown
	}
	return found
}

func (w *wrapping) askRemote(ctx context.Context, e *entry, in workspace) ([]proxy.Tool, error) {
	server := proxy.Remote{URL: in.expand(e.url), Header: http.Header{}}
	unknown := strings.Contains(server.URL, "${")
	for _, header := range e.headers {
		value := in.expand(header.value)
		unknown = unknown || strings.Contains(value, "${")
		server.Header.Add(header.name, strings.TrimSpace(value))
	}
	if unknown {
		return nil, errors.New("only its client can fill in a placeholder in its URL or headers")
	}
	client := mcpauth.Options{ClientID: in.expand(e.client.id), ClientSecret: in.expand(e.client.secret), RedirectURL: e.client.redirectURL}
	transport, err := w.opts.SignIn(server.URL, client)
	if err != nil {
		return nil, err
	}
	server.Transport = transport
	return proxy.ListRemoteTools(ctx, server)
}

// A workspace is the folder that a client works in, and starts its servers in.
type workspace string

// workspaceOf returns the project that a configuration is for. One that is for no
// project leaves the folder that we are run in.
func workspaceOf(config string) string {
	dir := filepath.Dir(config)
	project := ""
	if filepath.Base(config) == ".mcp.json" {
		project = dir
	} else if strings.HasPrefix(filepath.Base(dir), ".") { // such as .vscode
		project = filepath.Dir(dir)
	}
	userHome, _ := os.UserHomeDir() // with none, no configuration is the user's own
	if project != "" && project != userHome {
		return project
	}
	here, _ := os.Getwd() // with none, the configuration's folder stands in
	return cmp.Or(here, dir)
}

var placeholder = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\$\{[^{}]*\}`) })

// expand fills in the placeholders that clients share, and leaves any other as it is.
func (in workspace) expand(text string) string {
	return placeholder().ReplaceAllStringFunc(text, func(whole string) string {
		name := whole[len("${") : len(whole)-len("}")]
		switch name {
		case "workspaceFolder", "workspaceRoot", "CLAUDE_PROJECT_DIR":
			return string(in)
		case "workspaceFolderBasename":
			return filepath.Base(string(in))
		case "userHome":
			dir, _ := os.UserHomeDir()
			return cmp.Or(dir, whole)
		case "pathSeparator", "/":
			return string(filepath.Separator)
		}
		name, fallback, hasFallback := strings.Cut(strings.TrimPrefix(name, "env:"), ":-")
		value := cmp.Or(os.Getenv(name), fallback)
		if value == "" && !hasFallback {
			return whole
		}
		return value
	})
}

// dirOf returns the folder that a server starts in.
func (in workspace) dirOf(e *entry) string {
	return resolve(string(in), in.expand(e.cwd))
}

func resolve(dir, path string) string {
	userHome, err := os.UserHomeDir()
	if err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		return userHome + path[1:]
	}
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// folders returns the folders that a server's arguments name, or else the one that it starts in.
func (in workspace) folders(e *entry) ([]string, error) {
	dir := in.dirOf(e)
	var named []string
	for _, arg := range e.argv()[1:] {
		if flag, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(flag, "-") {
			arg = value
		}
		path := resolve(dir, in.expand(arg))
		if info, err := os.Stat(path); arg != "" && err == nil && info.IsDir() {
			named = append(named, path)
		}
	}
	if named == nil {
		named = []string{dir}
	}
	return proxy.GuessFolders(named)
}

func (in workspace) command(e *entry) *exec.Cmd {
	var argv []string
	for _, arg := range e.argv() {
		argv = append(argv, in.expand(arg))
	}
	dir := in.dirOf(e)
	if strings.ContainsAny(argv[0], `/\`) {
		argv[0] = resolve(dir, argv[0])
	} else if path, ok := e.variable("PATH"); ok {
		argv[0] = lookIn(in.expand(path), argv[0])
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = cmd.Environ()
	for _, variable := range e.env {
		cmd.Env = append(cmd.Env, variable.name+"="+in.expand(variable.value))
	}
	return cmd
}

// lookIn finds a program on another PATH than ours, or returns its name.
func lookIn(path, program string) string {
	for _, dir := range filepath.SplitList(path) {
		if found, err := exec.LookPath(filepath.Join(dir, program)); err == nil {
			return found
		}
	}
	return program
}

func (e *entry) argv() []string { return append(e.program(), e.args...) }

// program returns an entry's command as words. Some clients take a whole command line
// there, which is told from a path with spaces by the program that it starts with.
func (e *entry) program() []string {
	words := strings.Fields(e.command)
	if len(words) < 2 || strings.ContainsAny(e.command, `"'`) || exists(e.command) {
		return []string{e.command}
	}
	if _, err := exec.LookPath(words[0]); err != nil {
		return []string{e.command}
	}
	return words
}
