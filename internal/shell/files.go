package shell

import (
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/patch"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Operation is what a line does to a file.
type Operation string

// The operations.
const (
	Read   Operation = "read"
	Write  Operation = "write"
	Delete Operation = "delete"
)

// A File is one that a line plainly names.
type File struct {
	// Path is absolute, starts with ~, or starts where the line does. Wildcards stay
	// as they are written, and a folder that the text does not fix stands as $NAME.
	Path      string
	Operation Operation
}

// Files returns the files in the line's redirections, and among the operands of
// common programs. If it cannot, problem says why, as [Line.Obstacle] does.
func (l *Line) Files() (files []File, problem string) {
	e := l.effects()
	if e.problem != "" {
		return nil, e.problem
	}
	return e.files, ""
}

func (f *follower) touch(operation Operation, words ...word) {
	for _, w := range words {
		for _, spelled := range w.spellings() {
			f.touchOne(operation, spelled)
		}
	}
}

func (f *follower) touchOne(operation Operation, w word) {
	if w.isUnnamed() || w.text == "" || w.text == "-" || w.text == "{}" || f.problem != "" {
		return
	}
	p := f.pathOf(w)
	if isStream(p) {
		return
	}
	f.spend(len(p))
	f.files = append(f.files, File{p, operation})
}

// isStream reports whether a path is a device that keeps nothing.
func isStream(p string) bool {
	name, device := strings.CutPrefix(path.Clean(p), "/dev/")
	kind, _, _ := strings.Cut(name, "/")
	return device && (optionSet("null zero random urandom stdin stdout stderr tty").has(name) || optionSet("fd tcp udp").has(kind))
}

// pathOf does not clean the path, since what .. means depends on links and on ~.
func (f *follower) pathOf(w word) string {
	switch {
	case w.home || tidy.IsAbs(strings.ReplaceAll(w.text, `\`, "/")):
		return w.text
	case f.place.dir != "":
		return strings.TrimSuffix(f.place.dir, "/") + "/" + w.text
	case strings.HasPrefix(w.text, "~") || strings.TrimSpace(w.text) == "":
		return "./" + w.text
	}
	return w.text
}

// operands notes the files among a program's arguments.
func (f *follower) operands(program string, words []word) {
	switch program {
	case "dd":
		f.dd(words)
		return
	case "tar":
		f.tar(words)
		return
	case "openssl":
		args := parameters(words)
		f.touch(Read, args.values("-in -key -inkey")...)
		f.touch(Write, args.values("-out -keyout")...)
		return
	}
	if c, known := cmdletNamed(program); known {
		f.cmdlet(c, words)
		return
	}
	u, known := usages()[program]
	if !known {
		return
	}
	words = plainArguments(program, words)
	args := split(words, u.valued+" "+u.reads+" "+u.writes+" "+u.scripted+" "+u.uploads+" "+u.into+" "+u.selects)
	f.touch(Read, args.values(u.reads)...)
	f.touch(Write, args.values(u.writes)...)
	for _, value := range args.values(u.uploads) {
		f.upload(value)
	}

	files := args.operands
	if u.leading && !args.given(u.scripted) {
		skipped := 1 + 2*len(args.values(u.pairs))
		// In sed -i '' SCRIPT, as macOS has it, the empty word belongs to -i.
		if len(files) > 0 && files[0].text == "" && args.given(u.inPlace) {
			skipped++
		}
		files = args.after(skipped)
	}
	f.searched(files, args.values(u.selects))
	switch {
	case args.given(u.creates):
		f.touch(Write, files...)
	case u.copies:
		f.transfer(u, files, args.values(u.into))
	case args.given(u.inPlace):
		f.touch(Read, files...)
		f.touch(Write, files...)
	case u.operation != "":
		f.touch(u.operation, files...)
	}
}

// plainArguments drops or respells the words that a program reads in a way of its own.
func plainArguments(program string, words []word) []word {
	if len(words) == 0 {
		return nil
	}
	first := words[0].text
	switch program {
	case "yq":
		return slices.DeleteFunc(slices.Clone(words), func(w word) bool { return optionSet("e eval ea eval-all").has(w.text) })
	case "chmod":
		if len(first) > 1 && first[0] == '-' && strings.Trim(first[1:], "rwx") == "" { // a mode, as in -x
			return append([]word{{text: "a" + first}}, words[1:]...)
		}
	case "zip":
		excluded := slices.IndexFunc(words, func(w word) bool { return w.text == "-x" })
		if excluded > 1 && !words[excluded-1].isOption() { // all that follow are patterns
			return words[:excluded]
		}
	case "sqlite3":
		operands := splitLeading(words, "").operands
		return operands[:min(1, len(operands))] // the rest are SQL
	}
	return words
}

// searched notes the files that a search picks by their names, as with --include.
func (f *follower) searched(roots, names []word) {
	if len(roots) == 0 {
		roots = []word{{text: "."}}
	}
	for _, name := range names {
		if strings.HasPrefix(name.text, "!") { // which leaves them out
			continue
		}
		for _, root := range roots {
			f.spend(len(root.text) + len(name.text))
			f.touch(Read, root.below(name))
		}
		if f.problem != "" {
			return
		}
	}
}

// patch notes the files of a patch, which Codex may also hand to its shell.
func (f *follower) patch(text string) {
	changes, _ := patch.Changes(text) // a broken one changes nothing
	for _, change := range changes {
		operation := Write
		if change.Deletes {
			operation = Delete
		}
		f.touch(operation, word{text: change.Path})
	}
}

// upload notes the file in a value such as @FILE or NAME=@FILE.
func (f *follower) upload(value word) {
	before, _, found := strings.Cut(value.text, "@")
	if found && (before == "" || strings.HasSuffix(before, "=")) {
		f.touch(Read, value.from(len(before)+1))
	}
}

// transfer notes the sources and the destination of a copy, a move or a link.
func (f *follower) transfer(u usage, sources, folders []word) {
	var destination word
	switch {
	case len(folders) > 0:
		destination = folders[0]
	case len(sources) > 1:
		destination = sources[len(sources)-1]
		sources = sources[:len(sources)-1]
	}
	isRemote := func(w word) bool { return u.remote && strings.IndexByte(w.text, ':') > 1 }
	if isRemote(destination) {
		destination = word{}
	}
	f.touch(Write, destination)
	destination = destination.likeliest()

	name := path.Base(destination.text)
	isFolder := len(folders) > 0 || len(sources) > 1 || strings.HasSuffix(destination.text, "/") || name == "." || name == ".." || name == "~"
	for _, source := range sources {
		if isRemote(source) {
			continue
		}
		f.touch(Read, source)
		if u.operation == Delete {
			f.touch(Delete, source)
		}
		base := path.Base(source.likeliest().text)
		// A name with no extension, as in cp settings.json .claude, is likely a folder's.
		looksLikeFolder := hasExtension(base) && !hasExtension(name)
		if (isFolder || looksLikeFolder) && destination.text != "" && base != ".." && !source.partial {
			inside := destination
			inside.text = strings.TrimSuffix(inside.text, "/") + "/" + base
			f.touch(Write, inside)
		}
	}
}

// touchOrHere notes the folders that a program fills, which is the shell's own if none is named.
func (f *follower) touchOrHere(dirs []word) {
	if dirs == nil {
		dirs = []word{{text: "."}}
	}
	f.touch(Write, dirs...)
}

func hasExtension(name string) bool { return strings.LastIndexByte(name, '.') > 0 }

func (f *follower) dd(words []word) {
	for _, w := range words {
		switch {
		case strings.HasPrefix(w.text, "if="):
			f.touch(Read, w.from(len("if=")))
		case strings.HasPrefix(w.text, "of="):
			f.touch(Write, w.from(len("of=")))
		}
	}
}

func (f *follower) tar(words []word) {
	if len(words) > 0 && !words[0].isOption() { // as in tar czf
		words = append([]word{{text: "-" + words[0].text}}, words[1:]...)
	}
	args := split(words, "-f --file -C --directory --exclude -X -T --strip-components")
	archives, dirs := args.values("-f --file"), args.values("-C --directory")
	if !args.given("-c --create -r --append -u --update") {
		f.touch(Read, archives...)
		if args.given("-x --extract") && !args.given("-O --to-stdout") {
			f.touchOrHere(dirs)
		}
		return
	}
	f.touch(Write, archives...)
	outer := f.place
	if dirs != nil {
		f.changeDir(dirs)
	}
	f.touch(Read, args.operands...)
	f.place = outer
}
