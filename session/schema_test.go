package session

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"

	"github.com/toolgate/toolgate/schemas"
)

func TestDocumentsMatchTheirSchemas(t *testing.T) {
	j := journalOf(t, 1)
	must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{}))
	check(t, schemas.Validate(must(os.ReadFile(j.ChainPath()))))
	for line := range bytes.Lines(must(os.ReadFile(j.path))) {
		var members map[string]json.RawMessage
		check(t, json.Unmarshal(line, &members))
		check(t, schemas.Validate(members[string(bytes.Trim(members["record_type"], `"`))]))
	}
}
