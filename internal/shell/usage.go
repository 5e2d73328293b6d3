package shell

import (
	"strings"
	"sync"
)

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
	selects  optionSet // options whose value picks the files below its operands by name
	creates  optionSet // options that make it create each operand
	pairs    optionSet // options that take two values, before the leading operand
	valued   optionSet // its other options that take a value
}

const (
	searchOptions   = "-A -B -C -m --after-context --before-context --context --max-count"
	targetDirectory = "-t --target-directory"
)

// usages is made on first use, since a hook's process starts for every call.
var usages = sync.OnceValue(func() map[string]usage {
	return byProgram(map[string]usage{
		"cat tac nl less more bat wc strings xxd od hexdump rev cmp comm paste column fold zcat source . vi vim nano view": {operation: Read},

		"gzip bzip2 xz zstd sqlite3 sdiff colordiff batcat": {operation: Read},

		"head tail":     {operation: Read, valued: "-n -c --lines --bytes"},
		"cut":           {operation: Read, valued: "-d -f -c -b"},
		"uniq":          {operation: Read, valued: "-f -s -w"},
		"diff":          {operation: Read, valued: "-x -I -U --exclude --label"},
		"sort":          {operation: Read, valued: "-k -t -S -T", writes: "-o --output"},
		"base64 base32": {operation: Read, valued: "-w", writes: "-o"},

		"grep egrep fgrep zgrep": {
			operation: Read, leading: true, scripted: "-e --regexp -f --file", reads: "-f --file",
			selects: "--include", valued: searchOptions + " -d -D --exclude --exclude-dir",
		},
		"rg ag": {
			operation: Read, leading: true, scripted: "-e --regexp -f --file", reads: "-f --file",
			selects: "-g --glob --iglob",
			valued: searchOptions + " -t -T -r -j -M -E -d --type --type-not --type-add --replace --max-depth --ignore --ignore-file" +
				" --color --colors --sort --sortr --max-columns --max-filesize --encoding --engine --threads",
		},
		"sed gsed":      {operation: Read, leading: true, scripted: "-e --expression -f --file", reads: "-f --file", inPlace: "-i --in-place"},
		"awk gawk mawk": {operation: Read, leading: true, scripted: "-f", reads: "-f", valued: "-F -v -i", inPlace: "-i"},
		"jq":            {operation: Read, leading: true, scripted: "-f --from-file", reads: "-f --from-file", pairs: "--arg --argjson --slurpfile --rawfile", valued: "--indent"},
		"yq":            {operation: Read, leading: true, inPlace: "-i --inplace", valued: "-o -p"},
		"perl":          {operation: Read, leading: true, scripted: "-e -E", inPlace: "-i", valued: "-M -I"},

		"tee":                   {operation: Write},
		"patch":                 {operation: Write, reads: "-i --input", valued: "-p -d -F"},
		"touch":                 {operation: Write, valued: "-d -t -r"},
		"mkdir":                 {operation: Write, valued: "-m --mode"},
		"truncate":              {operation: Write, valued: "-s --size -r"},
		"chmod chown chgrp":     {operation: Write, leading: true},
		"rm rmdir unlink trash": {operation: Delete},
		"rimraf":                {operation: Delete},
		"shred":                 {operation: Delete, valued: "-n -s"},

		"cp ln":   {copies: true, into: targetDirectory, valued: "-S"},
		"mv":      {copies: true, operation: Delete, into: targetDirectory, valued: "-S"},
		"install": {copies: true, into: targetDirectory, creates: "-d", valued: "-m -o -g"},
		"scp":     {copies: true, remote: true, valued: "-i -P -o -F -J -l"},
		"rsync":   {copies: true, remote: true, valued: "-e -f --exclude --include --filter --exclude-from"},

		"ssh-keygen": {reads: "-f"},
		"zip":        {operation: Read, leading: true, valued: "-x"},
		"unzip":      {writes: "-d"},
		"wget":       {writes: "-O --output-document -P --directory-prefix", reads: "--post-file", valued: "-U"},
		"curl": {
			writes: "-o --output", reads: "-T --upload-file", uploads: "-d --data --data-binary --json -F --form",
			valued: "-H -X -u -A -w -m -e -b",
		},
	})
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
