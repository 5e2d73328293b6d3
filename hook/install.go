package hook

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/internal/jsonedit"
)

// timeoutSeconds is how long an agent waits for the hook. Most go on without an
// answer after that, so a hook must give up sooner by itself.
const timeoutSeconds = 30

// An Installation is what [Install] did.
type Installation struct {
	// Agent is whose settings they are.
	Agent Agent `json:"agent"`
	// Path is their file.
	Path string `json:"path"`
	// Changed is false if the hook was there already.
	Changed bool `json:"changed"`
	// Notes tell a person what is left for them to do.
	Notes []string `json:"notes,omitempty"`
}

// Install adds a hook, before and after every tool, to an agent's shared settings
// in a project. command is a shell line such as "toolgate hook". The agent's own
// switch that makes a failed hook deny is turned on, where it has one.
//
// All else in the file stays as it is, comments included. An event that already runs
// this command, or "toolgate hook" with any flags, gets no second one. A file that
// cannot be understood is left alone, and the error says why.
func Install(project string, agent Agent, command string) (Installation, error) {
	agent, err := ParseAgent(string(agent))
	if err != nil {
		return Installation{}, fmt.Errorf("hook: agent: %w", err)
	}
	if strings.TrimSpace(command) == "" {
		return Installation{}, errors.New("hook: the command is empty")
	}
	layout := layoutOf(agent, command)
	done := Installation{Agent: agent, Path: filepath.Join(project, filepath.FromSlash(layout.file))}

	settings, err := jsonedit.Load(done.Path)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		settings, err = jsonedit.Parse(nil)
	}
	if err != nil {
		return done, err
	}
	before := bytes.Clone(settings.Bytes())
	if err := layout.addTo(settings, command); err != nil {
		return done, fmt.Errorf("%s: %w", done.Path, err)
	}
	done.Notes = notesOn(agent, settings)
	switch {
	case bytes.Equal(before, settings.Bytes()):
		return done, nil
	case isNew:
		err = createShared(done.Path, settings.Bytes())
	default:
		err = settings.Save(done.Path)
	}
	done.Changed = err == nil
	return done, err
}

// createShared writes a file that a team commits, and so is not private.
func createShared(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o644)
}

// A layout is how an agent's settings name a hook.
type layout struct {
	file   string
	events []string // the one before the tool comes first
	hook   hookSetting
	// grouped says that each event lists matchers with their hooks, and not hooks.
	// Files that do not group them have a version.
	grouped bool
	// failClosed is the member, and its value, that makes a failed hook deny.
	failClosed, failClosedValue string
}

// A hookSetting has the members that any agent's entry for a hook has.
type hookSetting struct {
	Type       string `json:"type,omitzero"`
	Command    string `json:"command,omitzero"`
	Bash       string `json:"bash,omitzero"`
	PowerShell string `json:"powershell,omitzero"`
	Timeout    int    `json:"timeout,omitzero"`
	TimeoutSec int    `json:"timeoutSec,omitzero"`
}

func layoutOf(agent Agent, command string) layout {
	l := layout{hook: hookSetting{Type: "command", Command: command, Timeout: timeoutSeconds}}
	switch agent {
	case ClaudeCode:
		l.file = ".claude/settings.json"
		l.events = []string{"PreToolUse", "PostToolUse", "PostToolUseFailure"}
		l.grouped = true
		l.failClosed = "onFailure"
		l.failClosedValue = `"block"`
	case Codex:
		l.file = ".codex/hooks.json"
		l.events = []string{"PreToolUse", "PostToolUse"}
		l.grouped = true
	case Gemini:
		l.file = ".gemini/settings.json"
		l.events = []string{"BeforeTool", "AfterTool"}
		l.grouped = true
		l.hook.Timeout *= 1000 // milliseconds
	case Cursor:
		l.file = ".cursor/hooks.json"
		l.events = []string{"preToolUse", "postToolUse", "postToolUseFailure"}
		l.hook.Type = ""
		l.failClosed = "failClosed"
		l.failClosedValue = "true"
	case Copilot:
		l.file = ".github/hooks/toolgate.json"
		l.events = []string{"preToolUse", "postToolUse", "postToolUseFailure"}
		l.hook = hookSetting{Type: "command", Bash: command, PowerShell: command, TimeoutSec: timeoutSeconds}
		if strings.HasPrefix(command, "'") {
			l.hook.PowerShell = "& " + command // or it would take a quoted path for text
		}
	}
	return l
}

func (l layout) addTo(settings *jsonedit.Document, command string) error {
	if !l.grouped && settings.Get("version") == nil {
		if err := settings.Set(json.RawMessage("1"), "version"); err != nil {
			return err
		}
	}
	for _, event := range l.events {
		if l.find(settings, event, command) != nil {
			continue
		}
		item, err := l.item()
		if err != nil {
			return err
		}
		if err := settings.Append(item, "hooks", event); err != nil {
			return err
		}
	}
	if l.failClosed == "" {
		return nil
	}
	path := append(l.find(settings, l.events[0], command), l.failClosed)
	if string(settings.Get(path...)) == l.failClosedValue {
		return nil
	}
	return settings.Set(json.RawMessage(l.failClosedValue), path...)
}

// item is what an event's list gains.
func (l layout) item() (json.RawMessage, error) {
	type group struct {
		Matcher string        `json:"matcher"`
		Hooks   []hookSetting `json:"hooks"`
	}
	if l.grouped {
		return jsonv2.Marshal(group{Matcher: "*", Hooks: []hookSetting{l.hook}})
	}
	return jsonv2.Marshal(l.hook)
}

// find returns the path of an event's hook that runs the command or toolgate's, or nil.
func (l layout) find(settings *jsonedit.Document, event, command string) []string {
	runsToolgate := regexp.MustCompile(`(^|[\s/\\'"])toolgate(\.exe)?['"]?\s+hook($|\s)`)
	for _, path := range l.hooksOf(settings, event) {
		for _, member := range []string{"command", "bash"} {
			var line string
			if json.Unmarshal(settings.Get(append(path, member)...), &line) != nil {
				continue
			}
			if line == command || runsToolgate.MatchString(line) {
				return path
			}
		}
	}
	return nil
}

// hooksOf returns the paths of an event's hooks.
func (l layout) hooksOf(settings *jsonedit.Document, event string) [][]string {
	var paths [][]string
	for _, index := range settings.Keys("hooks", event) {
		item := []string{"hooks", event, index}
		if !l.grouped {
			paths = append(paths, item)
			continue
		}
		list := slices.Concat(item, []string{"hooks"})
		for _, inner := range settings.Keys(list...) {
			paths = append(paths, slices.Concat(list, []string{inner}))
		}
	}
	return paths
}

func notesOn(agent Agent, settings *jsonedit.Document) []string {
	var notes []string
	if agent == Codex {
		notes = append(notes, "Codex skips a new hook until you trust it: start Codex, and run /hooks")
	}
	if string(settings.Get("disableAllHooks")) == "true" {
		notes = append(notes, "disableAllHooks is true in these settings, so no hook runs until you remove it")
	}
	if bytes.Contains(settings.Get("hooks"), []byte("gait hook")) {
		notes = append(notes, `these settings also run "gait hook", whose answers still count; remove it to go by toolgate.yaml alone`)
	}
	return notes
}
