package provider

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/theory/jsonpath/spec"

	"github.com/toolgate/toolgate/scenario"
)

const (
	maxPathBytes = 4096
	// maxWeight bounds the bytes that the matches of one step stand for. Unions and
	// descent can name each node many times over.
	maxWeight = 64 << 20
)

// selectPath returns one match as it is, and several as an array.
func selectPath(ctx context.Context, root any, text string) (any, *scenario.EvidenceError) {
	if len(text) > maxPathBytes {
		return nil, failure("invalid_jsonpath", nil, "the JSONPath is longer than %d bytes", maxPathBytes)
	}
	details := map[string]any{"jsonpath": text}
	path, err := parser().Parse(text)
	if err == nil && strings.Contains(text, ">") {
		path, err = parser().Parse(mirrored(text))
	}
	if err != nil {
		return nil, failure("invalid_jsonpath", details, "%s", strings.ToValidUTF8(err.Error(), "?"))
	}
	if !filtersAreBounded(text) {
		return nil, failure("invalid_jsonpath", details, "a filter may hold no union, and at most one descent or further filter, in which $ cannot stand")
	}
	nodes := []any{root}
	for _, segment := range path.Query().Segments() {
		s := selection{root: root, segment: segment}
		for _, node := range nodes {
			if !s.visit(ctx, node) {
				return nil, failure("size_limit_exceeded", details, "the JSONPath selects too much, or takes too long")
			}
		}
		nodes = s.matches
	}
	switch len(nodes) {
	case 0:
		return nil, failure("jsonpath_not_found", details, "the JSONPath matches nothing")
	case 1:
		return nodes[0], nil
	}
	return nodes, nil
}

// A selection applies one segment. The library would visit an object's members
// in random order, and evidence must have one hash, so this visits them by name.
type selection struct {
	root    any
	segment *spec.Segment
	matches []any
	weight  int
}

func (s *selection) visit(ctx context.Context, node any) bool {
	for _, selector := range s.segment.Selectors() {
		var matches []any
		switch selector := selector.(type) {
		case spec.WildcardSelector:
			matches = children(node)
		case *spec.FilterSelector: // one child at a time, since each may cost a pass over the document
			for _, child := range children(node) {
				if ctx.Err() == nil && selector.Eval(child, s.root) {
					matches = append(matches, child)
				}
			}
		default:
			matches = selector.Select(node, s.root)
		}
		for _, match := range matches {
			s.matches, s.weight = append(s.matches, match), s.weight+16+weigh(match)
		}
		if s.weight > maxWeight || ctx.Err() != nil {
			return false
		}
	}
	return !s.segment.IsDescendant() || !slices.ContainsFunc(children(node), func(child any) bool { return !s.visit(ctx, child) })
}

func children(node any) []any {
	items, _ := node.([]any)
	object, _ := node.(map[string]any)
	for _, key := range slices.Sorted(maps.Keys(object)) {
		items = append(items, object[key])
	}
	return items
}

// weigh estimates the size of a node as JSON.
func weigh(node any) (size int) {
	switch node := node.(type) {
	case string:
		size = len(node)
	case json.Number:
		size = len(node)
	case []any:
		for _, item := range node {
			size += weigh(item)
		}
	case map[string]any:
		for key, item := range node {
			size += len(key) + weigh(item)
		}
	}
	return size + 2
}
