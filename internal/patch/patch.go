// Package patch finds the files that a patch in Codex's format names.
package patch

import (
	"errors"
	"strings"
)

// A Change is one thing that a patch does to a file.
type Change struct {
	Path string
	// Deletes is false for a file that is written.
	Deletes bool
}

// Changes lists what a patch does. A moved file is deleted, and another written.
// Its error goes on from "the argument", and quotes none of the patch.
func Changes(text string) ([]Change, error) {
	var changes []Change
	updating := -1 // the change that a move would belong to
	for line := range strings.Lines(text) {
		// Codex takes a marker with white space around it, so a line of context that looks like one counts.
		marker, isMarker := strings.CutPrefix(strings.TrimSpace(line), "*** ")
		if !isMarker {
			continue
		}
		verb, path, _ := strings.Cut(marker, ":")
		path = strings.TrimSpace(path)
		switch verb {
		case "Add File", "Delete File":
			updating = -1
		case "Update File":
			updating = len(changes)
		case "Move to":
			if updating >= 0 {
				changes = append(changes, Change{Path: changes[updating].Path, Deletes: true})
			}
			updating = -1
		case "Begin Patch", "End Patch", "End of File", "Environment ID":
			continue
		default:
			if strings.HasPrefix(line, "***") {
				return nil, errors.New("has a *** line of an unknown kind")
			}
			continue
		}
		if path == "" {
			return nil, errors.New("has a *** line with no path")
		}
		changes = append(changes, Change{Path: path, Deletes: verb == "Delete File"})
	}
	if changes == nil {
		return nil, errors.New("names no file; start each with *** Add File:, *** Update File: or *** Delete File: and its path")
	}
	return changes, nil
}
