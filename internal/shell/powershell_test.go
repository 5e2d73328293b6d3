package shell_test

import (
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/shell"
)

var powerShellLines = map[string]string{
	`cat C:\a\b ~\c $env:TEMP\d`:                             "read C:/a/b, read ~/c, read $TEMP/d",
	`cat a\b c\ d`:                                           "read ab, read a/b, read c d",
	`Set-Location ..\a; Remove-Item -Force b,c`:              "delete ../a/b, delete ../a/c",
	`Set-Content -Value a -Path b; Add-Content c d`:          "write b, write c",
	`Copy-Item -Path a -Destination b/`:                      "write b/, read a, write b/a",
	"if (1) { gc 'a b' 2>&1 > \"c`\"\" } # rm d\n<# rm e #>": "write c`\", read a b",
	"$a = @\"\nrm b\n\"@\nforeach ($c in 1) { del d }":       "delete d",
}

func TestPowerShellFiles(t *testing.T) {
	for line, want := range powerShellLines {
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

// Only what a line plainly does is read from PowerShell. It passes no list that must see all.
func FuzzPowerShell(f *testing.F) {
	for line := range powerShellLines {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, text string) {
		shell.Parse(text).Files()
		line := shell.Parse("if (1) { Get-Date } )\n" + text)
		line.Files()
		ls := [][]string{{"ls"}}
		if line.Only(ls) != kleene.Unknown || line.Any(ls) != kleene.Unknown {
			t.Errorf("%q is taken for a line that was read whole", text)
		}
	})
}
