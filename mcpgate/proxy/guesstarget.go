package proxy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
)

// A guessedTarget is an argument that seems to name a local path, a URL or a host.
type guessedTarget struct {
	pointer   string
	kind      intent.TargetKind
	operation operation
	optional  bool
}

func (t guessedTarget) readsAFile() bool { return t.kind == intent.KindPath && t.operation == opRead }
func (t guessedTarget) savesAFile() bool { return t.kind == intent.KindPath && t.operation != opRead }

func (t guessedTarget) isSameAs(other guessedTarget) bool {
	return t.pointer == other.pointer && t.kind == other.kind
}

func (g *guess) findTargets() {
	elsewhere := g.worksElsewhere()
	for _, a := range g.arguments {
		kind := g.kindOf(a)
		if kind == "" || kind == intent.KindPath && !g.isLocal(a, elsewhere) {
			continue
		}
		if a.unmappable {
			g.opaque = true
			continue
		}
		t := guessedTarget{pointer: a.pointer, kind: kind, operation: g.operationOn(a), optional: a.optional}
		if !slices.ContainsFunc(g.targets, t.isSameAs) {
			g.targets = append(g.targets, t)
		}
	}
}

func (g *guess) kindOf(a argument) intent.TargetKind {
	last := strings.TrimRight(a.name.last(), "0123456789")
	switch {
	case a.choices != nil, a.about.has(" base64 "), phrase{a.format}.has(" base64 byte binary "):
		return ""
	case urlWords.has(last), urlWords.has(a.format), a.name.has(" link address page site website endpoint ") && a.about.has(urlWords):
		return intent.KindURL
	case hostWords.has(last), hostWords.has(a.format):
		return intent.KindHost
	case pathWords.has(last), wordsOfName(a.format).has(pathWords), a.name.says("file name", "file names", "dir name", "path to"):
		return intent.KindPath
	case endWords.has(last) && (g.isOnFiles() || a.about.has(" path paths directory folder ")), a.isSaidToBePath():
		return intent.KindPath
	}
	return ""
}

func (g *guess) isOnFiles() bool {
	return (g.name.has(pathWords) || g.lead.has(" disk ")) && !g.isAbout(mailWords)
}

// isSaidToBePath goes by how the description opens, since many others mention a path.
func (a argument) isSaidToBePath() bool {
	opening := a.about[:min(len(a.about), 4)]
	if opening.has(otherPaths + "xpath dot dotted ") {
		return false
	}
	return opening.says("file path", "directory path", "folder path", "absolute path", "local path") ||
		opening.says("path to", "path of") && a.about.has(" file directory folder ")
}

// isLocal reports whether a path is on the server's own disk. elsewhere is the tool's worksElsewhere.
func (g *guess) isLocal(a argument, elsewhere bool) bool {
	qualifier := ""
	if len(a.name) > 1 && a.name.has(" path paths ") {
		qualifier = a.name[len(a.name)-2]
	}
	switch {
	case a.name.has(" local "):
		return true
	case otherPaths.has(qualifier), a.name.has(" remote "), a.about.says("url path", "api path", "request path", "endpoint path", "json path"):
		return false
	case a.name.last() == "path" && (a.about.has(" cookie cookies ") || g.name.has(" cookie cookies ")):
		return len(a.name) > 1 || a.about.has(" file ")
	case a.about.says("local", "on disk"):
		return true
	case a.about.says("remote", "in the pod", "in the container", "inside the pod", "inside the container"):
		return false
	case elsewhere && g.isAbout(" upload uploads download downloads attach attaches local "): // one end is here
		return !a.about.has(clusterWords + cloudWords + "repository repo ")
	}
	return !elsewhere
}

// operationOn tells apart the two ends of a move or a copy, and the file that a reader saves to.
func (g *guess) operationOn(a argument) operation {
	isSource := a.name.has(" source src from old input ")
	switch {
	case isSource && g.name.has(" move rename "):
		return opDelete
	case isSource && g.name.has(" copy "):
		return opRead
	case g.name.has(" upload attach drop ") && g.isAbout(browserWords), g.name.has(" upload attach ") && g.worksElsewhere():
		return opRead // the file leaves this machine
	case g.operation == opRead && (a.name.has(" output out save destination dest ") || a.about.has(" save write ")):
		return opWrite
	}
	return cmp.Or(g.operation, opWrite)
}
