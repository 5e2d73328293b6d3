// Package process has providers that run an agent as a child process: the stock
// claude, codex and gemini command lines, and any program that speaks the custom
// protocol.
//
// A child runs in the run's folder, in a process group of its own. Of the host's
// environment it gets such variables as PATH and HOME, its vendor's own, and
// nothing else. One that crashes, hangs or prints noise fails its own turn only.
//
// The three stock providers follow their vendors' documents and are tested with
// stand-ins. They are untried against the real programs.
package process

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/internal/child"
)

// Options say how to start an agent's program.
type Options struct {
	// Path is the program. A stock provider looks for its own name in PATH unless it is given.
	Path string
	// Args come before those of the provider.
	Args []string
	// Env holds further NAME=value pairs.
	Env []string
	// Model is passed to a stock program as --model.
	Model string
}

// The variables that each stock program needs: its keys, and its settings.
const (
	claudeKeys, claudeSettings = "ANTHROPIC_API_KEY ANTHROPIC_AUTH_TOKEN CLAUDE_CODE_OAUTH_TOKEN", "ANTHROPIC_BASE_URL CLAUDE_CONFIG_DIR"
	codexKeys, codexSettings   = "OPENAI_API_KEY CODEX_API_KEY", "OPENAI_BASE_URL CODEX_HOME"
	geminiKeys, geminiSettings = "GEMINI_API_KEY GOOGLE_API_KEY", "GOOGLE_CLOUD_PROJECT GOOGLE_CLOUD_LOCATION GOOGLE_GENAI_USE_VERTEXAI GOOGLE_APPLICATION_CREDENTIALS GEMINI_CLI_TRUST_WORKSPACE"
	proxySettings              = "HTTPS_PROXY HTTP_PROXY NO_PROXY https_proxy http_proxy no_proxy"
)

// Secrets returns the keys that the stock providers pass on from this process's
// environment, for [agentrun.Options.Secrets].
func Secrets() (values []string) {
	const shortest = 12 // anything shorter is a placeholder, and may be an ordinary word
	for name := range strings.FieldsSeq(claudeKeys + " " + codexKeys + " " + geminiKeys) {
		if value := os.Getenv(name); len(value) >= shortest {
			values = append(values, value)
		}
	}
	return values
}

// HideEnvironment keeps the user's other processes, the agents among them, from
// reading this process's environment and memory, where a token may be. It also turns
// off core dumps and debuggers. It works on Linux, and elsewhere does nothing.
func HideEnvironment() error { return hideEnvironment() }

// stock completes the command of a vendor's program.
func (o Options) stock(name, keys, settings string) Options {
	o.Path = cmp.Or(o.Path, name)
	o.Env = append(child.Inherit(strings.Fields(keys+" "+settings+" "+proxySettings)...), o.Env...)
	return o
}

func (o Options) modelFlag() []string {
	if o.Model == "" {
		return nil
	}
	return []string{"--model", o.Model}
}

// A provider is a command with the protocol that it speaks.
type provider struct {
	Options
	// flags returns the arguments for a turn, and those that name the session to resume.
	flags func(t *agentrun.Turn, sessionID string) (flags, resume []string)
	// prompt returns what to write to the program's input.
	prompt func(t *agentrun.Turn, text string) []byte
	// lines reads the program's output by type. Without it, each line is text.
	lines map[string]handler
	// explainExit, if set, says what to do about a failure that it knows.
	explainExit func(code int, stderr string) string

	resumes    bool   // a new process can take up a session by its id
	stays      bool   // one process serves many turns
	worksOn    bool   // the process may ask and reply between turns
	endsAtExit bool   // a clean exit ends a turn well
	interrupt  []byte // the line that asks it to stop; SIGINT without one
}

func newProvider(p provider) *provider {
	// The child starts in the run's folder, where a relative path would mean another file.
	if abs, err := filepath.Abs(p.Path); err == nil && strings.ContainsAny(p.Path, `/\`) {
		p.Path = abs
	}
	return &p
}

func plainPrompt(_ *agentrun.Turn, text string) []byte { return []byte(text) }

// Ready reports whether the program is installed.
func (p *provider) Ready() bool {
	_, err := exec.LookPath(p.Path)
	return err == nil
}

func (p *provider) NewSession() agentrun.Session {
	s := &session{provider: p}
	s.life, s.end = context.WithCancel(context.Background())
	if p.stays && !p.resumes {
		return resettable{s}
	}
	return s
}

type session struct {
	*provider
	life context.Context
	end  context.CancelFunc

	// Only Turn uses these two.
	tasks     *taskList
	stopWatch func()

	mu   sync.Mutex
	proc *proc
}

// running returns the process, if there is one that has not ended.
func (s *session) running() *proc {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.proc == nil || s.proc.ended() {
		return nil
	}
	return s.proc
}

func sessionID(n agentrun.Node) string {
	if id := n.Session.SessionID; id != agentrun.NoSession && !strings.HasPrefix(id, "-") {
		return id
	}
	return ""
}

func (s *session) Remembers(n agentrun.Node) bool {
	return s.resumes && sessionID(n) != "" || s.stays && s.running() != nil
}

func (s *session) Close() error {
	s.end()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proc.kill()
	return nil
}

func (s *session) Turn(ctx context.Context, t *agentrun.Turn) (string, error) {
	if s.stopWatch != nil {
		s.stopWatch()
		s.stopWatch = nil
	}
	reply, err := s.converse(ctx, t)
	if p := s.latest(); p != nil && s.worksOn {
		s.stopWatch = p.watch(t.Wake)
	}
	return reply, err
}

// latest returns the last process, which may have ended with output unread.
func (s *session) latest() *proc {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.proc
}

func (s *session) converse(ctx context.Context, t *agentrun.Turn) (string, error) {
	if t.Background {
		return s.exchange(ctx, t, s.latest(), "")
	}
	var id string
	if s.resumes && t.Resume {
		id = sessionID(t.Node)
	}
	switch {
	case id == "":
		s.tasks = &taskList{}
	case s.tasks == nil:
		s.tasks = resumedTasks(t.Node.Todos)
	}
	flags, resume := s.flags(t, id)
	// A process keeps the rights that it was started with, so new flags need a new one.
	if p := s.running(); p != nil && s.stays && slices.Equal(p.flags, flags) && (t.Resume || !s.resumes) {
		reply, err := s.exchange(ctx, t, p, t.Prompt)
		if !errors.Is(err, errLeft) {
			return reply, err
		}
	}
	p, err := s.restart(t.Cwd, flags, resume)
	if err != nil {
		return "", err
	}
	if id != "" {
		return s.exchange(ctx, t, p, t.Prompt)
	}
	return s.exchange(ctx, t, p, t.FullPrompt)
}

func (s *session) restart(dir string, flags, resume []string) (_ *proc, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.proc.kill()
	if s.proc, err = start(s.life, dir, s.Env, s.Path, slices.Concat(s.Args, flags, resume)); err != nil {
		return nil, fmt.Errorf("the provider did not start: %w", err)
	}
	s.proc.flags = flags
	return s.proc, nil
}

// A resettable session is told to forget, and keeps its process.
type resettable struct{ *session }

func (s resettable) Reset(commands []string) error {
	if p := s.running(); p != nil && len(commands) > 0 {
		p.send([]byte(strings.Join(commands, "\n") + "\n"))
	} else {
		p.kill()
	}
	return nil
}
