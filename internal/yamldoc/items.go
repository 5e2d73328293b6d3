package yamldoc

import "go.yaml.in/yaml/v4"

// Items returns the items of a document that is a list, each as a document whose
// errors keep the lines of the whole. An empty document has none.
func (d *Document) Items() ([]*Document, error) {
	if d.root == nil {
		return nil, nil
	}
	list := resolve(d.root)
	if list.Kind != yaml.SequenceNode {
		return nil, fault(list, `want a list, with "- " before each item, not %s`, describe(list))
	}
	items := make([]*Document, len(list.Content))
	for i, item := range list.Content {
		items[i] = &Document{whole: item, root: item}
	}
	return items, nil
}

// Line returns the line that the document starts on, or 0 if it is empty.
func (d *Document) Line() int {
	if d.root == nil {
		return 0
	}
	return d.root.Line
}
