package shell

import (
	"path"
	"strings"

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
	unnamed := w.partial && !strings.Contains(w.text, "/")
	if unnamed || w.text == "" || w.text == "-" || w.text == "{}" || f.problem != "" {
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
	return device && (optionSet("null zero random urandom stdin stdout stderr tty").has(name) || path.Dir(name) == "fd")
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
	}
	if c, known := cmdletNamed(program); known {
		f.cmdlet(c, words)
		return
	}
	u, known := usages[program]
	if !known {
		return
	}
	args := split(words, u.valued+" "+u.reads+" "+u.writes+" "+u.scripted+" "+u.uploads+" "+u.into)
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
	switch {
	case u.copies:
		f.transfer(u, files, args.values(u.into))
	case args.given(u.inPlace):
		f.touch(Read, files...)
		f.touch(Write, files...)
	case u.operation != "":
		f.touch(u.operation, files...)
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
		if isFolder && destination.text != "" && base != ".." && !source.partial {
			inside := destination
			inside.text = strings.TrimSuffix(inside.text, "/") + "/" + base
			f.touch(Write, inside)
		}
	}
}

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
		if args.given("-x --extract") {
			f.touch(Write, dirs...)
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
