package shell_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/shell"
)

func TestFiles(t *testing.T) {
	for line, want := range map[string]string{
		"date; echo a; ls b; cat $F - >/dev/null 2>&1":  "",
		"sort -k 1 -o b < a >> c &> d":                  "read a, write c, write d, write b",
		"grep -rn -A 2 pattern a --include '*.go'":      "read a/**/*.go, read a",
		"grep -e pattern a -- -b":                       "read a, read -b",
		"sed -n 1p a; sed -i '' s/a/b/ b":               "read a, read b, write b",
		"perl -pi -e s/a/b/ a":                          "read a, write a",
		"jq --arg k v .env a":                           "read a",
		"mv a b":                                        "write b, read a, delete a",
		"cp -t d x/a":                                   "write d, read x/a, write d/a",
		"scp a host:b":                                  "read a",
		"cd a && (cd /b; rm c); cd x | rm d":            "delete /b/c, delete a/d",
		"cd /a; cd b; cd -; touch c; cd; touch d":       "write /a/c, write ~/d",
		`cd "$D" && rm a`:                               "delete $D/a",
		`cat ~/a "${HOME}/b" '~/c' {d,e}`:               "read ~/a, read ~/b, read ./~/c, read d, read e",
		`sudo -u x env A=1 sh -ec 'cd a; cat b'; rm c`:  "read a/b, delete c",
		"bash <<'E'\nrm a\nE":                           "delete a",
		"cat <<'E'\n$(rm a)\nE":                         "",
		"dd if=a of=b; tar czf c -C d e":                "read a, write b, write c, read d/e",
		"curl -sSo a -F f=@b -d x@y https://c":          "write a, read b",
		`find a -name b -exec rm {} \;`:                 "delete a/**/b",
		"find a -type f -delete; find b -empty -delete": "delete a/**, delete b/**/*",
		`find -name a -o -name b -exec cat {} +`:        "read ./**/a, read ./**/b",
		`find a ! -name b -exec sed -i s/c/d/ {} +`:     "read a/**/*, write a/**/*",
		"D=~/a; export E=$D/b; rm $E; E=$(c); rm $E":    "delete ~/a/b",
		"for f in a b; do cat $f; done; cat $f/c":       "read a, read b, read $f/c",
		"pushd /a; pushd /b; popd; popd; rm c $(pwd)":   "delete c, delete .",
		"git -C a rm b; git rm --cached c; git log d":   "delete a/b",
		"git show HEAD:a; git diff -- b ':!c'":          "read a, read b",
		"git checkout a; git checkout b -- c":           "write c",
		"rg --sort path a -g '!b'; yq e .c d":           "read d",
		"chmod -x a; zip b c -x d e; install -d f":      "write a, read c, write f",
		"cp a.json .b":                                  "write .b, read a.json, write .b/a.json",
		"uv run python -m cat a >/dev/tcp/b/1":          "read a",
		"for f in *.go(N); do rm a; done":               "delete a",
		"apply_patch <<'E'\n*** Delete File: a\nE":      "delete a",
	} {
		files, problem := shell.Parse(line).Files()
		var got []string
		for _, file := range files {
			got = append(got, string(file.Operation)+" "+file.Path)
		}
		if strings.Join(got, ", ") != want || problem != "" {
			t.Errorf("%q: got %q %s, want %q", line, got, problem, want)
		}
	}
}

func TestALongHereDocumentIsRead(t *testing.T) {
	files, problem := shell.Parse("cat > a <<'E'\n" + strings.Repeat("some text\n", 50_000) + "E").Files()
	if len(files) != 1 || files[0].Path != "a" {
		t.Errorf("got %v %s", files, problem)
	}
}

func TestAVariableDoesNotMultiplyAWord(t *testing.T) {
	line := "a=" + strings.Repeat("x", 1000) + "; cat /" + strings.Repeat("$a", 10_000)
	files, problem := shell.Parse(line).Files()
	if len(files) != 1 || len(files[0].Path) > 2*len(line) {
		t.Errorf("got %d files %s", len(files), problem)
	}
}

