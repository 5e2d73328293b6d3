package agentrun

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
)

// A FileChange is what a call would do to a file.
type FileChange struct {
	// Path is the file, from the run's folder.
	Path string
	// Before is its text now; empty if there is no such file.
	Before string
	// After is its text after the call; empty if the call deletes it.
	After string
}

// changeArgs are the arguments of the tools that change a file: the host's, and those of claude and gemini.
type changeArgs struct {
	Path     string `json:"path"`
	FilePath string `json:"file_path"`
	Content  string `json:"content"`
	textEdit
	Edits []textEdit `json:"edits"`
}

type textEdit struct {
	Old string `json:"old_string"`
	New string `json:"new_string"`
	All bool   `json:"replace_all"`
}

// Preview returns what a call that waits for approval would do to a file as it now
// is, or nil if the call is not one that writes, edits or deletes a file.
func (e *Engine) Preview(run, approval ID) (*FileChange, error) {
	var tool string
	var args changeArgs
	var read action
	err := e.update(run, func(r *liveRun) (err error) {
		i := r.state.approvalIndex(approval)
		if i < 0 {
			return notFound("pending approval", approval)
		}
		asked := r.state.Approvals[i]
		switch asked.Tool.Name {
		case toolWriteFile, toolDeleteFile, "Write", "Edit", "MultiEdit", "replace":
			tool = asked.Tool.Name
		default:
			return nil
		}
		if err := decodeArgs(asked.Tool.Args, &args); err != nil {
			return &InputError{"args", err}
		}
		open := r.state.work[asked.NodeID].Turn.call(asked.Tool.ID)
		if open != nil && open.Host {
			args.FilePath = "" // a host tool does not read it
		}
		if args.Path != "" && args.FilePath != "" {
			return invalid("args", "name two files")
		}
		c := caller{r, r.state.Nodes[asked.NodeID], r.state.Cwd}
		read, err = c.readFile(fileArgs{Path: cmp.Or(args.Path, args.FilePath)})
		return err
	})
	if err != nil || tool == "" {
		return nil, err
	}
	before, err := read.work(context.Background())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, &InputError{"path", err}
	}
	after, err := args.apply(tool, before)
	if err != nil {
		return nil, err
	}
	return &FileChange{filepath.ToSlash(read.path), e.redact(before), e.redact(after)}, nil
}

func (args changeArgs) apply(tool, text string) (string, error) {
	edits := []textEdit{args.textEdit}
	switch tool {
	case toolDeleteFile:
		return "", nil
	case toolWriteFile, "Write":
		return args.Content, nil
	case "MultiEdit":
		edits = args.Edits
	}
	for _, edit := range edits {
		count := strings.Count(text, edit.Old)
		if count == 0 {
			return "", invalid("old_string", "is not in the file")
		}
		if !edit.All {
			count = 1
		}
		if len(text)+count*len(edit.New) > 2*maxOutput {
			return "", invalid("new_string", "makes the file too long to show")
		}
		text = strings.Replace(text, edit.Old, edit.New, count)
	}
	return text, nil
}
