package shell

import "strings"

// A usage says which of a program's arguments are files.
type usage struct {
	operation Operation // what it does to its operands, or "" if they are no files
	leading   bool      // the first operand is a pattern, a script or a mode
	copies    bool      // the last operand is written, and the others are read
	remote    bool      // an operand may be HOST:PATH

	scripted optionSet // options whose value stands for the leading operand
	inPlace  optionSet // options that make it write its operands
	reads    optionSet // options whose value is a file to read
	writes   optionSet // options whose value is a file to write
	uploads  optionSet // options whose value may hold @FILE
	into     optionSet // options whose value is the folder to copy to
	pairs    optionSet // options that take two values, before the leading operand
	valued   optionSet // its other options that take a value
}

const (
	searchOptions   = "-A -B -C -m --after-context --before-context --context --max-count"
	targetDirectory = "-t --target-directory"
)

var usages = byProgram(map[string]usage{
	"cat tac nl less more bat wc strings xxd od hexdump rev cmp comm paste column fold zcat source . vi vim nano view": {operation: Read},

	"head tail":     {operation: Read, valued: "-n -c --lines --bytes"},
	"cut":           {operation: Read, valued: "-d -f -c -b"},
	"uniq":          {operation: Read, valued: "-f -s -w"},
	"diff":          {operation: Read, valued: "-x -I -U --exclude --label"},
	"sort":          {operation: Read, valued: "-k -t -S -T", writes: "-o --output"},
	"base64 base32": {operation: Read, valued: "-w", writes: "-o"},

	"grep egrep fgrep zgrep": {
		operation: Read, leading: true, scripted: "-e --regexp -f --file", reads: "-f --file",
		valued: searchOptions + " -d -D --include --exclude --exclude-dir",
	},
	"rg ag": {
		operation: Read, leading: true, scripted: "-e --regexp -f --file", reads: "-f --file",
		valued: searchOptions + " -g -t -T -r -j -M --glob --iglob --type --type-not --replace --max-depth --ignore",
	},
	"sed gsed":      {operation: Read, leading: true, scripted: "-e --expression -f --file", reads: "-f --file", inPlace: "-i --in-place"},
	"awk gawk mawk": {operation: Read, leading: true, scripted: "-f", reads: "-f", valued: "-F -v"},
	"jq":            {operation: Read, leading: true, scripted: "-f --from-file", reads: "-f --from-file", pairs: "--arg --argjson --slurpfile --rawfile", valued: "--indent"},
	"yq":            {operation: Read, leading: true, inPlace: "-i --inplace", valued: "-o -p"},
	"perl":          {leading: true, scripted: "-e -E", inPlace: "-i", valued: "-M -I"},

	"tee":                   {operation: Write},
	"touch":                 {operation: Write, valued: "-d -t -r"},
	"mkdir":                 {operation: Write, valued: "-m --mode"},
	"truncate":              {operation: Write, valued: "-s --size -r"},
	"chmod chown chgrp":     {operation: Write, leading: true},
	"rm rmdir unlink trash": {operation: Delete},
	"rimraf":                {operation: Delete},
	"shred":                 {operation: Delete, valued: "-n -s"},

	"cp ln":   {copies: true, into: targetDirectory, valued: "-S"},
	"mv":      {copies: true, operation: Delete, into: targetDirectory, valued: "-S"},
	"install": {copies: true, into: targetDirectory, valued: "-m -o -g"},
	"scp":     {copies: true, remote: true, valued: "-i -P -o -F -J -l"},
	"rsync":   {copies: true, remote: true, valued: "-e -f --exclude --include --filter --exclude-from"},

	"zip":   {operation: Read, leading: true, valued: "-x"},
	"unzip": {writes: "-d"},
	"wget":  {writes: "-O --output-document -P --directory-prefix", reads: "--post-file", valued: "-U"},
	"curl": {
		writes: "-o --output", reads: "-T --upload-file", uploads: "-d --data --data-binary --json -F --form",
		valued: "-H -X -u -A -w -m -e -b",
	},
})

func byProgram(groups map[string]usage) map[string]usage {
	usages := map[string]usage{}
	for programs, u := range groups {
		for program := range strings.FieldsSeq(programs) {
			usages[program] = u
		}
	}
	return usages
}
