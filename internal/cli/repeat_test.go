package cli_test

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/sign"
)

func TestNoRepeatedFlagIsDroppedInSilence(t *testing.T) {
	_, first := testkit.Key(1)
	_, second := testkit.Key(2)
	t.Setenv("FIRST", string(sign.MarshalPublicKey(first)))
	t.Setenv("SECOND", string(sign.MarshalPublicKey(second)))
	setup := func(flags *flag.FlagSet) cli.Action {
		trusted := cli.TrustFlags(flags, "")
		scope := cli.ListFlag(flags, "scope", "")
		policy := flags.String("policy", "", "")
		flags.String("same", "", "")
		return func(*cli.Invocation) (cli.Report, error) {
			keys, err := trusted.Load()
			return cli.Report{Text: fmt.Sprintln(len(keys), *scope, *policy)}, err
		}
	}
	program := cli.Program{Name: "p", Commands: []cli.Command{{Name: "c", Setup: setup}}}
	var out, warnings strings.Builder
	line := "p c --public-key-env FIRST --public-key-env SECOND --scope a,b --scope c --policy x --policy y --same s --same s"
	program.Run(strings.Fields(line), cli.Streams{Stdout: &out, Stderr: &warnings})
	if got := strings.TrimSpace(out.String()); got != "2 a,b,c y" {
		t.Errorf("got %q", got)
	}
	if got := warnings.String(); got != "warning: --policy is given more than once, and only the last counts\n" {
		t.Errorf("warned %q", got)
	}
}
