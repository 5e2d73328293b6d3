package hookwire

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// Fingerprint is equal for the events of calls with one tool and the same
// arguments, in whichever dialect they come.
func (e *Event) Fingerprint() canon.Digest {
	tool := strings.ToLower(e.Tool)
	if e.Agent != Copilot {
		return canon.Sum(fmt.Appendf(nil, "%q%s", tool, canonical(e.Args)))
	}
	byName := map[string][]byte{}
	for name, value := range membersOf(e.Args).values {
		byName[cmp.Or(borrowedArgument(name), name)] = value
	}
	text := fmt.Appendf(nil, "%q", cmp.Or(borrowedTool(tool), tool))
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		text = fmt.Appendf(text, "%q%s", name, canonical(byName[name]))
	}
	return canon.Sum(text)
}

// ArgsDigest is equal for arguments that differ only in spacing and order.
func (e *Event) ArgsDigest() canon.Digest { return canon.Sum(canonical(e.Args)) }

// canonical leaves what is not strict JSON as it is.
func canonical(value []byte) []byte {
	form, _, err := rfc8785.Append(nil, value, rfc8785.Options{ExactIntegers: true})
	if err != nil {
		return value
	}
	return form
}

// borrowedTool returns Claude Code's name for a tool of Copilot CLI, if it is another.
func borrowedTool(name string) string {
	return map[string]string{
		"powershell": "bash", "view": "read", "create": "write", "str_replace_editor": "edit",
		"apply_patch": "edit", "rg": "grep", "web_fetch": "webfetch", "task": "agent",
	}[name]
}

func borrowedArgument(name string) string {
	return map[string]string{"path": "file_path", "file_text": "content", "old_str": "old_string", "new_str": "new_string"}[name]
}
