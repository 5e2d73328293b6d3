// Package stopcmd has the flags and the text that the commands on a kill switch share.
package stopcmd

import (
	"errors"
	"flag"
	"strings"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/stops"
	"github.com/toolgate/toolgate/internal/tidy"
)

// DeclareSelectors declares a flag for each selector of a stop. The programs
// differ in what they call the tool's.
func DeclareSelectors(flags *flag.FlagSet, stop *gate.Stop, toolFlag string) {
	selectorFlag(flags, &stop.AgentID, "agent-id", "stop the agent with this `id`")
	selectorFlag(flags, &stop.Identity, "identity", "stop the caller with this `name`")
	selectorFlag(flags, &stop.ToolName, toolFlag, "stop the tool with this `name` or pattern")
	selectorFlag(flags, &stop.Environment, "environment", "stop calls in the environment with this `name`, or in none")
	selectorFlag(flags, (*string)(&stop.TargetKind), "target-kind", "stop calls with a target of this `kind`")
	selectorFlag(flags, &stop.TargetValue, "target-value", "stop calls with this `target`")
	foldersFlag(flags, &stop.PathPrefixes, "path-prefixes", "stop calls with a path in these `folders`")
	foldersFlag(flags, &stop.WorkspacePrefixes, "workspace-prefixes", "stop calls whose workspace is in these `folders`")
}

// errBlankSelector keeps a shell variable that is not set from widening a stop.
var errBlankSelector = errors.New("a selector must not be blank")

func selectorFlag(flags *flag.FlagSet, value *string, name, usage string) {
	flags.Func(name, usage, func(text string) error {
		if *value != "" {
			return errors.New("a stop takes one; add another stop for the second")
		}
		*value = tidy.Trim(text)
		if *value == "" {
			return errBlankSelector
		}
		return nil
	})
}

func foldersFlag(flags *flag.FlagSet, folders *[]string, name, usage string) {
	flags.Func(name, usage+", separated by commas", func(text string) error {
		given := tidy.CSV(text)
		if len(given) == 0 {
			return errBlankSelector
		}
		if strings.Contains(text, "{") {
			given = []string{tidy.Trim(text)} // the commas belong to the braces
		}
		*folders = append(*folders, given...)
		return nil
	})
}

// List writes a line for each stop, or says that there is none.
func List(text *cli.Page, entries []gate.Stop) {
	for _, stop := range entries {
		text.Line("%s", cli.Shown(stops.Describe(stop, time.Now())))
	}
	if len(entries) == 0 {
		text.Line("no stops")
	}
}