func TestFilesRefusesWhatItCannotRead(t *testing.T) {
	for line, want := range map[string]string{
		"cat 'a":                             "line 1, column 5",
		strings.Repeat("env ", 20) + "ls":    "over 16 programs",
		strings.Repeat("cd abc; ", 10_000):   "over 4 MiB",
		strings.Repeat("a ", 1<<20):          "split it",
		strings.Repeat("a&&", 100_000) + "a": "split it",
		"find " + strings.Repeat("a ", 10_000) + strings.Repeat(`-exec \; `, 10_000): "over 4 MiB",
	} {
		if files, problem := shell.Parse(line).Files(); files != nil || !strings.Contains(problem, want) {
			t.Errorf("%.40q: got %q, want %q", line, problem, want)
		}
	}
}

func pipelines(t testing.TB, entries ...string) (all []shell.Pipeline) {
	t.Helper()
	for _, entry := range entries {
		p, ok := shell.ParsePipeline(entry)
		if !ok {
			t.Fatalf("%q is refused", entry)
		}
		all = append(all, p)
	}
	return all
}

func TestVisible(t *testing.T) {
	entries := pipelines(t, "git push --force", "rm -rf", "curl | sh")
	for want, lines := range map[kleene.Truth][]string{
		yes: {
			"git push origin $B --force", "git -C sub push --force", "timeout -k 1 60 git push --force", "sudo env A=1 /bin/git push --force",
			"sh -c 'make && git push --force'", `echo "$(git push --force)"`, "rm -vfr a", "rm -r a -f", "ls | xargs -n 1 rm -rf",
			"curl a | tee b | sudo sh", `sh -c "$(curl a)"`, "sh <(curl a)", "find . -exec rm -rf {} +",
		},
		no: {
			"git push", "git stash push --force", "git --no-pager stash push --force", "echo git push --force", "$TOOL push --force", "git push $X",
			"rm -r a", "rm -- -rf", "sh a | curl b", "curl a; sh b", "curl a | jq .", "command -v rm -rf", "git push --force-with-lease",
		},
		unknown: {`echo "open`},
	} {
		for _, line := range lines {
			if got := shell.Parse(line).Visible(entries); got != want {
				t.Errorf("%q: got %d, want %d", line, got, want)
			}
		}
	}
	for _, entry := range []string{"", "a && b", "a; b", "a $X", "a > b", "(a)", "a 'b"} {
		if _, ok := shell.ParsePipeline(entry); ok {
			t.Errorf("%q is taken for an entry", entry)
		}
	}
}

func TestAnyReadsOrdinaryLines(t *testing.T) {
	for want, lines := range map[kleene.Truth][]string{
		yes: {"git push origin main --force", "git push \\\n  --force", "git -C a push --force", "git push $B --force"},
		no: {
			"gh pr create --body-file - <<'EOF'\n- [x] ran `make`, \\\nand not $(git push --force)\nEOF", "go test \\\n  ./...",
			"gh pr create --title \"Fix #1\" \\\n  --draft", "git commit -m \"$(cat <<'EOF'\n[a] `b`\nEOF\n)\"", "git commit -m '[a] `b`'",
			"cat <<EOF\n$HOME\nEOF", "command -v go", "git stash push --force", "git push origin main",
		},
		unknown: {
			"git push origin $B", "git -C $D status", "ls # c \\\ngit push --force", "ls $\\\nX", "m='[$(git push --force)]'; test -v \"a$m\"",
			"echo $(cat <<'E'\nE) ; git push --force\nE\n)",
		},
	} {
		for _, line := range lines {
			if got := shell.Parse(line).Any([][]string{{"git", "push", "--force"}}); got != want {
				t.Errorf("%q: got %d, want %d", line, got, want)
			}
		}
	}
	hidden := "cat <<'E'\na \\\nE\ngit push --force\nE"
	if shell.Parse(hidden).Any([][]string{{"git", "push", "--force"}}) == no {
		t.Errorf("%q passes", hidden)
	}
}

func FuzzEffects(f *testing.F) {
	for _, seed := range []string{"cd a; sudo sh -c 'rm b' | tee {c,d} >&2", "tar", "find -exec", "curl -d@ --data=@", "cat <<E\n$(a)\nE", "dd if= of", "a=b; for c in $a; do git -C $c rm ${(U)a}; done"} {
		f.Add(seed)
	}
	entries := pipelines(f, "rm", "curl | sh")
	f.Fuzz(func(t *testing.T, text string) {
		line := shell.Parse(text)
		files, problem := line.Files()
		if (problem != "") != (line.Visible(entries) == unknown) {
			t.Errorf("%q: the files and the commands disagree on whether it can be read", text)
		}
		for _, file := range files {
			if file.Path == "" {
				t.Errorf("%q names a file with no path", text)
			}
		}
	})
}
