package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// A depthLimit stops the library's scanner at our limit rather than at its own.
type depthLimit struct {
	max    int
	passed bool
}

func (l *depthLimit) CheckDepth(depth int, _ *yaml.DepthContext) error {
	if depth <= l.max {
		return nil
	}
	l.passed = true
	return canon.ErrLimit
}

// CheckAlias has nothing to do, since aliases are measured and not expanded here.
func (*depthLimit) CheckAlias(int, int) error { return nil }

func load(text []byte, limits canon.Limits) (docs []*Document, _ error) {
	if err := checkWeight(text, limits); err != nil {
		return nil, err
	}
	// The library keeps every token of a "{…}" that might turn out to be a key, which
	// for a file of JSON is all of them. After this marker it cannot be one.
	start := ""
	if bytes.HasPrefix(text, []byte("{")) {
		start = "--- "
	}
	column := func(line, column int) int {
		if line == 1 {
			return column - len(start)
		}
		return column
	}
	depth := &depthLimit{max: limits.MaxDepth}
	loader, err := yaml.NewLoader(io.MultiReader(strings.NewReader(start), collectingReader{bytes.NewReader(text), newCollector(len(text))}), yaml.WithPlugin(depth))
	if err != nil {
		return nil, &Error{Err: err}
	}
	for {
		node := new(yaml.Node)
		err := loader.Load(node)
		switch e, located := errors.AsType[*yaml.LoadError](err); {
		case errors.Is(err, io.EOF):
			return docs, nil
		case located && depth.passed:
			return nil, &Error{Line: e.Mark.Line, Column: column(e.Mark.Line, e.Mark.Column), Err: rfc8785.TooDeep(limits.MaxDepth)}
		case located:
			cause := strings.TrimSpace(e.Message + " " + e.ContextMsg)
			return nil, &Error{Line: e.Mark.Line, Column: column(e.Mark.Line, e.Mark.Column), Err: fmt.Errorf("not valid YAML: %s%s", likelyCause(text, e.Mark.Line), cause)}
		case err != nil:
			return nil, &Error{Err: err}
		}
		if start != "" {
			shiftFirstLine(node, -len(start))
		}
		if len(node.Content) > 0 && !isNull(node.Content[0]) {
			docs = append(docs, &Document{whole: node, root: node.Content[0]})
		}
	}
}

func shiftFirstLine(n *yaml.Node, by int) {
	if n.Line == 1 {
		n.Column += by
		for _, child := range n.Content {
			shiftFirstLine(child, by)
		}
	}
}

// likelyCause names what pasting leaves in a file and the eye does not see, at or
// just before the line where the library gave up.
func likelyCause(text []byte, line int) string {
	number := 0
	for row := range bytes.Lines(text) {
		switch number++; {
		case number < line-1:
		case number > line:
			return ""
		case bytes.HasPrefix(row, []byte("```")):
			return fmt.Sprintf("line %d is a Markdown fence, which must go; ", number)
		case number == line && bytes.HasPrefix(bytes.TrimLeft(row, " "), []byte("\t")):
			return "indent with spaces, not tabs; "
		case bytes.Contains(row, []byte(":\u00a0")), bytes.Contains(row, []byte("-\u00a0")), bytes.HasPrefix(bytes.TrimLeft(row, " "), []byte("\u00a0")):
			return fmt.Sprintf("line %d has a no-break space where a plain one belongs; ", number)
		}
	}
	return ""
}
