package agentrun

import "strings"

// A heldText is the end of a stream that may be the start of a secret. A model
// writes a few characters at a time, so no one piece would hold the secret whole.
type heldText struct{ tail string }

// pass takes in a piece of the stream, and returns the text that is safe to show.
func (h *heldText) pass(e *Engine, piece string) string {
	text := e.redact(h.tail + piece)
	cut := len(text)
	for _, secret := range e.opts.Secrets {
		for start := max(len(text)-len(secret), 0); start < cut; start++ {
			if strings.HasPrefix(secret, text[start:]) {
				cut = start
			}
		}
	}
	h.tail = text[cut:]
	return text[:cut]
}

// release returns what is held, once the stream has ended.
func (h *heldText) release() string {
	tail := h.tail
	h.tail = ""
	return tail
}

// stream shows text under the run's lock, within the limit for a turn.
func (t *Turn) stream(text string, show func(*Engine)) {
	if text == "" {
		return
	}
	flooded := false
	t.report(func(r *liveRun) {
		t.streamed += len(text)
		flooded = t.streamed > maxReplyBytes
		if !flooded {
			show(r.e)
		}
	})
	if flooded {
		t.t.fail(errReplyTooLong)
	}
}

func (t *Turn) showReply(text string) {
	if text != "" {
		t.t.text.WriteString(text)
		t.t.emit(TextDelta{text})
	}
}

func (t *Turn) showReasoning(text string) {
	if text != "" {
		t.t.emit(ThinkingDelta{text})
	}
}

// endStreams shows what was held back, when the model has stopped writing.
func (t *Turn) endStreams() {
	t.showReasoning(t.heldReasoning.release())
	t.showReply(t.heldReply.release())
}
