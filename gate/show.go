package gate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/patch"
	"github.com/toolgate/toolgate/internal/redact"
	"github.com/toolgate/toolgate/internal/tidy"
)

// maxShown bounds each shown argument, in bytes.
const maxShown = 2 << 10

// compileOutput checks what a tools entry says of the log and of the result.
func (e *toolEntry) compileOutput(key string) error {
	if e.Result != nil {
		e.Result.toolKey = key
	}
	if err := eachItem("show", e.Show, checkPointer); err != nil {
		return err
	}
	e.Show = tidy.Set(e.Show)
	return block("result", &e.Result, (*resultSection).compile)
}

// Shown returns, by pointer, the arguments that the policy's tools section keeps
// in the clear: a string as its text and all else as JSON, with secrets redacted
// and cut at 2 KiB. A patch is shown as its files. The pointers of a script's steps start with /steps/N/args.
func (p *Policy) Shown(in *intent.Normalized) map[string]string {
	if !p.showsArgs {
		return nil
	}
	var shown map[string]string
	for step, action := range actionsByStep(in) {
		entry, _ := p.toolEntry(action.ToolName())
		for _, pointer := range entry.Show {
			text, found := showArgument(action.ExactArgs(), pointer, entry.isPatch(pointer))
			if !found {
				continue
			}
			if step > 0 {
				pointer = fmt.Sprintf("/steps/%d/args%s", step-1, pointer)
			}
			if shown == nil {
				shown = map[string]string{}
			}
			shown[pointer] = text
		}
	}
	return shown
}

func (e *toolEntry) isPatch(pointer string) bool {
	return slices.ContainsFunc(e.Targets, func(s targetSource) bool { return s.Kind == kindPatch && s.Arg == pointer })
}

// filesOfPatch returns, as a JSON string, the files that a patch names. Their content stays out of the log.
func filesOfPatch(value []byte) []byte {
	text, _ := jsonptr.Text(value)
	changes, _ := patch.Changes(string(text)) // a patch that cannot be read is blocked, with the cause
	names := make([]string, len(changes))
	for i, change := range changes {
		names[i] = "write " + change.Path
		if change.Deletes {
			names[i] = "delete " + change.Path
		}
	}
	quoted, _ := json.Marshal(strings.Join(names, ", ")) // strings always encode
	return quoted
}

func showArgument(args []byte, pointer string, isPatch bool) (_ string, found bool) {
	parsed, _ := jsonptr.Parse(pointer) // checked at load
	var values [][]byte
	parsed.Walk(args, func(value []byte, state jsonptr.State) {
		switch state {
		case jsonptr.Twin: // the tool may read either, so to show one could mislead
			values = append(values, []byte(`"[AMBIGUOUS: the key has a twin in another letter case]"`))
		case jsonptr.Found:
			if isPatch {
				value = filesOfPatch(value)
			}
			values = append(values, value)
		}
	})
	if values == nil {
		return "", false
	}
	value := values[0]
	if len(values) > 1 {
		value = fmt.Appendf(nil, "[%s]", bytes.Join(values, []byte(",")))
	}

	// Redacted first, since a secret that is cut in two is no longer known for one.
	value = redact.Secrets(value)
	if text, isString := jsonptr.Text(value); isString {
		value = text
	}
	if len(value) <= maxShown {
		return string(value), true
	}
	const more = "…"
	return strings.ToValidUTF8(string(value[:maxShown-len(more)]), "") + more, true
}

func (t toolTable) showsArgs() bool {
	for _, entry := range t {
		if entry.Show != nil {
			return true
		}
	}
	return false
}
