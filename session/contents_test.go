package session

import (
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	_ "github.com/toolgate/toolgate/internal/testkit/gen" // fixes the seed
	"github.com/toolgate/toolgate/relationship"
)

func TestTimelineLinksAreInNormalForm(t *testing.T) {
	id, links := rapid.SampledFrom([]string{"a", "b", "B", "c", "d", "e", "f", "", " a"}), new(itemLinks)
	rapid.Check(t, func(t *rapid.T) {
		e := &Event{ToolName: id.Draw(t, "tool"), TraceID: id.Draw(t, "trace"), PolicyDigest: canon.Digest(id.Draw(t, "policy"))}
		e.SessionID = id.Draw(t, "session")
		got := links.of(e, ref(relationship.Run, "run_1"))
		bare := *got
		bare.RelatedEntityIDs = nil
		if want := relationship.Normalize(&bare); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
