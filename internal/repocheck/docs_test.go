package repocheck_test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/repocheck"
	"github.com/toolgate/toolgate/internal/testkit"
)

func Example() {
	for _, block := range repocheck.Blocks("Try it:\n```sh\ngait  demo \\\n  --json  # offline\n```\n") {
		fmt.Printf("%s %q\n", block.Language, repocheck.Commands(block.Text))
	}
	// Output: sh ["gait demo --json"]
}

// readTree returns the text of each file of the repository whose path matches.
func readTree(t *testing.T, pattern string) map[string]string {
	t.Helper()
	tree, wanted, files := os.DirFS(testkit.Root(t)), regexp.MustCompile(pattern), map[string]string{}
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name == ".git":
			return fs.SkipDir
		case entry.IsDir() || !wanted.MatchString(name):
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		files[name] = string(text)
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("reading the files that match %s: found %d, error %v", pattern, len(files), err)
	}
	return files
}

const manual = `^(docs/)?[^/]+\.md$`

// TestSnippets holds each Go snippet and each command of the manual to a copy that
// is run: a snippet's in a test or an example, a command's in a script or in CI.
func TestSnippets(t *testing.T) {
	var code, commands []string
	for _, text := range readTree(t, `_test\.go$`) {
		code = append(code, repocheck.Fold(text))
	}
	for _, text := range readTree(t, `\.txtar$|^\.ci/run$`) {
		script, _, _ := strings.Cut(text, "\n-- ")
		commands = append(commands, repocheck.Commands(script)...)
	}
	for name, page := range readTree(t, manual) {
		t.Run(path.Base(name), func(t *testing.T) {
			for _, block := range repocheck.Blocks(page) {
				switch block.Language {
				case "go":
					snippet := repocheck.Fold(block.Text)
					if !slices.ContainsFunc(code, func(file string) bool { return strings.Contains(file, snippet) }) {
						t.Errorf("%s:%d: no test or example holds this snippet", name, block.Line)
					}
				case "sh":
					for _, command := range repocheck.Commands(block.Text) {
						whole := regexp.MustCompile(`(^|[ '])` + regexp.QuoteMeta(command) + `('|$| [&>])`)
						if !slices.ContainsFunc(commands, whole.MatchString) {
							t.Errorf("%s:%d: no script runs %s", name, block.Line, command)
						}
					}
				case "json", "yaml", "toml", "python", "sql", "text", "mermaid":
				default:
					t.Errorf("%s:%d: a block in %q, which no test knows", name, block.Line, block.Language)
				}
			}
		})
	}
}

func TestLinks(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading, punctuation := regexp.MustCompile(`(?m)^#+ (.*)$`), regexp.MustCompile(`[^a-z0-9_ -]`)
	tree := os.DirFS(testkit.Root(t))
	for name, page := range readTree(t, manual) {
		for _, found := range link.FindAllStringSubmatch(page, -1) {
			target, anchor := name, found[2]
			if found[1] != "" {
				target = path.Join(path.Dir(name), found[1])
			}
			if _, err := fs.Stat(tree, target); err != nil {
				t.Errorf("%s: %v", name, err)
				continue
			}
			text, _ := fs.ReadFile(tree, target) // a folder has no headings
			if anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(string(text), -1), func(h []string) bool {
				return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor
			}) {
				t.Errorf("%s: %s has no heading for #%s", name, target, anchor)
			}
		}
	}
}
