package shell

import "strings"

// A wrapper is a program that runs the command which follows its own arguments.
type wrapper struct {
	valued   optionSet // its options that take a value
	chdir    optionSet // those among them that name the command's folder
	inert    optionSet // with one of these it runs nothing
	operands int       // how many of its own come before the command
}

var wrappers = map[string]wrapper{
	"sudo":       {valued: "-u -g -h -p -C -D -R -T -U --user --group --host --prompt --chdir", chdir: "-D --chdir"},
	"doas":       {valued: "-u -C"},
	"env":        {valued: "-u -C --unset --chdir", chdir: "-C --chdir"},
	"timeout":    {valued: "-k -s --kill-after --signal", operands: 1},
	"gtimeout":   {valued: "-k -s --kill-after --signal", operands: 1},
	"xargs":      {valued: "-a -d -E -I -J -L -n -P -s --arg-file --delimiter --max-args --max-procs"},
	"parallel":   {valued: "-j -n --jobs"},
	"nice":       {valued: "-n --adjustment"},
	"ionice":     {valued: "-c -n"},
	"stdbuf":     {valued: "-i -o -e"},
	"time":       {valued: "-f -o --format --output"},
	"watch":      {valued: "-n --interval"},
	"strace":     {valued: "-e -o -p -s"},
	"exec":       {valued: "-a"},
	"npx":        {valued: "-p --package"},
	"flock":      {valued: "-w -E --timeout", operands: 1},
	"taskset":    {operands: 1},
	"chrt":       {operands: 1},
	"command":    {inert: "-v -V"},
	"builtin":    {},
	"bunx":       {},
	"busybox":    {},
	"caffeinate": {valued: "-t -w"},
	"nohup":      {},
	"pkexec":     {valued: "--user"},
	"setsid":     {},
	"uvx":        {valued: "-p --python --from --with"},
}

func (f *follower) unwrap(w wrapper, words []word, in input) {
	args := splitLeading(words, w.valued)
	if args.given(w.inert) {
		return
	}
	command := args.after(w.operands)
	for len(command) > 0 && (strings.Contains(command[0].text, "=") || command[0].text == "-") {
		command = command[1:] // a variable for the command
	}
	dirs := args.values(w.chdir)
	if dirs == nil {
		f.run(command, in)
		return
	}
	outer := f.place
	f.changeDir(dirs)
	f.run(command, in)
	f.place = outer
}

// runners are the programs that run another after one of these words.
var runners = map[string]optionSet{
	"uv": "run", "poetry": "run", "pipx": "run", "pipenv": "run", "pdm": "run", "bundle": "exec",
	"npm": "exec", "pnpm": "exec dlx", "yarn": "exec dlx", "python": "-m", "python3": "-m", "py": "-m", "cmd": "/c /C //c",
}

// unwrapRunner follows a command such as uv run PROGRAM, and reports whether it is one.
func (f *follower) unwrapRunner(program string, words []word, in input) bool {
	if len(words) == 0 || !runners[program].has(words[0].text) {
		return false
	}
	f.unwrap(wrapper{valued: "-p --package --with --python --group --extra --env-file"}, words[1:], in)
	return true
}
