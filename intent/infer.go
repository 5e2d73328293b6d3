package intent

import (
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// This file is Gait's inference, kept as it is because it enters the digests.
// resolve.go corrects it for judging.

var (
	readWords   = []string{"read", "list", "fetch", "search"}
	writeWords  = []string{"write", "update", "save", "create"}
	deleteWords = []string{"delete", "remove", "rm", "drop"}
	execWords   = []string{"exec", "spawn", "run", "shell", "command"}
)

// A toolName works out once, and only on demand, what a name says of its targets.
type toolName struct {
	name             string
	scanned          bool
	pathClass        EndpointClass // by substring
	runs             bool          // by substring
	deletes, creates bool          // by whole word
}

func (n *toolName) scan() *toolName {
	if n.scanned {
		return n
	}
	base := path.Base(n.name)
	has := func(words []string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(base, word) })
	}
	switch {
	case has(readWords):
		n.pathClass = ClassFSRead
	case has(writeWords):
		n.pathClass = ClassFSWrite
	case has(deleteWords):
		n.pathClass = ClassFSDelete
	default:
		n.pathClass = ClassOther
	}
	for word := range strings.FieldsFuncSeq(n.name, func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') }) {
		n.deletes = n.deletes || slices.Contains(deleteWords, word)
		n.creates = n.creates || slices.Contains(writeWords, word)
	}
	n.runs, n.scanned = has(execWords), true
	return n
}

// pathClass is the class of a known operation on a path, or "".
func pathClass(operation string) EndpointClass {
	switch operation {
	case "read", "get", "list", "open", "cat", "head", "download", "stat":
		return ClassFSRead
	case "write", "append", "put", "create", "update", "save", "copy", "move", "rename":
		return ClassFSWrite
	case "delete", "remove", "rm", "unlink", "rmdir", "drop", "truncate":
		return ClassFSDelete
	}
	return ""
}

func (c EndpointClass) destroys() bool { return c == ClassFSDelete || c == ClassProcExec }

func (t *Target) inferClass(tool *toolName) EndpointClass {
	switch t.Kind {
	case KindPath:
		if class := pathClass(t.Operation); class != "" {
			return class
		}
		return tool.scan().pathClass
	case KindHost, KindURL:
		if t.Operation == "dns" || t.Operation == "resolve" || t.Operation == "lookup" {
			return ClassNetDNS
		}
		return ClassNetHTTP
	case KindOther:
		if slices.Contains(execWords, t.Operation) || tool.scan().runs {
			return ClassProcExec
		}
	}
	return ClassOther
}

func (t *Target) inferDomain() string {
	switch t.Kind {
	case KindHost:
		host := strings.TrimPrefix(strings.TrimPrefix(t.Value, "http://"), "https://")
		host, _, _ = strings.Cut(host, "/")
		host, _, _ = strings.Cut(host, ":")
		return tidy.Lower(host)
	case KindURL:
		if u, err := url.Parse(t.Value); err == nil {
			return strings.ToLower(strings.TrimSpace(u.Hostname()))
		}
	}
	return ""
}
