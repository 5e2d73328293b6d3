package proxy

import (
	"bytes"
	"cmp"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/jsonptr"
)

// inspect learns from a server's message, and returns what the client gets: the
// message, unless it breaks a pin, cannot be held against the pins, lists a
// hidden tool, or is a resource to redact. It goes by a result's shape and not its
// id, since clients match ids loosely.
func (p *Proxy) inspect(m *message, c *catalog, identity string) *message {
	if m.method == methodListStale {
		c.forget()
	}
	if m.result == nil {
		return m
	}
	if p.watchesTools() {
		m = p.holdToPins(m, c)
	}
	if p.gate.Hides() && bytes.Contains(m.result, []byte(`"tools"`)) {
		m = p.withoutHidden(m, c, identity)
	}
	if p.gate.RedactsResources() && isResource(m.result) {
		m = p.redacted(m)
	}
	return m
}

func (p *Proxy) holdToPins(m *message, c *catalog) *message {
	var tools, instructions, revision, revisions, capabilities []byte
	names := []string{"tools", "instructions", "protocolVersion", "supportedVersions", "capabilities"}
	if lenient.fields(m.result, names, &tools, &instructions, &revision, &revisions, &capabilities) != nil && m.result[0] == '{' {
		if p.opts.Pins == nil || p.opts.ShowChanges {
			return m
		}
		return (&fault{text: "it cannot be pinned, since a member is repeated or spelled in another letter case"}).ofServer().response(m.id)
	}
	isGreeting := revision != nil || revisions != nil || capabilities != nil && instructions != nil
	if isGreeting && p.opts.Pins != nil {
		m = p.withPinnedInstructions(m, instructions)
	}
	if bytes.HasPrefix(tools, []byte("[")) {
		m = p.withPinnedTools(m, c)
	}
	return m
}

// withPinnedTools returns a listing with the pinned definition in place of each
// changed one, so that no model reads what no person has accepted.
func (p *Proxy) withPinnedTools(m *message, c *catalog) *message {
	var changes []Change
	tools, _, err := readPage(m.result)
	if err == nil {
		c.note(tools)
		changes, err = p.pin(tools)
	}
	switch {
	case p.opts.Pins == nil || p.opts.ShowChanges:
		return m
	case err != nil:
		return (&fault{text: "its list of tools cannot be pinned: " + err.Error()}).ofServer().response(m.id)
	case changes == nil:
		return m
	}
	pinned := make(map[string][]byte, len(changes))
	for _, change := range changes {
		pinned[change.Tool] = []byte(change.pinned)
	}
	return m.withTools(func(name string, definition []byte) []byte {
		if pinned[name] != nil {
			return pinned[name]
		}
		return definition
	})
}

// withoutHidden returns a listing without the tools that the policy always blocks.
func (p *Proxy) withoutHidden(m *message, c *catalog, identity string) *message {
	listed := gate.ListedTool{Server: cmp.Or(p.opts.Server.ID, p.opts.Server.Name), Identity: p.gate.JudgedAs(identity)}
	if !bytes.HasPrefix(member(m.result, "tools"), []byte("[")) || member(m.result, "content") != nil {
		return m
	}
	policy := p.gate.Guard.Policy()
	hidden := 0
	shown := m.withTools(func(name string, definition []byte) []byte {
		listed.Name = name
		if !p.gate.IsHidden(listed, definition) {
			return definition
		}
		hidden++
		return nil
	})
	if hidden == 0 {
		return m
	}
	c.hiddenBy.Store(policy)
	p.log.Info("tools that the policy always blocks were left out of a listing", "count", hidden)
	if identity != "" && member(shown.result, "cacheScope") != nil { // another caller may be shown other tools
		return shown.withResult(with(shown.result, "cacheScope", []byte(`"private"`)))
	}
	return shown
}

// withTools returns a listing with each definition replaced, or for nil left out.
func (m *message) withTools(replace func(name string, definition []byte) []byte) *message {
	var kept [][]byte
	jsonptr.Members(member(m.result, "tools"), func(_, definition []byte) {
		if shown := replace(text(member(definition, "name")), definition); shown != nil {
			kept = append(kept, shown)
		}
	})
	return m.withResult(with(m.result, "tools", arrayOf(kept)))
}

// withResult returns a response with another result.
func (m *message) withResult(result []byte) *message {
	result = oneLine(result)
	id := m.id
	if id == nil {
		id = []byte("null")
	}
	return &message{id: m.id, result: result, raw: resultResponse(id, result)}
}

// announceUnhidden tells a client to list again, once the policy that hid tools from it has changed.
func (p *Proxy) announceUnhidden(c *catalog, via route) {
	old := c.hiddenBy.Load()
	if old != nil && old != p.gate.Guard.Policy() && c.hiddenBy.CompareAndSwap(old, nil) {
		via.notify([]byte(`{"jsonrpc":"2.0","method":"` + methodListStale + `"}` + "\n"))
	}
}
