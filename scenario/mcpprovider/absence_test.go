package mcpprovider

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/toolgate/toolgate/scenario"
)

type cannedLink string

func (l cannedLink) call(context.Context, arguments) (json.RawMessage, error) { return []byte(l), nil }
func (cannedLink) close()                                                     {}

func TestAReplyOfAnotherFormIsNoProofOfAbsence(t *testing.T) {
	for reply, isEvidence := range map[string]bool{
		`{}`: true, `{"value":null,"note":1}`: true, `{"lane":"verified"}`: true,
		`{"result":{"error":{"code":"down","message":""}}}`: false, `{"message":"try later"}`: false,
	} {
		p := Provider{link: cannedLink(reply)}
		if _, err := p.Query(t.Context(), scenario.Query{}, scenario.QueryContext{}); (err == nil) != isEvidence {
			t.Errorf("%s: %v", reply, err)
		}
	}
}
