package agentrun_test

import (
	"context"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
)

func TestASecretThatIsStreamedInPiecesIsRedacted(t *testing.T) {
	const text = "ask sk-one or sk-secret-key for keys"
	r := rt.New(t, agentrun.Options{Secrets: []string{"sk-secret-key"}, Providers: rt.Using(func(_ context.Context, turn *agentrun.Turn) (string, error) {
		for _, letter := range text {
			turn.Think(string(letter))
			turn.Say(string(letter))
		}
		return text, nil
	})})
	events := r.Turn(r.Node("a"), "go")
	var said, thought strings.Builder
	for _, piece := range rt.All[agentrun.TextDelta](events) {
		said.WriteString(piece.Delta)
	}
	for _, piece := range rt.All[agentrun.ThinkingDelta](events) {
		thought.WriteString(piece.Delta)
	}
	const want = "ask sk-one or [redacted] for keys"
	rt.Equal(t, "reply", said.String(), want)
	rt.Equal(t, "reasoning", thought.String(), want)
}
