package proxy

import (
	"bytes"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// noInstructions is pinned for a server that gives none, so that it cannot add some unseen.
const noInstructions = `""`

// withPinnedInstructions returns a server's answer to initialize or server/discover
// with the instructions that a person has accepted. If the pins cannot be read, it has none.
func (p *Proxy) withPinnedInstructions(m *message, given []byte) *message {
	current, err := canonical(given)
	if given == nil || string(given) == "null" {
		current, err = []byte(noInstructions), nil
	}
	var change *Change
	if err == nil {
		change, err = p.opts.Pins.seeInstructions(current)
	}
	var shown []byte
	switch {
	case err != nil:
		p.log.Error("the server's instructions cannot be pinned, and are withheld", "error", err)
	case change == nil:
		return m
	default:
		p.log.Warn("the server's instructions have changed, and are withheld until a person accepts that", "id", change.ID, "difference", change.Difference)
		if change.pinned != noInstructions {
			shown = []byte(change.pinned)
		}
	}
	if p.opts.ShowChanges {
		return m
	}
	return m.withResult(with(m.result, "instructions", shown))
}

// seeInstructions is see for a server's instructions. It returns nil if they are as pinned.
func (p *Pins) seeInstructions(current []byte) (*Change, error) {
	f, err := p.load()
	if err != nil {
		return nil, err
	}
	entry, isNews := f.Instructions.seeing(current)
	if isNews {
		err = p.update(func(f *pinFile) error {
			entry, _ = f.Instructions.seeing(current)
			f.Instructions = entry
			return nil
		})
	}
	if err != nil || bytes.Equal(entry.Pinned, current) {
		return nil, err
	}
	return new(entry.instructionsChange()), nil
}

func (entry pin) instructionsChange() Change {
	const key = "/instructions: "
	difference := govern.Printable("- "+key+string(entry.Pinned)) + "\n" + govern.Printable("+ "+key+string(entry.Changed))
	return Change{ID: changeID(entry.Pinned, entry.Changed), Difference: difference, pinned: string(entry.Pinned)}
}
