package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const (
	// listPatience is how long a server has to list its tools.
	listPatience = 30 * time.Second
	// listLife is how long a listing is believed, since not every server announces changes.
	listLife = time.Minute
	// maxPages ends a listing whose cursor never runs out.
	maxPages = 1000
)

// A Tool is one entry of a server's tools/list.
type Tool struct {
	// Name is the tool's name.
	Name string
	// Definition is the whole entry in canonical form, with members that no library
	// knows and with integers digit for digit.
	Definition json.RawMessage
}

// readPage reads a result of tools/list.
func readPage(result []byte) (tools []Tool, cursor string, err error) {
	var list, next []byte
	if f := strict.fields(result, []string{"tools", "nextCursor"}, &list, &next); f != nil {
		return nil, "", f
	}
	if !bytes.HasPrefix(list, []byte("[")) {
		return nil, "", errors.New("tools is not an array")
	}
	jsonptr.Members(list, func(_, item []byte) {
		definition, bad := canonical(item)
		name := text(member(definition, "name"))
		if bad == nil && name == "" {
			bad = errors.New("it has no name")
		}
		if bad != nil && err == nil {
			err = fmt.Errorf("tool %d: %w", len(tools)+1, bad)
		}
		tools = append(tools, Tool{name, definition})
	})
	return tools, text(next), err
}

func canonical(doc []byte) ([]byte, error) {
	out, _, err := rfc8785.Append(nil, doc, rfc8785.Options{ExactIntegers: true})
	return out, err
}

type asker func(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error)

// listTools reads every page. meta is the _meta of each request, or nil.
func listTools(ctx context.Context, ask asker, meta []byte) (all []Tool, err error) {
	params, size := with([]byte("{}"), "_meta", meta), 0
	for range maxPages {
		result, err := ask(ctx, methodList, params)
		if err != nil {
			return nil, err
		}
		if size += len(result); size > 4*canon.DefaultMaxBytes {
			return nil, rfc8785.TooLarge(4 * canon.DefaultMaxBytes)
		}
		tools, cursor, err := readPage(result)
		if all = append(all, tools...); err != nil || cursor == "" {
			return all, err
		}
		params = with(params, "cursor", govern.Quote(cursor))
	}
	return nil, fmt.Errorf("%w: the listing has more than %d pages", canon.ErrLimit, maxPages)
}

// A catalog is what one client's server has said of its tools.
type catalog struct {
	mu      sync.Mutex
	current map[string][]Tool // what the server last said, to the client or to the proxy
	since   time.Time         // of the oldest entry in current
	changes int

	hiddenBy atomic.Pointer[gate.Policy] // that left tools out of a listing
}

func byName(tools []Tool) map[string][]Tool {
	index := make(map[string][]Tool, len(tools))
	for _, t := range tools {
		index[t.Name] = append(index[t.Name], t)
	}
	return index
}

// note takes in one page on its way to the client.
func (c *catalog) note(tools []Tool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current == nil {
		c.current, c.since = map[string][]Tool{}, time.Now()
	}
	maps.Copy(c.current, byName(tools))
}

func (c *catalog) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current = nil
	c.changes++
}

// find returns every definition that the server lists under a name. It calls list
// unless it knows the tool from a fresh listing.
func (c *catalog) find(name string, list func() ([]Tool, error)) ([]Tool, error) {
	c.mu.Lock()
	current, changes := c.current[name], c.changes
	fresh := time.Since(c.since) < listLife
	c.mu.Unlock()
	if current == nil || !fresh {
		tools, err := list()
		if err != nil {
			return nil, err
		}
		index := byName(tools)
		current = index[name]
		c.mu.Lock()
		if c.changes == changes {
			c.current, c.since = index, time.Now()
		}
		c.mu.Unlock()
	}
	return current, nil
}

// watchesTools reports whether any decision depends on a tool's definition.
func (p *Proxy) watchesTools() bool { return p.opts.Pins != nil || p.gate.Guard.Policy().UsesHints() }

// pin holds a listing against the pins, and logs what is wrong.
func (p *Proxy) pin(tools []Tool) ([]Change, error) {
	if p.opts.Pins == nil {
		return nil, nil
	}
	changes, err := p.opts.Pins.see(tools...)
	if err != nil {
		p.log.Error("the pins cannot be kept", "error", err)
	}
	for _, c := range changes {
		p.log.Warn("a tool has changed, and is blocked until a person accepts that", "tool", c.Tool, "id", c.ID, "difference", c.Difference)
	}
	return changes, err
}

// vouch returns what the tool's definition means for a call.
func (p *Proxy) vouch(ctx context.Context, call *toolCall, c *catalog, via route) []toolgate.CallOption {
	if !p.watchesTools() {
		return nil
	}
	tools, err := c.find(call.name, func() ([]Tool, error) {
		ctx, cancel := context.WithTimeout(ctx, listPatience)
		defer cancel()
		tools, err := listTools(ctx, via.askServer, call.envelope())
		if err == nil {
			_, _ = p.pin(tools) // objection reports what that means for this call
		}
		return tools, err
	})
	var definition json.RawMessage
	if tools != nil {
		definition = tools[0].Definition
	}
	return []toolgate.CallOption{toolgate.WithHints(govern.Hints(definition)), p.objection(tools, err)}
}

// objection returns a refusal, or nil.
func (p *Proxy) objection(tools []Tool, listErr error) toolgate.CallOption {
	switch {
	case listErr != nil:
		return toolgate.WithRefusal("tool_definition_unavailable", "the server did not list its tools: "+listErr.Error())
	case p.opts.Pins == nil:
		return nil
	case tools == nil:
		return toolgate.WithRefusal("tool_not_listed", "the server does not list this tool, so it has no pin")
	}
	changes, err := p.opts.Pins.see(tools...)
	switch {
	case err != nil:
		return toolgate.WithRefusal("tool_pins_unavailable", err.Error())
	case changes != nil:
		// A model reads this, so it holds none of the server's new words.
		return toolgate.WithRefusal("tool_definition_changed",
			"the tool's definition has changed since it was pinned; a person must read and accept the change "+changes[0].ID+", which the proxy has logged")
	}
	return nil
}

// envelope returns the part of a call's _meta that stands in for a handshake.
func (c *toolCall) envelope() []byte {
	if c.revision == "" {
		return nil
	}
	meta := []byte("{}")
	for _, name := range []string{metaRevision, metaCapabilities, metaClient} {
		meta = with(meta, name, member(c.meta, name))
	}
	return meta
}
