package shell

import (
	"slices"
	"strings"
)

const cloneOptions = "-b -c -o -j --branch --config --origin --jobs --depth --filter --reference --shallow-since"

// git notes the files that a subcommand shows, stages, overwrites or removes by name.
func (f *follower) git(words []word) {
	global := splitLeading(words, valuedOptions["git"])
	if len(global.operands) == 0 {
		return
	}
	outer := f.place
	for _, dir := range global.values("-C") {
		f.changeDir([]word{dir})
	}
	f.gitSubcommand(global.operands[0].text, global.operands[1:])
	f.place = outer
}

func (f *follower) gitSubcommand(name string, words []word) {
	args := split(words, "-L -G --source")
	if args.given("-n --dry-run") && name != "grep" && name != "clone" {
		return
	}
	switch name {
	case "add", "blame", "diff", "show":
		if !args.given("--stat --name-only --name-status --quiet") {
			f.touch(Read, gitPaths(args.operands)...)
		}
	case "grep":
		f.touch(Read, gitPaths(afterDashes(words))...)
	case "checkout":
		f.touch(Write, gitPaths(afterDashes(words))...)
	case "restore":
		if !args.given("-S --staged") || args.given("-W --worktree") {
			f.touch(Write, gitPaths(args.operands)...)
		}
	case "rm":
		if !args.given("--cached") {
			f.touch(Delete, gitPaths(args.operands)...)
		}
	case "mv":
		f.operands("mv", words)
	case "clone":
		f.touch(Write, split(words, cloneOptions).after(1)...)
	case "config":
		// Other settings are everyday work, but this one replaces all of .git/hooks.
		key := slices.IndexFunc(args.operands, func(w word) bool { return strings.EqualFold(w.text, "core.hooksPath") })
		if key >= 0 && key < len(args.operands)-1 {
			f.touch(Write, word{text: ".git/config"})
		}
	}
}

func afterDashes(words []word) []word {
	dashes := slices.IndexFunc(words, func(w word) bool { return w.text == "--" })
	if dashes < 0 {
		return nil
	}
	return words[dashes+1:]
}

// gitPaths takes the path of REVISION:PATH, and leaves out special ones such as :!PATH.
func gitPaths(operands []word) []word {
	var paths []word
	for _, w := range operands {
		colon := strings.IndexByte(w.text, ':')
		switch {
		case colon == 0:
		case colon > 1: // and so no drive's
			paths = append(paths, w.from(colon+1))
		default:
			paths = append(paths, w)
		}
	}
	return paths
}
