package shell_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/shell"
)

const no, unknown, yes = kleene.False, kleene.Unknown, kleene.True

func Example() {
	allowed := [][]string{{"git", "status"}}
	fmt.Println(shell.Parse("git status -s 2>&1").Only(allowed) == kleene.True, shell.Parse("git status && touch x").Only(allowed) == kleene.True)
	// Output: true false
}

func TestOnly(t *testing.T) {
	for want, lines := range map[kleene.Truth][]string{
		yes: {
			"git status", `"git" 'sta'tus`, `g\it status`, "git status | ls; (ls) && { ls; }", "ls *.go $HOME ~", "ls $(git status)",
			"ls 2>&1 >/dev/null", "ls <<EOF\ntext\nEOF", "ls # ; rm x", "ls $((1+2))", "ls ${x:-a.txt} ${y/a/b}", "ls <<'EOF'\n$(touch x)\nEOF",
		},
		no: {
			"git status && touch x", "git status $(touch x)", "git statusx", "git status; touch x", "git status | tee x", "git status\ntouch x",
			"git status `touch x`", "git status > x", "ls < x", "ls &> x", "ls >& x", "ls <(touch x)", "git", "./git status", "'git status'",
			"PATH=/tmp ls", "x=1", "export A=1; ls", "ls() { ls; }", "for x in a; do ls; done", "ls ${x:=1}", "ls {fd}>/dev/null", "", "[[ -f x ]] && ls",
			"ls <<EOF\n$(touch x)\nEOF", `ls "${x:-$(touch x)}"`,
		},
		unknown: {
			"git $X", "$GIT status", "gi? status", "{git,x} status", `$'\x67it' status`, "ls > $F", "ls 'open", "ls $((x))", "ls ${x@P}", "ls ${!x}",
			"ls ${a[i]}", "ls 'a[$(touch x)]'", "ls\r", strings.Repeat("(", 128<<10), strings.Repeat("if ", 40<<10),
			// Bash runs touch in each of these, though the parser does not see it.
			"ls ${x:-<(touch x)}", "ls ${HOME/a/<(touch x)}", `ls "${x:-'$(touch x)'}"`, "ls # c \\\ntouch x", "ls \"$\\\n(touch x)\"",
			"ls `ls '`;touch x;`'`", "ls <<EF\nE\\\nF\ntouch x\nEF", "ls <<E\n$(ls '\nE\ntouch x\n')\nE", "ls <<\"\\$E\"\n$E\ntouch x\n\\$E",
			"ls " + strings.Repeat("x", 128<<10),
		},
	} {
		for _, line := range lines {
			if got := shell.Parse(line).Only([][]string{{"git", "status"}, {"ls"}}); got != want {
				t.Errorf("%.60q: got %d, want %d", line, got, want)
			}
		}
	}
}

func TestAny(t *testing.T) {
	for want, lines := range map[kleene.Truth][]string{
		yes: {"rm x", "/bin/rm x", `\rm x`, "ls; echo $(echo `rm x`)", "f() { rm x; }", "A=1 git push -f", "sudo ls; rm x", "time rm x", "cat <(rm x)"},
		no:  {"ls", "echo rm", "rmdir x", "git pull $X", "find . -name x", "python build.py", "ls > rm", ""},
		unknown: {
			"sh -c 'rm x'", "/usr/bin/env rm x", "eval $X", "sudo rm x", "ls | xargs rm", "$X x", "git $X", "r? x", ". ./x", "RM x", "rm 'open",
			"find . -exec rm {} +", "python3 -c 'pass'", "python3 -Ic pass", "perl -le 1", "echo $((x))", "command rm x",
		},
	} {
		for _, line := range lines {
			if got := shell.Parse(line).Any([][]string{{"rm"}, {"git", "push"}}); got != want {
				t.Errorf("%q: got %d, want %d", line, got, want)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"ls | rm $(x) >&2", `a"b\"${c:-d}"`, "ls <<-E\n\tx\nE", strings.Repeat("$(", 5000)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if line := shell.Parse(text); line.Only([][]string{{"ls"}}) == yes && line.Any([][]string{{"rm"}}) != no {
			t.Errorf("%q holds only ls, and perhaps rm", text)
		}
	})
}
