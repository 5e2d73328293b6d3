package schemas

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// policy is the one schema whose documents may be YAML.
const policy Name = "gate/policy"

// A source is a document as JSON, with the YAML that it came from, if any.
type source struct {
	json json.RawMessage
	yaml *yamldoc.Document
}

// looksLikeYAML reports whether a text has a key, and does not open as JSON does.
func looksLikeYAML(document []byte) bool {
	text, err := textfile.UTF8(document)
	text = bytes.TrimSpace(text)
	return err == nil && bytes.Contains(text, []byte(":")) && !strings.ContainsRune(`{["`, rune(text[0]))
}

func read(name Name, document []byte) (source, error) {
	var raw json.RawMessage
	err := canon.Unmarshal(document, &raw)
	if err == nil || name != policy || json.Valid(document) {
		return source{json: raw}, err
	}
	parsed, err := yamldoc.Parse(document, canon.Limits{})
	if err != nil {
		return source{}, err
	}
	raw, err = parsed.JSON()
	return source{json: raw, yaml: parsed}, err
}

// place names the value at a pointer, with its line if it was written in YAML.
func (s source) place(pointer string) string {
	name := cmp.Or(pointer, "the top")
	if s.yaml == nil {
		return name
	}
	var path []string
	for _, token := range strings.Split(pointer, "/")[1:] {
		key, _ := url.PathUnescape(token) // the validator has escaped it
		path = append(path, strings.NewReplacer("~1", "/", "~0", "~").Replace(key))
	}
	line := s.yaml.Locate(&yamldoc.Error{Path: path}).Line
	return fmt.Sprintf("%s (line %d)", name, max(line, 1))
}
