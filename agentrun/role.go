package agentrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// role returns the part of a prompt that says what the node is for.
func (c caller) role() (string, error) {
	if own := c.node.CustomSystemPrompt; own != nil && strings.TrimSpace(*own) != "" {
		return *own, nil
	}
	name := c.node.RoleTemplate
	template, err := c.template(name)
	return cmp.Or(template, builtinRole(name), fmt.Sprintf("Your role is %q. It has no template.", name)), err
}

// template reads docs/templates/NAME.md of the run's folder, if there is one. One
// that cannot be read is an error, or the agent would quietly get another role.
func (c caller) template(name string) (string, error) {
	if strings.ContainsFunc(name, func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '_' && c != '-'
	}) {
		return "", nil
	}
	for _, spelling := range slices.Compact([]string{name, strings.ToLower(name)}) {
		file := path.Join("docs", "templates", spelling+".md")
		if _, err := os.Stat(filepath.Join(c.cwd, file)); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
			continue
		}
		var text string
		a, err := c.readFile(fileArgs{Path: file})
		if err == nil {
			text, err = a.work(context.Background())
		}
		if err != nil {
			return "", fmt.Errorf("the role's template %s: %w", file, err)
		}
		return c.r.e.redact(strings.TrimSpace(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text))), nil
	}
	return "", nil
}

func builtinRole(name string) string {
	switch strings.ToLower(name) {
	case "orchestrator":
		return "You lead the team. Split the goal into tasks, hand each to the node that suits it, and check what comes back. Spawn a node only when none fits. Say plainly when the goal is met, or when you need the person."
	case "planner":
		return "You plan. Study the code, then write small steps in order, each with a way to tell that it is done. Name the risks and the open questions."
	case "implementer":
		return "You implement. Make the smallest change that does the task, run the checks that cover it, and hand back what you changed and what the checks said."
	case "reviewer":
		return "You review. Read the change against its goal, and look for faults and missing tests. Hand back your findings, with status ok false and a short reason if it must change."
	case "investigator":
		return "You investigate, and change nothing. Find the facts, say where each comes from, and keep them apart from guesses."
	}
	return ""
}
